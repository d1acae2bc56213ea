// A call may come from a fiber with 2 KiB of stack. So whatever needs more than a few hundred bytes
// runs on a stack of the library's own.
#pragma once

#include <pthread.h>

#include <hardcap/base/config.hpp>

namespace hardcap::tool {

// JACK cancels its threads asynchronously. One that ended inside the library would leave its work
// half done. Costs no locked instruction on other threads.
class asynchronous_cancellation_deferred : detail::immovable {
 public:
  asynchronous_cancellation_deferred() noexcept {
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type_);
  }
  ~asynchronous_cancellation_deferred() {
    if (type_ != PTHREAD_CANCEL_DEFERRED) pthread_setcanceltype(type_, &type_);
  }

 private:
  int type_ = PTHREAD_CANCEL_DEFERRED;
};

void call_on_side_stack(void (*work)(const void*), const void* argument) noexcept;

// Keeps errno, and is not interrupted by signals or cancellation. Takes two system calls. Unwinders
// pass through it, and it may nest.
template <class Work>
void on_side_stack(const Work& work) noexcept {
  call_on_side_stack([](const void* own) { (*static_cast<const Work*>(own))(); }, &work);
}

}  // namespace hardcap::tool
