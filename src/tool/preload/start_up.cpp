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
#include "process_lock.hpp"
#include "sizes.hpp"
#include "strays.hpp"

namespace hardcap::tool {

std::atomic<activity> current_activity{activity::not_started};
next_functions next{};

namespace {

using detail::heap_event;

const void* volatile trial_block = nullptr;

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

bool throws_with_libunwind() noexcept {
  const auto module = detail::module_at(next.dlsym(RTLD_DEFAULT, "_Unwind_RaiseException"));
  return module && detail::starts_with(module->file_name(), "libunwind.so.8");
}

// hardcap's scopes and global heap call this.
bool observe(heap_event event, std::size_t bytes, const void* caller) noexcept {
  // hardcap's own `new` needs no further trial.
  if (doing() == activity::trying_out_new) _exit(0);
  if (event == heap_event::scope_entered) {
    auto& seen = control()->has_seen_scope;
    if (!seen.load(std::memory_order_relaxed)) seen.store(true, std::memory_order_relaxed);
    return false;
  }
  if (is_loader_at_work()) update_modules();
  return check_call(*control(), event, bytes, caller);
}

// A global heap has a fast path that passes the observer by, but not in a scope. Its
// system_resource must not come here a second time.
void watch_global_heap() noexcept {
  if (detail::heap_record::published() == nullptr) return;
  detail::this_process().thread_variables.seem_occupied();
  detail::this_process().displaced_malloc.store(next.malloc, std::memory_order_relaxed);
  detail::this_process().displaced_free.store(next.free, std::memory_order_relaxed);
}

// Ends the process with 0 if each call is one that we see, and for sizes, with that very block.
[[noreturn]] void call_own_new(std::uintptr_t address) noexcept {
  const bool is_sizing = doing() == activity::sizing;
  current_activity.store(activity::trying_out_new);
  const rlimit no_core{0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  close(STDOUT_FILENO);
  close(STDERR_FILENO);
  std::signal(SIGALRM, SIG_DFL);
  alarm(5);
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const auto own_new = reinterpret_cast<void* (*)(std::size_t)>(address);
  for (const std::size_t bytes : {1U, 8U, 8U, 100U, 100U, 1000U, 10'000U}) {
    trial_block = nullptr;
    const void* block = own_new(bytes);
    if (is_sizing ? trial_block != block : trial_block == nullptr) _exit(1);
  }
  _exit(0);
}

// The program's constructors have not run, so this is done in a child. That sends no SIGCHLD.
void try_out_new(std::uintptr_t address, const char* path) noexcept {
  const auto child = static_cast<pid_t>(next.syscall(SYS_clone, 0, 0, 0, 0, 0));
  if (child == 0) call_own_new(address);
  int status = -1;
  while (child > 0 && waitpid(child, &status, static_cast<int>(__WCLONE)) < 0 && errno == EINTR) {
  }
  if (status == 0) return;
  tell(request_kind::blind_spot, 0,
       {path,
        " has its own operator new, which does not simply call malloc. Use a build without the "
        "replacement, such as HARDCAP_GLOBAL_NEW or a sanitizer."});
}

__attribute__((constructor)) void finish_starting() {
  ensure_started();
  const errno_keeper kept;
  if (doing() == activity::sizing) start_recording_sizes();
  if (doing() == activity::checking) watch_global_heap();
  if (control() != nullptr) for_each_own_new(&try_out_new);
}

// A program with its own malloc never shows us its loader at work. In the child of a fork, another
// thread may have held the loader's lock.
__attribute__((destructor)) void look_for_missed_modules() {
  if (control() != nullptr && !is_forked()) update_modules();
}

}  // namespace

// It has one of these versions, by the C library's age and the processor.
void find_next_dlsym() noexcept {
  for (const char* version : {"GLIBC_2.34", "GLIBC_2.2.5", "GLIBC_2.17", "GLIBC_2.27"}) {
    if (next.dlsym != nullptr) return;
    next.dlsym = reinterpret_cast<decltype(next.dlsym)>(dlvsym(RTLD_NEXT, "dlsym", version));
  }
}

void start_up() noexcept {
  const errno_keeper kept;
  current_activity.store(activity::starting, std::memory_order_relaxed);
  if (next.syscall == nullptr) find_next_functions();
  const link_state link = open_link();
  activity chosen = link == link_state::too_early ? activity::not_started : activity::idle;
  if (link == link_state::open && !prepare_process_lock()) {
    tell(request_kind::blind_spot, 0, {"the recorder cannot start. It needs Linux 4.14."});
    linked_control.store(nullptr);
  } else if (link == link_state::open) {
    if (control()->has_function_rules)
      prepare_marks(control()->has_lost_marks, throws_with_libunwind());
    update_modules();
    chosen = control()->job == control_page::task::check ? activity::checking : activity::sizing;
    if (control()->job == control_page::task::cap) {
      install_capped_heap();
      chosen = activity::capping;
    } else if (chosen == activity::checking) {
      detail::this_process().observer.store(&observe, std::memory_order_relaxed);
    }
  }
  current_activity.store(chosen, std::memory_order_release);
}

void note_trial(const void* block) noexcept { trial_block = block; }

}  // namespace hardcap::tool
