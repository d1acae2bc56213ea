#include <hardcap/core/config.hpp>

#if HARDCAP_DETAIL_THREADS

#include "thread_end_watch.hpp"

#include "../core/forks.hpp"

namespace hardcap::detail {
namespace {

alignas(thread_end_watch) std::array<unsigned char, sizeof(thread_end_watch)> watch_storage;

thread_end_watch& built_watch() noexcept {
  return *std::launder(reinterpret_cast<thread_end_watch*>(watch_storage.data()));
}

// Early, while the low pthread keys are free.
__attribute__((constructor(101))) void start_watching() { thread_end_watch::of_this_module(); }
__attribute__((destructor(101))) void stop_watching() { thread_end_watch::of_this_module().stop(); }

}  // namespace

thread_end_watch& thread_end_watch::of_this_module() noexcept {
  set_up_once([] { ::new (watch_storage.data()) thread_end_watch; });
  return built_watch();
}

void thread_end_watch::notify(process_event event) noexcept {
  thread_end_watch& self = built_watch();
  self.mutex_.notify(event);
  if (event == process_event::after_fork_in_child) self.ending_threads_ = 0;
}

thread_end_watch::thread_end_watch() noexcept {
  has_hook_.store(hook_.install(&end_thread), std::memory_order_relaxed);
  watch_forks<&notify>();
}

void thread_end_watch::add(thread_slots& pool) noexcept {
  const holding held{*this};
  pool.next_watched_ = first_;
  compiler_barrier();
  first_ = &pool;
  if (is_working() || has_warned_) return;
  has_warned_ = true;
  print_line(text{} << "hardcap: warning: the first 32 pthread keys were taken when this module "
                       "was loaded, and a later one would call malloc. So its thread_cached pools "
                       "run as thread_safe ones.");
}

void thread_end_watch::remove(thread_slots& pool) noexcept {
  const holding held{*this};
  thread_slots** link = &first_;
  while (*link != &pool) link = &(*link)->next_watched_;
  *link = pool.next_watched_;
}

// Relaxed: a thread finds its own id only if it stored it.
bool thread_end_watch::watch_this_thread() noexcept {
#if defined(__linux__)
  const auto& ended = ended_[hash_of_identity(thread_identity())];
  if (ended.load(std::memory_order_relaxed) == kernel_thread_id()) return false;
#endif
  return hook_.arm();
}

void thread_end_watch::end_thread(void* /*unused*/) noexcept {
  thread_end_watch& self = built_watch();
  ++self.ending_threads_;
#if defined(__linux__)
  self.ended_[hash_of_identity(thread_identity())].store(kernel_thread_id(),
                                                         std::memory_order_relaxed);
#endif
  {
    const holding held{self};
    for (thread_slots* each = self.first_; each != nullptr; each = each->next_watched_) {
      each->give_up_cache();
    }
  }
  --self.ending_threads_;
}

// It waits for the threads that are in end_thread, but not for ever: at exit, one may be stopped.
void thread_end_watch::stop() noexcept {
  if (!has_hook_.exchange(false)) return;
  hook_.remove();
  for (int round = 0; round < 10'000 && ending_threads_ != 0; ++round) sleep_briefly();
}

}  // namespace hardcap::detail

#endif
