// No heap's mutex is held at an abort, since a handler of SIGABRT may allocate. A heap that aborts
// by itself lets go first. One that calls other code under its mutex has one of these meanwhile.
#pragma once

#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {

class released_on_abort {
 public:
  using release_function = void (*)(const void* heap) noexcept;

  released_on_abort(const void* heap, release_function release) noexcept
      : heap_{heap}, release_{release} {}

  // Whether this thread has one for `heap`.
  static bool is_held(const void* heap) noexcept {
    for (const released_on_abort* each = innermost::get(); each != nullptr; each = each->outer_) {
      if (each->heap_ == heap) return true;
    }
    return false;
  }

  // Through a pointer, so that a program with no such heap has no code for it.
  static void release_all() noexcept {
    if (const released_on_abort* first = innermost::get()) first->release_from_(first);
  }

 private:
  using innermost = thread_variable<released_on_abort*, variable_number::held_mutexes>;

  // A test framework may jump out of the abort and go on, so nothing may be left to point here.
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
