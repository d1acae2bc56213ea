// Storage cells with the interface of std::atomic, so that one algorithm serves every policy.
#pragma once

#include <atomic>
#include <cstdint>
#include <type_traits>

#include <hardcap/base/config.hpp>

// The application defines these on a bare-metal target that lacks compare-exchange, or that uses a
// heap with a mutex. `exit` receives what the matching `enter` returned. Sections may nest.
extern "C" std::uint32_t hardcap_enter_critical() noexcept;
extern "C" void hardcap_exit_critical(std::uint32_t saved) noexcept;

namespace hardcap::detail {

struct no_section {};

class critical_section : immovable {
 public:
  critical_section() noexcept : saved_{hardcap_enter_critical()} {}
  ~critical_section() { hardcap_exit_critical(saved_); }

 private:
  std::uint32_t saved_;
};

// An ordinary variable. Each operation runs inside a `Section`.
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

template <class T>
using atomic_cell =
    std::conditional_t<has_compare_exchange, std::atomic<T>, plain_cell<T, critical_section>>;

struct atomic_cells {
  template <class T>
  using cell = atomic_cell<T>;
  using word = std::conditional_t<ATOMIC_LLONG_LOCK_FREE == 2, std::uint64_t, std::uint32_t>;
  static constexpr bool concurrent = true;
};

struct plain_cells {
  template <class T>
  using cell = plain_cell<T>;
  using word = std::conditional_t<sizeof(void*) >= 8, std::uint64_t, std::uint32_t>;
  static constexpr bool concurrent = false;
};

// Acquires the old value and releases the new one.
template <class Cell, class T>
T exchange_in(Cell& cell, T value) noexcept {
  T previous = cell.load(std::memory_order_relaxed);
  while (!cell.compare_exchange_weak(previous, value, std::memory_order_acq_rel)) {
  }
  return previous;
}

// Raises a high-water mark. Relaxed: the mark publishes no other data.
template <class Cell, class T>
void raise_to(Cell& mark, T value) noexcept {
  T seen = mark.load(std::memory_order_relaxed);
  while (seen < value && !mark.compare_exchange_weak(seen, value, std::memory_order_relaxed)) {
  }
}

}  // namespace hardcap::detail
