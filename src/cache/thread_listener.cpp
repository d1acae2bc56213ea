// Each module's list of thread listeners, and the thread-exit hook and fork handler that walk it.
#include <hardcap/cache/thread_listener.hpp>

#if HARDCAP_DETAIL_THREADS

#include <utility>

namespace hardcap::detail {

// One module's list of listeners, and the hooks that call them. It is never destroyed, because
// threads may end after the static destructors have run.
class thread_end_watch {
 public:
  HARDCAP_DETAIL_HIDDEN static thread_end_watch& of_this_module() noexcept;

  // Removes the thread-exit hook, because the module's code is about to be unloaded.
  HARDCAP_DETAIL_HIDDEN void stop() noexcept;

 private:
  friend class thread_listener;

  HARDCAP_DETAIL_HIDDEN thread_end_watch() noexcept;
  HARDCAP_DETAIL_HIDDEN static void end_thread(void* unused) noexcept;
  HARDCAP_DETAIL_HIDDEN static void notify(process_event event) noexcept;

  // Does the fork handler's work if this is a child in which the handler has not run yet. That
  // happens when another library's fork handler runs first and calls a heap.
  void notice_fork() noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!forks_.no_fork_pending()) && forks_.must_renew()) start_child();
  }
  void start_child() noexcept;
  void link(thread_listener& listener) noexcept;

  // Acquires the list's mutex, for mutex_guard. A fork does not wait for this mutex: each change to
  // the list takes effect in a single store, so a child always finds a valid list.
  void lock() noexcept {
    notice_fork();
    const system_mutex::lock_result result = mutex_.lock();
    if (result != system_mutex::lock_result::taken) abort_for(result, mutex_, nullptr);
  }
  void unlock() noexcept { mutex_.unlock(); }
  friend class mutex_guard<thread_end_watch>;

  fork_watch forks_;
  system_mutex mutex_;
  thread_listener* first_ = nullptr;
  unsigned hook_key_ = 0;
  std::atomic<bool> has_hook_{false};
  bool has_warned_ = false;
  // The number of threads that are inside end_thread().
  std::atomic<unsigned> ending_threads_{0};
  // The C library may still call free() on a thread after its exit hook has run, and that thread
  // must not take a new cache. For each hash of a thread identity, this holds the kernel's id of
  // the last thread whose hook ran.
  std::array<std::atomic<int>, identity_hashes> ended_{};
};

namespace {

alignas(thread_end_watch) std::array<unsigned char, sizeof(thread_end_watch)> watch_storage;

thread_end_watch& built_watch() noexcept {
  return *std::launder(reinterpret_cast<thread_end_watch*>(watch_storage.data()));
}

// The hook is installed early, while one of the first 32 pthread keys is still free. With a later
// key, glibc would call malloc.
__attribute__((constructor(101))) void start_watching() { thread_end_watch::of_this_module(); }
__attribute__((destructor(101))) void stop_watching() { thread_end_watch::of_this_module().stop(); }

}  // namespace

thread_end_watch& thread_end_watch::of_this_module() noexcept {
  set_up_once([] { ::new (watch_storage.data()) thread_end_watch; });
  return built_watch();
}

void thread_end_watch::notify(process_event event) noexcept {
  if (built_watch().forks_.must_renew_after(event)) built_watch().start_child();
}

// Notifies every listener of the fork, and empties the list. A listener on the stack of one of the
// parent's other threads is still intact here, because the child has not started a thread yet.
void thread_end_watch::start_child() noexcept {
  ::new (&mutex_) system_mutex;
  ending_threads_ = 0;
  for (thread_listener* each = first_; each != nullptr; each = each->next_) {
    each->calls_.forked(each->calls_.heap);
    // Relaxed: finish_renewal() releases it.
    each->is_listed_.store(false, std::memory_order_relaxed);
  }
  first_ = nullptr;
  forks_.finish_renewal();
}

thread_end_watch::thread_end_watch() noexcept {
  has_hook_.store(install_thread_end_hook(&end_thread, hook_key_), std::memory_order_relaxed);
  watch_forks<&notify>();
}

// The barrier keeps the list valid at every step, in case another thread forks meanwhile.
void thread_end_watch::link(thread_listener& listener) noexcept {
  listener.next_ = first_;
  compiler_barrier();
  first_ = &listener;
  listener.is_listed_.store(true, std::memory_order_release);
}

void thread_end_watch::end_thread(void* /*unused*/) noexcept {
  thread_end_watch& self = built_watch();
  ++self.ending_threads_;
#if defined(__linux__)
  self.ended_[hash_of_identity(thread_identity())].store(kernel_thread_id(),
                                                         std::memory_order_relaxed);
#endif
  {
    const mutex_guard held{self};
    for (thread_listener* each = self.first_; each != nullptr; each = each->next_)
      each->calls_.thread_ends(each->calls_.heap);
  }
  --self.ending_threads_;
}

// Threads inside end_thread() are running the module's code, so this waits for them. The wait is
// limited, because at process exit such a thread may have been stopped for good.
void thread_end_watch::stop() noexcept {
  if (!has_hook_.exchange(false)) return;
  remove_thread_end_hook(hook_key_);
  for (int round = 0; round < 10'000 && ending_threads_ != 0; ++round) sleep_briefly();
}

thread_listener::thread_listener(const callbacks& calls) noexcept
    : calls_{calls}, watch_{&thread_end_watch::of_this_module()}, forks_{&watch_->forks_} {
  const mutex_guard held{*watch_};
  watch_->link(*this);
  if (watch_->has_hook_ || std::exchange(watch_->has_warned_, true)) return;
  report({wording("E90",
                  "warning: the first 32 pthread keys were taken when this module was loaded, and "
                  "a later one would call malloc. So its thread_cached pools run as thread_safe "
                  "ones, and its general heaps have no caches."),
          nullptr},
         backtrace_mode::none);
}

thread_listener::~thread_listener() {
  const mutex_guard held{*watch_};
  thread_listener** place = &watch_->first_;
  while (*place != nullptr && *place != this) place = &(*place)->next_;
  if (*place != nullptr) *place = next_;
}

// While another thread is forking, stay_listed() comes here although the listener is still listed.
// The first check then avoids the mutex. It is an acquire load for the same reason as there.
void thread_listener::list_again() noexcept {
  watch_->notice_fork();
  if (is_listed_.load(std::memory_order_acquire)) return;
  const mutex_guard held{*watch_};
  if (is_listed_.load(std::memory_order_relaxed)) return;
  calls_.resumes(calls_.heap);
  watch_->link(*this);
}

// Both loads are relaxed. The hook was installed before the caller's heap was constructed, and a
// thread can find its own id in `ended_` only if it stored the id itself.
bool thread_listener::watch_this_thread() const noexcept {
  if (!watch_->has_hook_.load(std::memory_order_relaxed)) return false;
#if defined(__linux__)
  const auto& ended = watch_->ended_[hash_of_identity(thread_identity())];
  if (ended.load(std::memory_order_relaxed) == kernel_thread_id()) return false;
#endif
  return arm_thread_end_hook(watch_->hook_key_);
}

}  // namespace hardcap::detail

#endif
