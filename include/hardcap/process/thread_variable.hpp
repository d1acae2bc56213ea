// Values that hold on one thread until a scope ends, and that all modules see.
//
// On Linux and Windows they lie in a table in the process's state. Thread-local storage would
// belong to one module, would come from malloc in a plug-in and with MinGW, and would change what
// pthread_create allocates. Elsewhere they lie in a task_state.
#pragma once

#include <array>

#include <hardcap/base/bits.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {

// Modules that share their state must agree on these.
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

struct task_words {
  std::array<std::uintptr_t, static_cast<std::size_t>(variable_number::count)> values;
  unsigned scopes;
};
task_words& words_of_this_task() noexcept;

// False only if this thread is in no scope of any variable.
#if HARDCAP_DETAIL_THREAD_TABLE
inline bool may_be_in_a_scope(const process_state& state = this_process()) noexcept {
  return !state.thread_variables.is_empty(hash_of_identity(thread_identity()));
}
#else
bool may_be_in_a_scope(const process_state& state = this_process()) noexcept;
#endif

std::uintptr_t read_thread_word(variable_number number) noexcept;
// For scopes that will never end.
void clear_thread_word(variable_number number) noexcept;

// Does nothing, but a call makes the linker add the table's fork handlers and touch its pages
// before main. Each scope calls it, except the two around a handler and a sink, whose setters do.
// So a program that only has a pool goes without.
#if defined(__linux__)
HARDCAP_DETAIL_HIDDEN void link_upkeep() noexcept;
#else
inline void link_upkeep() noexcept {}
#endif

// Lock-free, and safe in a signal handler. Scopes of one variable end in reverse order.
class thread_word_scope : immovable {
 public:
  thread_word_scope(variable_number number, std::uintptr_t value) noexcept;
  ~thread_word_scope();

 private:
#if HARDCAP_DETAIL_THREAD_TABLE
  bool is_outermost_ = false;
#else
  // Kept, since the answer of hardcap_task_state() may change when the scheduler starts.
  task_words& words_;
#endif
  variable_number number_;
  std::uintptr_t previous_ = 0;
};

// Outside any scope the value is zero.
template <class T, variable_number Number>
struct thread_variable {
  static T get() noexcept {
    if (HARDCAP_DETAIL_SHORTCUTS && HARDCAP_DETAIL_THREAD_TABLE && !may_be_in_a_scope()) return {};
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
        link_upkeep();
      }
    }

   private:
    static std::uintptr_t to_word(std::uintptr_t number) noexcept { return number; }
    static std::uintptr_t to_word(const void* pointer) noexcept { return address_of(pointer); }

    thread_word_scope word_;
  };
};

// Set while the failure handler runs.
using incident_being_handled =
    thread_variable<const incident*, variable_number::incident_being_handled>;

// Set while a report walks the stack. The unwinder may allocate then, under a mutex of its own.
using is_unwinding = thread_variable<bool, variable_number::unwinding>;

}  // namespace hardcap::detail
