// The allocation patterns. One iteration is one allocation and one free of 64 bytes, unless a
// pattern says otherwise.
#pragma once

#include <array>
#include <atomic>
#include <cmath>
#include <list>
#include <map>
#include <memory_resource>
#include <mutex>
#include <random>
#include <thread>
#include <vector>

#include <benchmark/benchmark.h>

namespace bench {

inline constexpr std::size_t block_bytes = 64;
inline constexpr std::size_t alignment = 16;
inline constexpr std::size_t batch_size = 1000;
inline constexpr std::size_t script_length = 1U << 16U;

using resource = std::pmr::memory_resource;

inline void* touched(void* block) {
  *static_cast<volatile char*>(block) = 1;
  return block;
}

// Random choices are drawn in advance, so that the generator is not what gets measured.
inline std::vector<std::uint32_t> random_script(std::size_t limit, unsigned seed) {
  std::mt19937 random{seed};
  std::vector<std::uint32_t> script(script_length);
  for (auto& choice : script) choice = static_cast<std::uint32_t>(random() % limit);
  return script;
}

template <class Heap = resource>
void pair(benchmark::State& state, Heap* heap) {
  for ([[maybe_unused]] auto step : state) {
    heap->deallocate(touched(heap->allocate(block_bytes, alignment)), block_bytes, alignment);
  }
}

template <std::size_t Size = batch_size, class Heap = resource>
void batch(benchmark::State& state, Heap* heap) {
  std::vector<void*> held(Size);
  while (state.KeepRunningBatch(Size)) {
    for (void*& block : held) block = touched(heap->allocate(block_bytes, alignment));
    for (void* block : held) heap->deallocate(block, block_bytes, alignment);
  }
}

// Batches of 700 to 1,000, so that two threads never fall into step.
inline void bursts(benchmark::State& state, resource* heap) {
  const auto script = random_script(301, 1 + static_cast<unsigned>(state.thread_index()));
  std::vector<void*> held(batch_size);
  for (std::size_t turn = 0;; ++turn) {
    held.resize(batch_size - script[turn % script_length]);
    if (!state.KeepRunningBatch(static_cast<benchmark::IterationCount>(held.size()))) return;
    for (void*& block : held) block = touched(heap->allocate(block_bytes, alignment));
    for (void* block : held) heap->deallocate(block, block_bytes, alignment);
  }
}

inline void replace_at_random(benchmark::State& state, resource* heap, std::vector<void*>& held,
                              std::size_t live) {
  const auto script = random_script(live, 1 + static_cast<unsigned>(state.thread_index()));
  std::size_t position = 0;
  for ([[maybe_unused]] auto step : state) {
    void*& block = held[script[position++ % script_length]];
    heap->deallocate(block, block_bytes, alignment);
    block = touched(heap->allocate(block_bytes, alignment));
  }
  for (void* block : held) heap->deallocate(block, block_bytes, alignment);
}

template <std::size_t Live>
void churn(benchmark::State& state, resource* heap) {
  std::vector<void*> held(Live);
  for (void*& block : held) block = touched(heap->allocate(block_bytes, alignment));
  replace_at_random(state, heap, held, Live);
}

// Two threads whose blocks alternate in memory. The benchmark loop begins with a barrier.
inline void interleaved_churn(benchmark::State& state, resource* heap) {
  static std::array<std::vector<void*>, 2> held;
  if (state.thread_index() == 0) {
    held = {};
    for (std::size_t count = 0; count < 2 * batch_size; ++count) {
      held[count % 2].push_back(touched(heap->allocate(block_bytes, alignment)));
    }
  }
  replace_at_random(state, heap, held[static_cast<std::size_t>(state.thread_index())], batch_size);
}

// Thread 0 allocates and thread 1 frees. Blocks cross in parcels, so that the queue costs little.
inline void producer_to_consumer(benchmark::State& state, resource* heap) {
  constexpr std::size_t parcel_size = 100;
  struct alignas(64) parcel {
    // Release and acquire hand the parcel's blocks from one thread to the other.
    std::atomic<bool> full{false};
    std::array<void*, parcel_size> blocks{};
  };
  static std::array<parcel, 8> ring;
  const bool producing = state.thread_index() == 0;
  for (std::size_t turn = 0; state.KeepRunningBatch(parcel_size); ++turn) {
    parcel& next = ring[turn % ring.size()];
    while (next.full.load(std::memory_order_acquire) == producing) std::this_thread::yield();
    for (void*& block : next.blocks) {
      if (producing) {
        block = touched(heap->allocate(block_bytes, alignment));
      } else {
        heap->deallocate(block, block_bytes, alignment);
      }
    }
    next.full.store(producing, std::memory_order_release);
  }
}

inline void list_churn(benchmark::State& state, resource* heap) {
  std::pmr::list<int> queue(batch_size, heap);
  for ([[maybe_unused]] auto step : state) {
    queue.pop_front();
    queue.push_back(1);
  }
}

inline void map_churn(benchmark::State& state, resource* heap) {
  const auto script = random_script(batch_size, 1);
  std::pmr::map<std::uint32_t, int> index{heap};
  for (std::uint32_t key = 0; key < batch_size; ++key) index.emplace(key, 0);
  std::size_t position = 0;
  for ([[maybe_unused]] auto step : state) {
    const std::uint32_t key = script[position++ % script_length];
    index.erase(key);
    index.emplace(key, 1);
  }
}

// Sizes from 16 B to 4 KiB, log-uniform.
struct wide_sizes {
  static constexpr std::size_t live = 4096;
  static std::uint32_t draw(std::mt19937& random) {
    return static_cast<std::uint32_t>(
        std::exp2(std::uniform_real_distribution<double>{4, 12}(random)));
  }
};

// Sizes up to 1 KiB, mostly small: uniform below a power of two that is drawn first.
struct small_sizes {
  static constexpr std::size_t live = 2048;
  static std::uint32_t draw(std::mt19937& random) {
    const std::uint32_t limit = 16U << random() % 7;
    return 1 + static_cast<std::uint32_t>(random() % limit);
  }
};

// Live blocks of many sizes, replaced at random.
template <class Sizes, class Heap = resource>
class mixed_sizes {
 public:
  mixed_sizes(Heap* heap, unsigned seed) : heap_{heap}, victims_{random_script(Sizes::live, seed)} {
    std::mt19937 random{seed + 100};
    for (auto& size : sizes_) size = Sizes::draw(random);
    for (block& each : held_) each = fresh();
  }
  mixed_sizes(const mixed_sizes&) = delete;
  mixed_sizes& operator=(const mixed_sizes&) = delete;
  ~mixed_sizes() {
    for (const block& each : held_) heap_->deallocate(each.start, each.bytes, alignment);
  }

