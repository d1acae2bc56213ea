// The mutable state that is not inside a resource. No resource needs it to be right.
//
// Each module carries its own copy of hardcap. On Linux the copies find each other through ELF
// notes, which no link option hides, and agree on one state: src/process/state.cpp says how. A
// change to the layout needs a new note type there.
#pragma once

#include <array>

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>
#include <hardcap/core/failure.hpp>
#include <hardcap/core/reports.hpp>

#if HARDCAP_DETAIL_THREAD_TABLE
#include <hardcap/process/word_table.hpp>
#endif

namespace hardcap::detail {

template <class T>
std::uintptr_t to_word(T value) noexcept {
  if constexpr (std::is_pointer_v<T>) {
    return reinterpret_cast<std::uintptr_t>(value);
  } else {
    return value;
  }
}

template <class T>
T from_word(std::uintptr_t word) noexcept {
  if constexpr (std::is_pointer_v<T>) {
    return reinterpret_cast<T>(word);  // NOLINT(performance-no-int-to-ptr)
  } else {
    return static_cast<T>(word);
  }
}

// All-zero bytes are its first state, so it is usable before any constructor has run.
struct process_state {
  atomic_cell<failure_handler> handler;
  atomic_cell<report_sink> sink;
  // For process_variable.
  std::array<atomic_cell<std::uintptr_t>, 6> spare_words;
#if HARDCAP_DETAIL_THREAD_TABLE
  word_table thread_variables;
#endif
#if defined(__linux__)
  // The stacks that `report` mode has seen.
  std::atomic<void*> report_table;
  // For values that modules find by the hash of a name.
  word_table named_words;
#endif
};

#if defined(__linux__)

// This module's view of the state. It is set when the module is loaded.
HARDCAP_DETAIL_HIDDEN extern std::atomic<process_state*> joined_state;
HARDCAP_DETAIL_HIDDEN process_state& join_process() noexcept;

// Relaxed: every thread finds the same address, and the state needs no construction.
HARDCAP_DETAIL_HIDDEN inline process_state& this_process() noexcept {
  process_state* state = joined_state.load(std::memory_order_relaxed);
  return HARDCAP_DETAIL_LIKELY(state != nullptr) ? *state : join_process();
}

// The same without the check, for a caller that comes after a call of this_process().
HARDCAP_DETAIL_HIDDEN inline process_state& joined_process() noexcept {
  return *joined_state.load(std::memory_order_relaxed);
}

#else

inline process_state only_process_state{};
inline process_state& this_process() noexcept { return only_process_state; }
inline process_state& joined_process() noexcept { return only_process_state; }

#endif

// A subject above core takes a spare word by specialising this with its `type`. So two that take
// the same number do not compile together.
template <unsigned Number>
struct spare_process_word;

// A pointer or a number that all modules share. It is zero at first.
template <unsigned Number>
class process_variable {
  using type = typename spare_process_word<Number>::type;

 public:
  static type load(std::memory_order order) noexcept { return from_word<type>(cell().load(order)); }
  static void store(type value, std::memory_order order) noexcept {
    cell().store(to_word(value), order);
  }
  static type fetch_add(type amount, std::memory_order order) noexcept {
    return cell().fetch_add(amount, order);
  }
  // Does nothing if it does not hold `expected`.
  static void replace(type expected, type value, std::memory_order order) noexcept {
    std::uintptr_t word = to_word(expected);
    cell().compare_exchange_strong(word, to_word(value), order);
  }

 private:
  static atomic_cell<std::uintptr_t>& cell() noexcept {
    return std::get<Number>(this_process().spare_words);
  }
};

// Set once a heap has been carried into the child of a fork. Only messages read it.
template <>
struct spare_process_word<5> {
  using type = bool;
};
using is_child_of_a_fork = process_variable<5>;

}  // namespace hardcap::detail
