#include <hardcap/core/interruptions.hpp>

#if HARDCAP_DETAIL_POSIX

#include <pthread.h>

#include <csignal>

namespace hardcap::detail {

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

}  // namespace hardcap::detail

#endif
