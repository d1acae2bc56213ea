// A host that has never heard of hardcap. The arguments after the action are copies of the plug-in.
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <random>
#include <thread>
#include <vector>

#include "linking/loading.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier): glibc's names.
extern "C" void* __libc_malloc(std::size_t bytes);
extern "C" void* __libc_calloc(std::size_t count, std::size_t size);
// NOLINTEND(bugprone-reserved-identifier)

namespace {

using support::require;

thread_local int mallocs = 0;
std::vector<std::string> paths;

void load_and_unload_in_any_order() {
  std::minstd_rand random{1};
  for (int round = 0; round < 4; ++round) {
    // The thread outlives the plug-ins that it has used.
    std::thread{[&] {
      std::vector<plug_in> loaded{paths.begin(), paths.end()};
      std::shuffle(loaded.begin(), loaded.end(), random);
      for (; !loaded.empty(); loaded.pop_back()) {
        for (const plug_in& each : loaded) each.entry("_use_pools")();
        std::thread{loaded.front().entry("_use_pools")}.join();
        loaded.back().entry("_use_thread_locals")();
        loaded.back().unload();
      }
    }}.join();
  }
}

void call_no_malloc() {
  const plug_in loaded{paths[0]};
  const auto use_pools = loaded.entry("_use_pools");
  std::thread{[&] {
    const int before = mallocs;
    use_pools();
    require(mallocs == before);
  }}.join();
  loaded.entry("_take_every_block")();
}

void call_no_malloc_after_many_keys() {
  for (int count = 0; count < 40; ++count) {
    pthread_key_t key{};
    require(pthread_key_create(&key, nullptr) == 0);
  }
  call_no_malloc();
}

void keep_to_themselves() {
  const plug_in first{paths[0]};
  const plug_in second{paths[1]};
  first.entry<void(void*)>("_set_base")(&paths);
  first.entry("_install_handler")();
  second.entry("_use_pools")();
  require(second.entry<void*()>("_base")() == nullptr);
}

// The second is linked against the first.
void share_with_a_dependency() {
  const plug_in user{paths[1]};
  const plug_in dependency{paths[0]};
  user.entry<void(void*)>("_set_base")(&paths);
  require(dependency.entry<void*()>("_base")() == &paths);
}

// The first is preloaded.
void share_with_a_permanent_library() {
  const plug_in later{paths[1]};
  later.entry<void(void*)>("_set_base")(&paths);
  later.unload();
  require(plug_in{paths[0]}.entry<void*()>("_base")() == &paths);
}

// The second binds to the symbols of the first, but its fork handlers must go with it.
void fork_after_unloading() {
  const plug_in first{paths[0], RTLD_NOW | RTLD_GLOBAL};
  plug_in{paths[1]}.unload();
  const pid_t child = fork();
  if (child == 0) _exit(0);
  int status = -1;
  require(waitpid(child, &status, 0) == child && status == 0);
}

}  // namespace

extern "C" void* malloc(std::size_t bytes) noexcept { return ++mallocs, __libc_malloc(bytes); }
extern "C" void* calloc(std::size_t count, std::size_t size) noexcept {
  return ++mallocs, __libc_calloc(count, size);
}

int main(int argc, char** argv) {
  paths.assign(argv + std::min(argc, 2), argv + argc);
  return support::run_action(argc, argv,
                             {{"any_order", load_and_unload_in_any_order},
                              {"no_malloc", call_no_malloc},
                              {"many_keys", call_no_malloc_after_many_keys},
                              {"fork", fork_after_unloading},
                              {"apart", keep_to_themselves},
                              {"dependency", share_with_a_dependency},
                              {"permanent", share_with_a_permanent_library}});
}
