// The platform interface for Windows: threads, the mutex and fences. It uses the native API,
// because MinGW's pthreads call malloc for each mutex and for each thread that they did not start.
#if defined(_WIN32)

#include <memory>

#include <hardcap/platform/system.hpp>
#include <hardcap/platform/thread_identity.hpp>

#include "api.hpp"

namespace hardcap::detail {
namespace {

struct windows_mutex {
  SRWLOCK lock = SRWLOCK_INIT;
  // The id of the thread that holds the mutex, to detect re-entry. Relaxed: a thread can only read
  // its own id here if it stored that itself.
  std::atomic<DWORD> holder{0};
};

windows_mutex& mutex_in(void* storage) noexcept {
  return *std::launder(static_cast<windows_mutex*>(storage));
}

}  // namespace

#if !defined(__x86_64__)
std::uintptr_t native_thread_identity() noexcept { return address_of(NtCurrentTeb()); }
#endif

int kernel_thread_id() noexcept { return static_cast<int>(GetCurrentThreadId()); }
bool may_be_kept_by_fork(int /*thread_id*/) noexcept { return false; }

system_mutex::system_mutex() noexcept {
  static_assert(sizeof(windows_mutex) <= sizeof storage_);
  ::new (storage_.data()) windows_mutex;
}

system_mutex::~system_mutex() { std::destroy_at(&mutex_in(storage_.data())); }

system_mutex::lock_result system_mutex::lock() noexcept {
  windows_mutex& mutex = mutex_in(storage_.data());
  if (mutex.holder.load(std::memory_order_relaxed) == GetCurrentThreadId())
    return lock_result::held_by_this_thread;
  AcquireSRWLockExclusive(&mutex.lock);
  mutex.holder.store(GetCurrentThreadId(), std::memory_order_relaxed);
  return lock_result::taken;
}

void system_mutex::unlock() noexcept {
  windows_mutex& mutex = mutex_in(storage_.data());
  mutex.holder.store(0, std::memory_order_relaxed);
  ReleaseSRWLockExclusive(&mutex.lock);
}

bool asymmetric_fence::prepare() noexcept { return true; }

bool asymmetric_fence::heavy() noexcept {
  FlushProcessWriteBuffers();
  return true;
}

// Sleep(0) would not yield to a thread of lower priority.
void sleep_briefly() noexcept { Sleep(1); }

}  // namespace hardcap::detail

#endif
