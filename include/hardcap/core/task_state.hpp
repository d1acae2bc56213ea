// Tells tasks and interrupts apart on a target without threads.
#pragma once

#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

/// On bare metal, the record of which scopes (such as `forbid_allocation`) one RTOS task or
/// interrupt level is in. Give each task a fresh one that outlives its scopes, and return it from
/// `hardcap_task_state()`.
///
/// Failure: none. Cost: about ten words. Threads: only its own task may use it.
///
/// @code
/// static hardcap::task_state audio_task, network_task;
/// @endcode
class task_state {
 public:
  /// The state of a task that is in no scope. At namespace scope it needs no code to run.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  constexpr task_state() noexcept = default;
  task_state(const task_state&) = delete;
  task_state& operator=(const task_state&) = delete;
  ~task_state() = default;

 private:
  friend detail::task_words& detail::words_of_this_task() noexcept;

  [[maybe_unused]] detail::task_words words_{};
};

}  // namespace hardcap

/// A bare-metal application may define this function, to return the `task_state` of the task or
/// interrupt that calls it. All callers that get null share one state, as everything does if the
/// function is not defined. hardcap never calls it on a target with threads.
///
/// Failure: it must not fail.
/// Cost: each `new` and `delete` calls it, so it must neither block nor allocate.
/// Threads: any task or interrupt calls it.
extern "C" hardcap::task_state* hardcap_task_state() noexcept;
