#include "start_up.hpp"

#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>

#include <hardcap/global_new/heap_record.hpp>
#include <hardcap/guard/system_resource.hpp>

#include "base/strings.hpp"
#include "known_modules.hpp"
#include "next_functions.hpp"
#include "recorder_mutex.hpp"
#include "sizes.hpp"
#include "strays.hpp"

namespace hardcap::tool {

std::atomic<recorder_mode> current_mode{recorder_mode::not_started};
next_functions next{};

namespace {

using detail::heap_event;

const void* volatile last_test_block = nullptr;

void find_next_functions() noexcept {
  find_next_dlsym();
  const auto find = [](auto& function, const char* name) {
    function =
        reinterpret_cast<std::remove_reference_t<decltype(function)>>(next.dlsym(RTLD_NEXT, name));
  };
  find(next.malloc, "malloc");
  find(next.free, "free");
  find(next.calloc, "calloc");
  find(next.realloc, "realloc");
  find(next.memalign, "memalign");
  find(next.aligned_alloc, "aligned_alloc");
  find(next.posix_memalign, "posix_memalign");
  find(next.malloc_usable_size, "malloc_usable_size");
  find(next.mallinfo, "mallinfo");
  find(next.mallinfo2, "mallinfo2");
  find(next.execve, "execve");
  find(next.execvpe, "execvpe");
  find(next.execveat, "execveat");
  find(next.fexecve, "fexecve");
  find(next.posix_spawn, "posix_spawn");
  find(next.posix_spawnp, "posix_spawnp");
  find(next.system, "system");
  find(next.popen, "popen");
  find(next.dlopen, "dlopen");
  find(next.dlmopen, "dlmopen");
  find(next.pthread_create, "pthread_create");
  find(next.pthread_setname_np, "pthread_setname_np");
  find(next.pthread_setschedparam, "pthread_setschedparam");
  find(next.sched_setscheduler, "sched_setscheduler");
  find(next.syscall, "syscall");
}

// Whether the program's exceptions are unwound by libunwind.so.8, and not by libgcc.
bool throws_with_libunwind() noexcept {
  const auto module = detail::module_at(next.dlsym(RTLD_DEFAULT, "_Unwind_RaiseException"));
  return module && detail::starts_with(module->file_name(), "libunwind.so.8");
}

// The observer that the program's own copy of hardcap calls, from its scopes and its global heap.
// Returns true if the call breaks the rule of the thread's scope.
bool observe(heap_event event, std::size_t bytes, const void* caller) noexcept {
  // The `new` under test is a hardcap global heap, which reports every call here. So it passes.
  if (mode() == recorder_mode::testing_own_new) _exit(0);
  if (event == heap_event::scope_entered) {
    auto& seen = control()->has_seen_scope;
    if (!seen.load(std::memory_order_relaxed)) seen.store(true, std::memory_order_relaxed);
    return false;
  }
  if (is_loader_busy()) update_modules();
  return check_call(*control(), event, bytes, caller);
}

// Makes a hardcap global heap in the program report each of its calls exactly once. Its fast path
// skips the observer unless the thread may be in a scope, so all threads are made to look as if
// they might be. Its system_resource is given the next malloc, or the recorder would see the same
// allocation again.
void watch_global_heap() noexcept {
  if (detail::heap_record::published() == nullptr) return;
  detail::this_process().thread_variables.mark_all_buckets_used();
  detail::this_process().next_malloc.store(next.malloc, std::memory_order_relaxed);
  detail::this_process().next_free.store(next.free, std::memory_order_relaxed);
}

// The body of test_own_new()'s child. Exits with 0 if the recorder sees an allocation for each call
// of the `new` at `address`. For `size`, that must also be the very block which `new` returns.
[[noreturn]] void call_own_new(std::uintptr_t address) noexcept {
  const bool is_sizing = mode() == recorder_mode::sizing;
  current_mode.store(recorder_mode::testing_own_new);
  const rlimit no_core{0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  close(STDOUT_FILENO);
  close(STDERR_FILENO);
  std::signal(SIGALRM, SIG_DFL);
  alarm(5);
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const auto own_new = reinterpret_cast<void* (*)(std::size_t)>(address);
  for (const std::size_t bytes : {1U, 8U, 8U, 100U, 100U, 1000U, 10'000U}) {
    last_test_block = nullptr;
    const void* block = own_new(bytes);
    if (is_sizing ? last_test_block != block : last_test_block == nullptr) _exit(1);
  }
  _exit(0);
}

// A program's own operator new is harmless if it just calls malloc, where the recorder sees it.
// This calls it a few times to find out, and reports a blind spot if it does not. The program's
// constructors have not run yet, so the calls could crash, hang or change its state. They are
// therefore made in a child process, cloned so that it sends the program no SIGCHLD.
void test_own_new(std::uintptr_t address, const char* path) noexcept {
  const auto child = static_cast<pid_t>(next.syscall(SYS_clone, 0, 0, 0, 0, 0));
  if (child == 0) call_own_new(address);
  int status = -1;
  while (child > 0 && waitpid(child, &status, static_cast<int>(__WCLONE)) < 0 && errno == EINTR) {
  }
  if (status == 0) return;
  send_request(
      request_kind::blind_spot, 0,
      {path,
       " has its own operator new, which does not simply call malloc. Use a build without the "
       "replacement, such as HARDCAP_GLOBAL_NEW or a sanitizer."});
}

__attribute__((constructor)) void finish_starting() {
  ensure_started();
  const errno_keeper kept;
  if (mode() == recorder_mode::sizing) start_recording_sizes();
  if (mode() == recorder_mode::checking) watch_global_heap();
  if (control() != nullptr) for_each_own_new(&test_own_new);
}

// New modules are noticed when the loader calls the recorder's malloc, which it never does in a
// program with its own malloc. So look once more at exit. The child of a fork must not, since
// another thread may have held the loader's mutex at the fork.
__attribute__((destructor)) void look_for_missed_modules() {
  if (control() != nullptr && !is_forked()) update_modules();
}

}  // namespace

// The recorder interposes on dlsym itself, so it needs dlvsym and a symbol version. Which version
// exists depends on the C library's release and on the processor.
void find_next_dlsym() noexcept {
  for (const char* version : {"GLIBC_2.34", "GLIBC_2.2.5", "GLIBC_2.17", "GLIBC_2.27"}) {
    if (next.dlsym != nullptr) return;
    next.dlsym = reinterpret_cast<decltype(next.dlsym)>(dlvsym(RTLD_NEXT, "dlsym", version));
  }
}

void start_up() noexcept {
  const errno_keeper kept;
  current_mode.store(recorder_mode::starting, std::memory_order_relaxed);
  if (next.syscall == nullptr) find_next_functions();
  const connect_result connection = connect_to_command();
  recorder_mode chosen =
      connection == connect_result::too_early ? recorder_mode::not_started : recorder_mode::idle;
  if (connection == connect_result::open && !prepare_recorder_mutex()) {
    send_request(request_kind::blind_spot, 0, {"the recorder cannot start. It needs Linux 4.14."});
    mapped_control_page.store(nullptr);
  } else if (connection == connect_result::open) {
    if (control()->has_function_rules)
      prepare_trampolines(control()->is_out_of_trampolines, throws_with_libunwind());
    update_modules();
    chosen = control()->job == control_page::task::check ? recorder_mode::checking
                                                         : recorder_mode::sizing;
    if (control()->job == control_page::task::cap) {
      install_capped_heap();
      chosen = recorder_mode::capping;
    } else if (chosen == recorder_mode::checking) {
      detail::this_process().observer.store(&observe, std::memory_order_relaxed);
    }
  }
  current_mode.store(chosen, std::memory_order_release);
}

void note_test_allocation(const void* block) noexcept { last_test_block = block; }

}  // namespace hardcap::tool
