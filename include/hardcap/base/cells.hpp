// Each lock-free algorithm must also run single-threaded without the cost of atomics, and on
// processors that have no compare-exchange. So the algorithms are written against *cells*:
// variables with the interface of std::atomic. A cell is a real atomic, a plain variable, or a
// plain variable that is accessed inside a critical section. An algorithm takes atomic_cells or
// plain_cells as a template argument to choose.
#pragma once

#include <atomic>
#include <cstdint>
#include <type_traits>

#include <hardcap/base/config.hpp>

/// Begins a critical section on bare metal, usually by masking interrupts, and returns the state
/// that `hardcap_exit_critical` is to restore. Sections may nest.
///
/// The application defines this function; hardcap only calls it. It is needed on a processor
/// without compare-exchange, such as a Cortex-M0, and on any bare-metal target for a heap that has
/// a mutex: a thread-safe buddy heap, a general heap or a debug heap. With FreeRTOS it can return
/// `taskENTER_CRITICAL_FROM_ISR()`, and with Zephyr `irq_lock()`.
///
/// Failure: it must not fail.
/// Cost: up to the application. It may be called several times for one allocation.
/// Threads: it must work in every task and interrupt handler that uses hardcap.
extern "C" std::uint32_t hardcap_enter_critical() noexcept;
/// Ends a critical section on bare metal. `saved` is what the matching call of
/// `hardcap_enter_critical` returned. Sections may nest, so restore that state and do not simply
/// enable interrupts.
///
/// The application defines this function wherever it defines `hardcap_enter_critical`; hardcap only
/// calls it. With FreeRTOS it can call `taskEXIT_CRITICAL_FROM_ISR(saved)`, and with Zephyr
/// `irq_unlock(saved)`.
///
/// Failure: it must not fail.
/// Cost: up to the application. It may be called several times for one allocation.
/// Threads: it must work in every task and interrupt handler that uses hardcap.
extern "C" void hardcap_exit_critical(std::uint32_t saved) noexcept;

namespace hardcap::detail {

// The `Section` of a plain_cell that needs no protection.
struct no_section {};

// Holds the application's critical section for as long as it lives.
class critical_section : immovable {
 public:
  critical_section() noexcept : saved_{hardcap_enter_critical()} {}
  ~critical_section() { hardcap_exit_critical(saved_); }

 private:
  std::uint32_t saved_;
};

// An ordinary variable with the interface of std::atomic. Each operation constructs a `Section` for
// its duration, so with critical_section the operations are atomic on a single core.
template <class T, class Section = no_section>
class plain_cell {
 public:
  plain_cell() = default;
  constexpr explicit plain_cell(T value) noexcept : value_{value} {}

  T load(std::memory_order /*order*/) const noexcept {
    [[maybe_unused]] const Section section{};
    return value_;
  }
  void store(T value, std::memory_order /*order*/) noexcept {
    [[maybe_unused]] const Section section{};
    value_ = value;
  }
  bool compare_exchange_strong(T& expected, T desired, std::memory_order /*order*/) noexcept {
    [[maybe_unused]] const Section section{};
    if (value_ != expected) {
      expected = value_;
      return false;
    }
    value_ = desired;
    return true;
  }
  bool compare_exchange_weak(T& expected, T desired, std::memory_order order) noexcept {
    return compare_exchange_strong(expected, desired, order);
  }
  T fetch_add(T operand, std::memory_order /*order*/) noexcept {
    return update([operand](T old) { return old + operand; });
  }
  T fetch_or(T operand, std::memory_order /*order*/) noexcept {
    return update([operand](T old) { return old | operand; });
  }
  T fetch_and(T operand, std::memory_order /*order*/) noexcept {
    return update([operand](T old) { return old & operand; });
  }

 private:
  template <class Change>
  T update(Change change) noexcept {
    [[maybe_unused]] const Section section{};
    const T old = value_;
    value_ = static_cast<T>(change(old));
    return old;
  }

  T value_;
};

inline constexpr bool has_compare_exchange = ATOMIC_INT_LOCK_FREE == 2;

// A cell that threads and interrupts may share, on any processor.
template <class T>
using atomic_cell =
    std::conditional_t<has_compare_exchange, std::atomic<T>, plain_cell<T, critical_section>>;

// The cells for an algorithm that threads share. `word` is the widest integer to keep in one.
struct atomic_cells {
  template <class T>
  using cell = atomic_cell<T>;
  using word = std::conditional_t<ATOMIC_LLONG_LOCK_FREE == 2, std::uint64_t, std::uint32_t>;
  static constexpr bool concurrent = true;
};

// The cells for an algorithm that one thread uses at a time.
struct plain_cells {
  template <class T>
  using cell = plain_cell<T>;
  using word = std::conditional_t<sizeof(void*) >= 8, std::uint64_t, std::uint32_t>;
  static constexpr bool concurrent = false;
};

// Stores `value` and returns the previous value, with acquire and release ordering. It is a loop
// because plain_cell has no exchange().
template <class Cell, class T>
T exchange_in(Cell& cell, T value) noexcept {
  T previous = cell.load(std::memory_order_relaxed);
  while (!cell.compare_exchange_weak(previous, value, std::memory_order_acq_rel)) {
  }
  return previous;
}

// Raises the high-water mark `mark` to `value`, if that is higher. Relaxed: the mark publishes no
// other data.
template <class Cell, class T>
void raise_to(Cell& mark, T value) noexcept {
  T seen = mark.load(std::memory_order_relaxed);
  while (seen < value && !mark.compare_exchange_weak(seen, value, std::memory_order_relaxed)) {
  }
}

}  // namespace hardcap::detail
