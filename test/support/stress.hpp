// Threads that allocate, stamp, swap and free blocks on one resource.
#pragma once

#include <array>
#include <atomic>
#include <random>
#include <thread>

#include "support/model.hpp"

namespace support {

struct stress_result {
  std::uint64_t allocations;
  std::uint64_t refusals;
  std::uint64_t damaged;
};

inline constexpr std::size_t stress_threads = 4;
inline constexpr std::size_t stress_shelves = 124;
// Each shelf and each thread has at most one block, or one call in flight.
inline constexpr std::size_t stress_most_live = stress_shelves + stress_threads;

// Blocks pass through shared shelves, so most are freed by another thread. Sizes are 8 to
// `largest`.
inline stress_result stress(hardcap::resource& heap, std::size_t largest, unsigned steps) {
  std::array<std::atomic<std::uint32_t*>, stress_shelves> shelves{};
  std::atomic<std::uint64_t> allocations{0};
  std::atomic<std::uint64_t> refusals{0};
  std::atomic<std::uint64_t> damaged{0};
  const auto check_and_free = [&](std::uint32_t* block) {
    if (block == nullptr) return;
    const std::uint32_t bytes = block[0];
    if (!is_filled(block + 2, bytes - 8, static_cast<unsigned char>(block[1]))) ++damaged;
    heap.deallocate(block, bytes, 8);
  };
  const auto work = [&](unsigned seed) {
    std::minstd_rand random{seed};
    std::uint64_t served = 0;
    for (unsigned step = 0; step < steps; ++step) {
      const auto bytes = static_cast<std::uint32_t>(8 + random() % (largest - 7));
      const bool rests = random() % 16 == 0;
      auto* block = static_cast<std::uint32_t*>(rests ? nullptr : heap.try_allocate(bytes, 8));
      if (block != nullptr) {
        ++served;
        block[0] = bytes;
        block[1] = step;
        std::memset(block + 2, static_cast<unsigned char>(step), bytes - 8);
      } else if (!rests) {
        ++refusals;
      }
      // Half of the blocks skip the shelves, whose ordering could hide the allocator's own.
      if (random() % 2 == 0) block = shelves[random() % shelves.size()].exchange(block);
      check_and_free(block);
    }
    allocations += served;
  };
  std::array<std::thread, stress_threads> threads;
  for (unsigned index = 0; index < stress_threads; ++index) {
    threads[index] = std::thread{work, index + 1};
  }
  for (std::thread& thread : threads) thread.join();
  for (auto& shelf : shelves) check_and_free(shelf.load());
  return {allocations, refusals, damaged};
}

}  // namespace support
