// The parts of the platform interface that all POSIX systems share.
#include <hardcap/platform/system.hpp>

#if HARDCAP_DETAIL_POSIX

#include <dlfcn.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <ctime>

#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

std::size_t page_size() noexcept { return static_cast<std::size_t>(getpagesize()); }

int pin_pages(const void* start, std::size_t bytes) noexcept {
  return ::mlock(start, bytes) == 0 ? 0 : errno;
}

void* map_zeroed(std::size_t bytes) noexcept {
  const errno_keeper kept;
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return start != MAP_FAILED ? start : nullptr;
}

void unmap(void* start, std::size_t bytes) noexcept { munmap(start, bytes); }

// A SIGABRT handler that allocates from a locked heap would abort again, and so recurse until the
// stack overflows. So if three aborts in a row each come from deeper in the stack than the one
// before, the handler is removed. A test framework that jumps out of its handler does not keep
// descending, and keeps its handler.
void abort_program() noexcept {
  // Relaxed: these publish no other data, and a wrong count only lets a handler run once more.
  static std::atomic<std::uintptr_t> last_frame{0};
  static std::atomic<unsigned> descents{0};
  const std::uintptr_t frame = address_of(__builtin_frame_address(0));
  if (frame >= last_frame.exchange(frame, std::memory_order_relaxed)) {
    descents.store(0, std::memory_order_relaxed);
  } else if (descents.fetch_add(1, std::memory_order_relaxed) >= 2) {
    std::signal(SIGABRT, SIG_DFL);
  }
  std::abort();
}

void sleep_briefly() noexcept {
  const errno_keeper kept;
  const cancellation_deferred uninterrupted;
  for (timespec left{0, 50'000}; nanosleep(&left, &left) != 0 && errno == EINTR;) {
  }
}

// pthread_self is called through a volatile pointer, so that not even link-time optimisation reuses
// an earlier result after a fiber has moved to another thread.
std::uintptr_t native_thread_identity() noexcept {
  pthread_t (*volatile const ask)() = &pthread_self;
  const pthread_t self = ask();
  std::uintptr_t identity = 0;
  std::memcpy(&identity, &self, std::min(sizeof identity, sizeof(pthread_t)));
  return identity;
}

cancellation_deferred::cancellation_deferred() noexcept {
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &previous_);
}

cancellation_deferred::~cancellation_deferred() { pthread_setcancelstate(previous_, &previous_); }

signals_deferred::signals_deferred() noexcept {
  static_assert(sizeof(sigset_t) <= sizeof previous_);
  sigset_t deferred;
  sigfillset(&deferred);
  for (const int fault : {SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP}) {
    sigdelset(&deferred, fault);
  }
  pthread_sigmask(SIG_BLOCK, &deferred, reinterpret_cast<sigset_t*>(previous_.data()));
}

signals_deferred::~signals_deferred() {
  pthread_sigmask(SIG_SETMASK, reinterpret_cast<sigset_t*>(previous_.data()), nullptr);
}

#if !defined(__linux__)
const char* find_in_file(std::uintptr_t& address) noexcept {
  Dl_info found{};
  if (dladdr(reinterpret_cast<void*>(address), &found) == 0) return nullptr;
  address -= address_of(found.dli_fbase);
  return found.dli_fname;
}

// On these systems light() is a full fence, so heavy() needs nothing more.
bool asymmetric_fence::prepare() noexcept { return true; }
bool asymmetric_fence::heavy() noexcept { return light(), true; }
#endif

}  // namespace hardcap::detail

#endif
