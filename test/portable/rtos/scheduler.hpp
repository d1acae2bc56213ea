// The least that stands for an RTOS on QEMU's mps2-an385: two tasks that a tick preempts in turn,
// and a timer's interrupt that preempts both.
#pragma once

namespace scheduler {

enum class context { first_task, second_task, interrupt };

// The caller goes on as the first task. `second_task` must not return.
void start(void (*second_task)(), void (*interrupt)()) noexcept;
// From now on only the caller runs.
void stop() noexcept;

context current() noexcept;

}  // namespace scheduler
