// Builds the worst states of the pools, and counts each call in them on its own.
#include <memory>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include <hardcap/block.hpp>

#include "worst_case.hpp"

namespace {

template <class Pool>
class probe {
 public:
  // Earlier threads take the first shards, so that a search begins in the middle of the pool.
  probe(std::string name, std::size_t earlier_threads) : name_{std::move(name)} {
    if (earlier_threads != 0) take_shards(earlier_threads);
  }

  void run() {
    // The first call on a thread also looks for a cache slot.
    give(take("first call"), "first call");
    give(take("empty"), "empty");
    // The last blocks of a new pool raise the peak and close every level.
    for (std::size_t at = 0; at < count; ++at)
      blocks_[at] = take(at + 70 < count ? nullptr : "filling");
    for (int call = 0; call < 3; ++call) take("full and refusing");

    // One free block waits beside the bitmap, so it takes more to reach the bitmap's far end.
    for (const std::size_t free_blocks : {1U, 2U, 200U}) {
      replace("free blocks at the far end", free_blocks,
              [](std::size_t at) { return count - 1 - at; });
    }
    replace("one free block in each leaf", count / 32,
            [](std::size_t at) { return count - 1 - 32 * at; });
    replace("alternating", count / 2, [](std::size_t at) { return 2 * at; });

    std::minstd_rand random{1};
    for (std::size_t step = 0; step < 300'000; ++step) {
      const std::size_t first = random() % count;
      const std::size_t stride = 1 + random() % (count / 4);
      replace(step < 299'900 ? nullptr : "after long churn", 3,
              [=](std::size_t at) { return (first + at * stride) % count; });
    }
    take("full and refusing");
  }

 private:
  static constexpr std::size_t count = Pool::block_count;

  // Nested, since a thread that has ended leaves its identity to the next.
  void take_shards(std::size_t threads) {
    std::thread{[&] {
      void* block = heap_->allocate(16);
      if (threads > 1) take_shards(threads - 1);
      heap_->deallocate(block, 16);
    }}.join();
  }

  // Frees `many` blocks and takes them again. Of a long run, only the two ends are counted.
  template <class Position>
  void replace(const char* state, std::size_t many, Position position) {
    const auto counted = [=](std::size_t at) {
      return at < 140 || at + 70 >= many ? state : nullptr;
    };
    for (std::size_t at = 0; at < many; ++at) give(blocks_[position(at)], counted(at));
    for (std::size_t at = 0; at < many; ++at) blocks_[position(at)] = take(counted(at));
  }

  void* take(const char* state) {
    void* block = nullptr;
    const bool is_full = held_ == count;
    measure(state, "allocate", [&](hardcap::resource& heap) {
      block = is_full ? heap.try_allocate(16) : heap.allocate(16);
    });
    held_ += is_full ? 0 : 1;
    return block;
  }

  void give(void* block, const char* state) {
    measure(state, "free", [&](hardcap::resource& heap) { heap.deallocate(block, 16); });
    --held_;
  }

  template <class Call>
  void measure(const char* state, const char* operation, Call call) {
    if (state == nullptr) return call(*heap_);
    const std::string label = name_ + "|" + std::to_string(count) + "|" + state + "|" + operation;
    counting(label, [&] { call(*heap_); });
  }

  std::string name_;
  std::unique_ptr<Pool> pool_ = std::make_unique<Pool>();
  // Volatile, so that each call is a virtual one, as it is from a container.
  hardcap::resource* volatile heap_ = pool_.get();
  std::vector<void*> blocks_ = std::vector<void*>(count);
  std::size_t held_ = 0;
};

template <class Policy>
void probe_sizes(const char* name) {
  // Each on a new thread, so that its first call is one.
  const auto run = [](auto&& each) { std::thread{[&] { each.run(); }}.join(); };
  run(probe<hardcap::bounded_block_resource<1 << 10, 16, Policy>>{name, 0});
  run(probe<hardcap::bounded_block_resource<1 << 20, 16, Policy>>{name, 0});
  if constexpr (std::is_same_v<Policy, hardcap::thread_safe>)
    probe<hardcap::bounded_block_resource<1 << 20, 16, Policy>>{name, 2}.run();
}

}  // namespace

int main() {
  probe_sizes<hardcap::thread_safe>("thread_safe");
  probe_sizes<hardcap::single_threaded>("single_threaded");
  probe_sizes<hardcap::thread_cached<>>("thread_cached");
  probe_general_heaps();
}
