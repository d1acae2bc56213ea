// Runs a function on a *scratch stack*, a stack that the recorder has mapped for itself.
//
// An allocation may come from a fiber with only 2 KiB of stack, which the recorder must not
// overflow. So all work that needs more than a few hundred bytes switches stacks first.
#pragma once

#include <pthread.h>

#include <hardcap/base/config.hpp>

namespace hardcap::tool {

// Turns asynchronous cancellation into deferred cancellation for its lifetime. JACK cancels its
// threads asynchronously, and a thread that ended inside the recorder would leave an update half
// done. On a thread whose cancellation is already deferred, it costs no atomic read-modify-write.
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

void call_on_scratch_stack(void (*work)(const void*), const void* argument) noexcept;

// Calls `work` on a scratch stack, with signals and cancellation deferred, and preserves errno.
// That costs two system calls. Calls may nest, and an unwinder can walk from the scratch stack back
// to the original one. If no stack can be mapped, `work` runs on the current stack.
template <class Work>
void on_scratch_stack(const Work& work) noexcept {
  call_on_scratch_stack([](const void* own) { (*static_cast<const Work*>(own))(); }, &work);
}

}  // namespace hardcap::tool
