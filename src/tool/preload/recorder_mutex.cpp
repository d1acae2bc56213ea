#include "recorder_mutex.hpp"

#include <array>
#include <atomic>
#include <mutex>

#include <hardcap/platform/system.hpp>
#include <hardcap/platform/thread_identity.hpp>

#include "platform/linux/system.hpp"

namespace hardcap::tool {
namespace {

// The state that the kernel zeroes in the child of a fork. A std::mutex of all zeros is not held.
struct wiped_on_fork {
  std::mutex mutex;
  // Detects re-entry. A thread stores its identity here, indexed by its hash, from before it
  // acquires the mutex until after it releases it. A thread with the same hash may overwrite it
  // meanwhile, and a re-entry is then missed. Relaxed: a thread only looks for its own identity.
  std::array<std::atomic<std::uintptr_t>, detail::identity_hashes> inside;
  bool has_own_results;
  bool is_original;
};

wiped_on_fork* state = nullptr;
// The identity of the thread that holds the mutex. It is not wiped, so a child can still read it.
// Relaxed: a thread only compares it with its own identity.
std::atomic<std::uintptr_t> holder{0};

std::atomic<std::uintptr_t>& own_entry() noexcept {
  return state->inside[detail::hash_of_identity(detail::thread_identity())];
}

}  // namespace

bool prepare_recorder_mutex() noexcept {
  state = static_cast<wiped_on_fork*>(detail::map_zeroed(sizeof(wiped_on_fork)));
  if (state == nullptr || !detail::wipe_on_fork(state, sizeof *state)) return false;
  return state->is_original = true;
}

bool is_forked() noexcept { return !state->is_original; }

mutex_guard::mutex_guard() noexcept
    : is_held_{own_entry().load(std::memory_order_relaxed) != detail::thread_identity()} {
  if (!is_held_) return;
  own_entry().store(detail::thread_identity(), std::memory_order_relaxed);
  state->mutex.lock();
  holder.store(detail::thread_identity(), std::memory_order_relaxed);
}

mutex_guard::~mutex_guard() {
  if (!is_held_) return;
  holder.store(0, std::memory_order_relaxed);
  state->mutex.unlock();
  if (own_entry().load(std::memory_order_relaxed) == detail::thread_identity()) {
    own_entry().store(0, std::memory_order_relaxed);
  }
}

bool& mutex_guard::has_own_results() noexcept { return state->has_own_results; }

bool mutex_guard::is_held_by_this_thread() noexcept {
  return holder.load(std::memory_order_relaxed) == detail::thread_identity();
}

}  // namespace hardcap::tool
