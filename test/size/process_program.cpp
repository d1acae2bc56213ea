// Does its allocating where a recorder easily loses sight of it. OWN_NEW makes it replace `new`.
#include <dlfcn.h>
#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <list>
#include <thread>

#include "support/actions.hpp"
#include "support/waiting.hpp"

#if defined(OWN_NEW)
void* operator new(std::size_t bytes) {
#if OWN_NEW == 1
  return std::malloc(bytes);
#else
  alignas(16) static std::array<char, 1 << 20> arena;
  static std::size_t used = 0;
  return &arena.at((used += (bytes + 15) / 16 * 16) - (bytes + 15) / 16 * 16);
#endif
}
void operator delete([[maybe_unused]] void* block) noexcept {
#if OWN_NEW == 1
  std::free(block);
#endif
}
void operator delete(void* block, std::size_t /*bytes*/) noexcept { operator delete(block); }
#endif

namespace {

using support::kept;
using support::require;

char** operands = nullptr;

void hold_nodes(std::size_t count = 1000) {
  std::list<int> nodes(count);
  kept(&nodes);
}

void in_a_child(void (*work)()) {
  hold_nodes(10);
  if (fork() == 0) {
    work();
    _exit(0);
  }
  int status = 1;
  require(wait(&status) > 0 && status == 0);
}

// The child has no right to open anything that the tool has made.
void drop_privileges() {
  constexpr uid_t nobody = 65534;
  require(setuid(nobody) == 0);
  in_a_child([] { hold_nodes(); });
}

void become_daemon(void (*linger)()) {
  hold_nodes(10);
  require(daemon(0, 0) == 0);
  for (int descriptor = 3; descriptor < 1024; ++descriptor) close(descriptor);
  linger();
  hold_nodes();
}

// The command waits two seconds for a daemon, so the time that passes is what is under test.
void sleep_for_seconds() { sleep(static_cast<unsigned>(std::atoi(operands[0]))); }

void stay_while_the_file_exists() {
  support::wait_until([] { return access(operands[0], F_OK) != 0; });
}

// Starts operands[1] with one argument, by the function that operands[0] names. An exec that fails
// must return.
void launch() {
  const std::string_view way = operands[0];
  char** words = operands + 1;
  pid_t child = 0;
  hold_nodes(10);
  if (way == "execv") execv(words[0], words);
  if (way == "execl") execl(words[0], words[0], words[1], nullptr);
  if (way == "execlp") execlp(words[0], words[0], words[1], nullptr);
  if (way == "execle") execle(words[0], words[0], words[1], nullptr, environ);
  if (way == "fexecve") fexecve(open(words[0], O_RDONLY), words, environ);
  if (way == "execveat") execveat(AT_FDCWD, words[0], words, environ, 0);
  if (way == "posix_spawn") posix_spawn(&child, words[0], nullptr, nullptr, words, environ);
  if (way == "posix_spawnp") posix_spawnp(&child, words[0], nullptr, nullptr, words, environ);
  if (child != 0) wait(nullptr);
  if (way != "system" && way != "popen") return;
  setenv("PROGRAM", words[0], 1);
  setenv("ARGUMENT", words[1], 1);
  const char* command = R"("$PROGRAM" $ARGUMENT)";
  require((way == "system" ? std::system(command) : pclose(popen(command, "r"))) != -1);
}

void run_out_of_memory() {
  static int handler_calls = 0;
  hold_nodes();
  std::set_new_handler([] {
    if (++handler_calls == 2) std::set_new_handler(nullptr);
  });
  require(kept(operator new(SIZE_MAX / 4, std::nothrow)) == nullptr && handler_calls == 2);
}

void open_module(int flags) {
  hold_nodes(10);
  require(dlopen(operands[0], RTLD_NOW | flags) != nullptr);
}

// pthread_create allocates a table with an entry for each module that has thread-locals.
void start_thread() {
  static thread_local int mine = 0;
  for (std::size_t bytes = 16; bytes <= 512; bytes += 16) kept(std::malloc(bytes));
  std::thread{[] { kept(&mine); }}.join();
}

// Where each block shrinks in place, what is left of it stands in the way of the next.
void shrink_blocks() {
  for (int count = 0; count < 2000; ++count) {
    void* large = kept(std::malloc(1 << 17));
    require(large != nullptr && kept(std::realloc(large, 16)) != nullptr);
  }
}

void signal_the_tool() {
  hold_nodes();
  kill(getppid(), std::atoi(operands[0]));
  pause();
}

}  // namespace

int main(int argc, char** argv) {
  operands = argv + 2;
  return support::run_action(
      argc, argv,
      {{"hold", [] { hold_nodes(); }},
       {"drop", drop_privileges},
       {"daemon", [] { become_daemon(sleep_for_seconds); }},
       {"daemon_while", [] { become_daemon(stay_while_the_file_exists); }},
       {"start", [] { in_a_child([] { execvp(operands[0], operands); }); }},
       {"launch", launch},
       {"exhaust", run_out_of_memory},
       {"open_apart", [] { require(dlmopen(LM_ID_NEWLM, operands[0], RTLD_NOW) != nullptr); }},
       {"open", [] { open_module(0); }},
       {"open_deep", [] { open_module(RTLD_DEEPBIND); }},
       {"thread", start_thread},
       {"shrink", shrink_blocks},
       {"signal", signal_the_tool}});
}
