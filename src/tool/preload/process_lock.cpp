#include "process_lock.hpp"

#include <array>
#include <atomic>
#include <mutex>

#include <hardcap/platform/system.hpp>
#include <hardcap/platform/thread_identity.hpp>

#include "platform/linux/system.hpp"

namespace hardcap::tool {
namespace {

// All-zero bytes are an unlocked mutex.
struct wiped_on_fork {
  std::mutex mutex;
  // From before a thread takes the mutex until after it lets go, by the hash of its identity.
  // Relaxed: a thread looks only for itself.
  std::array<std::atomic<std::uintptr_t>, detail::identity_hashes> inside;
  bool has_own_results;
  bool is_original;
};

wiped_on_fork* state = nullptr;
std::atomic<std::uintptr_t> holder{0};

std::atomic<std::uintptr_t>& own_entry() noexcept {
  return state->inside[detail::hash_of_identity(detail::thread_identity())];
}

}  // namespace

bool prepare_process_lock() noexcept {
  state = static_cast<wiped_on_fork*>(detail::map_zeroed(sizeof(wiped_on_fork)));
  if (state == nullptr || !detail::wipe_on_fork(state, sizeof *state)) return false;
  return state->is_original = true;
}

bool is_forked() noexcept { return !state->is_original; }

process_lock::process_lock() noexcept
    : is_held_{own_entry().load(std::memory_order_relaxed) != detail::thread_identity()} {
  if (!is_held_) return;
  own_entry().store(detail::thread_identity(), std::memory_order_relaxed);
  state->mutex.lock();
  holder.store(detail::thread_identity(), std::memory_order_relaxed);
}

process_lock::~process_lock() {
  if (!is_held_) return;
  holder.store(0, std::memory_order_relaxed);
  state->mutex.unlock();
  if (own_entry().load(std::memory_order_relaxed) == detail::thread_identity()) {
    own_entry().store(0, std::memory_order_relaxed);
  }
}

bool& process_lock::has_own_results() noexcept { return state->has_own_results; }

bool process_lock::is_held_by_this_thread() noexcept {
  return holder.load(std::memory_order_relaxed) == detail::thread_identity();
}

}  // namespace hardcap::tool