  void step() {
    block& victim = held_[victims_[position_ % script_length]];
    heap_->deallocate(victim.start, victim.bytes, alignment);
    victim = fresh();
  }

  void trade_blocks_with(mixed_sizes& other) { held_.swap(other.held_); }

 private:
  struct block {
    void* start;
    std::size_t bytes;
  };

  block fresh() {
    const std::size_t bytes = sizes_[position_++ % script_length];
    return {touched(heap_->allocate(bytes, alignment)), bytes};
  }

  Heap* heap_;
  std::vector<std::uint32_t> victims_;
  std::vector<std::uint32_t> sizes_ = std::vector<std::uint32_t>(script_length);
  std::vector<block> held_ = std::vector<block>(Sizes::live);
  std::size_t position_ = 0;
};

template <class Sizes, class Heap = resource>
void mixed(benchmark::State& state, Heap* heap) {
  mixed_sizes<Sizes, Heap> workload{heap, 1 + static_cast<unsigned>(state.thread_index())};
  for ([[maybe_unused]] auto step : state) workload.step();
}

// Each thread serves a client for a while, and then takes over the one that another has put down.
inline void server(benchmark::State& state, resource* heap) {
  constexpr std::size_t steps_for_a_client = 5000;
  static std::mutex trade_mutex;
  static auto& waiting = *new mixed_sizes<small_sizes>{heap, 0};
  mixed_sizes<small_sizes> client{heap, 1 + static_cast<unsigned>(state.thread_index())};
  while (state.KeepRunningBatch(steps_for_a_client)) {
    for (std::size_t step = 0; step < steps_for_a_client; ++step) client.step();
    const std::scoped_lock held{trade_mutex};
    client.trade_blocks_with(waiting);
  }
}

}  // namespace bench
