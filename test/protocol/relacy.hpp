// Runs the library's lock-free code under Relacy, a model checker that explores thread
// interleavings and the reorderings that the C++ memory model allows. The algorithms are written
// against "cells" with the interface of std::atomic, and this file supplies cells that Relacy
// controls.
#pragma once

#include <array>
#include <atomic>
#include <iostream>

#include <relacy/relacy.hpp>

// Relacy switches threads at random, so it hardly ever stalls one thread for the whole of another
// thread's call. Some faults need exactly that, so each access to a cell may add a long stall.
inline bool may_stall = false;
inline void perhaps_stall() {
  if (!may_stall || rl::rand(24) != 0) return;
  for (unsigned left = rl::rand(160); left != 0; --left) rl::yield(1, RL_INFO);
}

template <class T>
class relacy_cell {
 public:
  relacy_cell() : relacy_cell{T{}} {}
  explicit relacy_cell(T value) { cell_.store(value, rl::mo_relaxed, RL_INFO); }

  T load(std::memory_order order) const { return cell_.load(translated(order), RL_INFO); }
  void store(T value, std::memory_order order) { cell_.store(value, translated(order), RL_INFO); }
  bool compare_exchange_strong(T& expected, T desired, std::memory_order order) {
    return cell_.compare_exchange_strong(expected, desired, translated(order), RL_INFO);
  }
  bool compare_exchange_weak(T& expected, T desired, std::memory_order order) {
    return cell_.compare_exchange_weak(expected, desired, translated(order), RL_INFO);
  }
  T fetch_add(T operand, std::memory_order order) {
    return cell_.fetch_add(operand, translated(order), RL_INFO);
  }
  T fetch_or(T operand, std::memory_order order) {
    return cell_.fetch_or(operand, translated(order), RL_INFO);
  }
  T fetch_and(T operand, std::memory_order order) {
    return cell_.fetch_and(operand, translated(order), RL_INFO);
  }

 private:
  static rl::memory_order translated(std::memory_order order) {
    perhaps_stall();
    constexpr std::array orders{rl::mo_relaxed, rl::mo_consume, rl::mo_acquire,
                                rl::mo_release, rl::mo_acq_rel, rl::mo_seq_cst};
    return orders[static_cast<std::size_t>(order)];
  }

  rl::atomic<T> cell_;
};

// Tries that many random schedules of a scenario, and prints the first fault, if there is one.
template <class Scenario>
bool holds(const char* name, rl::iteration_t iterations) {
  rl::ostringstream log;
  rl::test_params params;
  params.iteration_count = iterations;
  params.execution_depth_limit = 100'000;
  params.output_stream = &log;
  params.progress_stream = &log;
  const bool passed = rl::simulate<Scenario>(params);
  std::cout << name << ": " << (passed ? "holds" : "FAULT") << " after " << params.stop_iteration
            << " schedules\n";
  if (!passed) std::cout << log.str().substr(0, 4000) << "\n";
  return passed;
}
