// Tells tasks and interrupts apart on a target without threads.
#pragma once

#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

/// The scopes that one RTOS task or interrupt level is in. Give each new task a new one, which
/// outlives its scopes. It needs no constructor call at namespace scope.
class task_state {
 public:
  constexpr task_state() noexcept = default;
  task_state(const task_state&) = delete;
  task_state& operator=(const task_state&) = delete;
  ~task_state() = default;

 private:
  friend detail::task_words& detail::words_of_this_task() noexcept;

  [[maybe_unused]] detail::task_words words_{};
};

}  // namespace hardcap

/// A bare-metal application may define this, to give the state of the task or interrupt that calls
/// it. All that get null share one state, as everything does if it is not defined. Each `new` and
/// `delete` calls it, so it must neither block nor allocate. Never called where there are threads.
extern "C" hardcap::task_state* hardcap_task_state() noexcept;
