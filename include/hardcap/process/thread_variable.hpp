// Thread variables: per-thread values that a scope object sets until its end, and that every module
// sees. They are how forbid_allocation, lock_waiver and the like reach the heap.
//
// `thread_local` will not do. Each module would have its own copy, the storage would come from
// malloc in a plug-in and with MinGW, and it would change how much pthread_create allocates. So on
// Linux and Windows the values are in a hash table in the process state, keyed by thread and
// variable. On other targets they are in a task_state.
#pragma once

#include <array>

#include <hardcap/base/bits.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {

// Identifies each thread variable. Modules that share their state must agree on these numbers.
enum class variable_number : unsigned {
  incident_being_handled,
  inside_sink,
  unwinding,
  lock_waiver,
  lock_check,
  held_mutexes,
  allocation_rule,
  integrity_level,
  exempt_from_injection,
  count
};

// The thread variables of one task or thread, on targets without the hash table.
struct task_words {
  std::array<std::uintptr_t, static_cast<std::size_t>(variable_number::count)> values;
  // The number of scopes that the task is in.
  unsigned scopes;
};
task_words& words_of_this_task() noexcept;

// A quick test that lets callers skip the lookup. False means that this thread is in no scope of
// any variable. True may also be caused by another thread with the same hash.
#if HARDCAP_DETAIL_THREAD_TABLE
inline bool may_be_in_a_scope(const process_state& state = this_process()) noexcept {
  return !state.thread_variables.is_empty(hash_of_identity(thread_identity()));
}
#else
bool may_be_in_a_scope(const process_state& state = this_process()) noexcept;
#endif

// Returns this thread's value of a variable, which is zero outside any scope.
std::uintptr_t read_thread_word(variable_number number) noexcept;
// Resets this thread's value to zero. It is for scopes whose destructors will never run.
void clear_thread_word(variable_number number) noexcept;

// This function is empty. Calling it makes the linker include src/process/thread_table_setup.cpp,
// which registers the table's fork handlers and prefaults its pages before main. So a program that
// only has a pool pays for neither.
//
// Every scope calls it, except the scopes around the failure handler and the report sink, which
// every program links. set_failure_handler() and set_report_sink() call it for those.
#if defined(__linux__)
HARDCAP_DETAIL_HIDDEN void link_thread_table_setup() noexcept;
#else
inline void link_thread_table_setup() noexcept {}
#endif

// Sets this thread's value of a variable, and restores the previous value at the end of the scope.
// It is lock-free and safe in a signal handler. Scopes of one variable must end in reverse order.
class thread_word_scope : immovable {
 public:
  thread_word_scope(variable_number number, std::uintptr_t value) noexcept;
  ~thread_word_scope();

 private:
#if HARDCAP_DETAIL_THREAD_TABLE
  // Whether this scope added the table's entry, and so must erase it.
  bool is_outermost_ = false;
#else
  // Saved here because hardcap_task_state() may return something else once the scheduler has
  // started.
  task_words& words_;
#endif
  variable_number number_;
  std::uintptr_t previous_ = 0;
};

// A thread variable of type `T`, which is a pointer or an integer. get() returns the value of this
// thread's innermost `scope`, or zero outside any.
template <class T, variable_number Number>
struct thread_variable {
  static T get() noexcept {
    if (HARDCAP_DETAIL_FOR_SPEED && HARDCAP_DETAIL_THREAD_TABLE && !may_be_in_a_scope()) return {};
    const std::uintptr_t word = read_thread_word(Number);
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<T>(word);  // NOLINT(performance-no-int-to-ptr)
    } else {
      return static_cast<T>(word);
    }
  }

  class scope {
   public:
    explicit scope(T value) noexcept : word_{Number, to_word(value)} {
      if constexpr (Number != variable_number::incident_being_handled &&
                    Number != variable_number::inside_sink) {
        link_thread_table_setup();
      }
    }

   private:
    static std::uintptr_t to_word(std::uintptr_t number) noexcept { return number; }
    static std::uintptr_t to_word(const void* pointer) noexcept { return address_of(pointer); }

    thread_word_scope word_;
  };
};

// While the failure handler runs, the incident that it was called for.
using incident_being_handled =
    thread_variable<const incident*, variable_number::incident_being_handled>;

// True while a report walks the stack. The unwinder may call malloc then, while it holds its mutex.
using is_unwinding = thread_variable<bool, variable_number::unwinding>;

}  // namespace hardcap::detail
