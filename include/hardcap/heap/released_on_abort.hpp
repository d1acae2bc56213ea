// A handler of SIGABRT may allocate, so no heap's mutex may be held at an abort. A heap that aborts
// by itself releases its mutex first. But a heap that calls other code under its mutex cannot know
// whether that code will abort. It keeps a released_on_abort on the stack meanwhile, and the abort
// releases every mutex in this thread's chain of them.
#pragma once

#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {

class released_on_abort {
 public:
  using release_function = void (*)(const void* heap) noexcept;

  released_on_abort(const void* heap, release_function release) noexcept
      : heap_{heap}, release_{release} {}

  // Whether `heap` is in this thread's chain, which means that the thread holds its mutex.
  static bool is_held(const void* heap) noexcept {
    for (const released_on_abort* each = innermost::get(); each != nullptr; each = each->outer_) {
      if (each->heap_ == heap) return true;
    }
    return false;
  }

  // Called before an abort. It calls through a pointer, so that a program with no such heap does
  // not link release_from().
  static void release_all() noexcept {
    if (const released_on_abort* first = innermost::get()) first->release_from_(first);
  }

 private:
  using innermost = thread_variable<released_on_abort*, variable_number::held_mutexes>;

  // Clears the chain first: a test framework may longjmp out of the abort and go on, and the chain
  // would then point into dead stack frames.
  static void release_from(const released_on_abort* each) noexcept {
    clear_thread_word(variable_number::held_mutexes);
    for (; each != nullptr; each = each->outer_) each->release_(each->heap_);
  }

  void (*release_from_)(const released_on_abort* first) noexcept = &release_from;
  const void* heap_;
  release_function release_;
  released_on_abort* outer_ = innermost::get();
  innermost::scope scope_{this};
};

}  // namespace hardcap::detail
