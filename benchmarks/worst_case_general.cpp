// Builds the worst states of the general heaps, and counts each call in them on its own.
#include <memory>
#include <random>
#include <vector>

#include <hardcap/general.hpp>

#include "worst_case.hpp"

namespace {

// Calls a general heap, and counts those calls that name a state.
template <class Policy>
class general_probe {
 public:
  general_probe(const std::string& name, std::size_t cap)
      : name_{name + "|" + std::to_string(cap) + "|"},
        buffer_{std::malloc(cap), &std::free},
        general_{buffer_.get(), cap} {
    capacity = general_.stats().capacity_bytes;
  }

  bool take(const char* state, std::size_t bytes, std::size_t alignment = 16) {
    void* block = nullptr;
    const auto call = [&] { block = heap_->try_allocate(bytes, alignment); };
    state != nullptr ? counting(name_ + state + "|allocate", call) : call();
    if (block != nullptr) held.push_back(block);
    return block != nullptr;
  }

  // A block at random.
  void give(const char* state) {
    std::swap(held[random() % held.size()], held.back());
    const auto call = [&] { heap_->deallocate(held.back(), 1); };
    state != nullptr ? counting(name_ + state + "|free", call) : call();
    held.pop_back();
  }

  std::minstd_rand random{1};
  std::vector<void*> held;
  std::size_t capacity = 0;

 private:
  std::string name_;
  std::unique_ptr<void, void (*)(void*)> buffer_;
  hardcap::basic_general_resource<Policy> general_;
  hardcap::resource* volatile heap_ = &general_;
};

// The sizes scale with the cap, so that each heap is filled and left with as many gaps.
void probe_good_fit(std::size_t cap) {
  general_probe<hardcap::thread_safe> heap{"good fit", cap};
  const auto any_size = [&] { return 1 + heap.random() % (cap / 64 >> heap.random() % 8); };
  heap.take("first call", 16);
  while (heap.take(nullptr, any_size())) {
  }
  for (int step = 0; step < 20'000; ++step) {
    const bool is_aligned = step % 2 == 0;
    const char* state = step < 19'000 ? nullptr
                        : is_aligned  ? "aligned, nearly full"
                                      : "nearly full";
    if (!heap.take(state, any_size(), is_aligned ? 32U << heap.random() % 8 : 16))
      for (int count = 0; count < 3; ++count) heap.give(state);
  }
  heap.take("refusing", cap / 2);
}

// Every state is made by calls of random sizes, of which the rare, long ones are counted.
void probe_general(std::size_t cap) {
  general_probe<hardcap::thread_cached<>> heap{"general", cap};
  auto& random = heap.random;
  const auto& held = heap.held;
  const auto take = [&](const char* state, std::size_t bytes) { heap.take(state, bytes); };
  const auto give = [&](const char* state) { heap.give(state); };
  take("first call", 16);
  take("from the cache", 16);
  give("from the cache");
  for (std::size_t bytes = 32; bytes < 4700; bytes += 16) take("a new page", bytes);
  for (int step = 0; step < 600; ++step) take(nullptr, 5000 + random() % 2000);
  for (int step = 0; step < 100; ++step)
    give("large blocks"), take("large blocks", 5000 + random() % 9000);
  while (!held.empty()) give(nullptr);
  for (int step = 0; step < 100'000; ++step) take(nullptr, 16);
  for (int step = 0; step < 3000; ++step) give(step > 2600 ? "a full cache" : nullptr);
  for (std::size_t bytes = 32; bytes < 4700; bytes += bytes / 16 + 16) {
    for (std::size_t step = 0; step < 40'000 / bytes; ++step) take(nullptr, bytes);
  }
  for (std::size_t left = held.size() / 2; left != 0; --left) give(nullptr);
  take("full caches, and refusing", heap.capacity - (1U << 19U));
}

}  // namespace

void probe_general_heaps() {
  for (const std::size_t cap : {1U << 26U, 1U << 30U}) probe_general(cap);
  for (const std::size_t cap : {1U << 16U, 1U << 30U}) probe_good_fit(cap);
}
