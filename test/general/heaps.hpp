// General heaps in dirty buffers, and threads that stay idle beside them.
#pragma once

#include <future>
#include <mutex>
#include <tuple>

#include "support/test.hpp"

template <class Policy = thread_cached<>>
struct heap_of {
  explicit heap_of(std::size_t bytes, std::size_t skew = 0)
      : memory{new unsigned char[bytes + skew]},
        heap{std::memset(&memory[skew], 0xA5, bytes), bytes} {}

  std::unique_ptr<unsigned char[]> memory;  // NOLINT(modernize-avoid-c-arrays)
  basic_general_resource<Policy> heap;
};

using both_heaps = std::tuple<thread_cached<>, thread_safe>;

// Runs on a thread of its own, which has ended afterwards.
inline void apart(const std::function<void()>& work) {
  on_threads(1, [&](unsigned) { work(); });
}

// Has done its work once it is constructed, and keeps its thread until it is destroyed.
class idle_thread {
 public:
  explicit idle_thread(const std::function<void()>& work) {
    std::promise<void> done;
    std::future<void> is_done = done.get_future();
    thread_ = std::thread{[&work, done = std::move(done), end = may_end_.get_future()]() mutable {
      work();
      done.set_value();
      end.wait();
    }};
    is_done.wait();
  }
  idle_thread(const idle_thread&) = delete;
  idle_thread& operator=(const idle_thread&) = delete;
  ~idle_thread() {
    may_end_.set_value();
    thread_.join();
  }

 private:
  std::promise<void> may_end_;
  std::thread thread_;
};

// Takes `count` blocks of mixed sizes, and frees all but each `kept_one_in`th in a random order.
inline std::vector<void*> churn(resource& heap, std::size_t count, unsigned seed,
                                std::size_t kept_one_in = SIZE_MAX) {
  std::minstd_rand random{seed};
  std::vector<void*> taken;
  while (taken.size() < count) taken.push_back(heap.allocate(1 + random() % (16U << random() % 8)));
  std::shuffle(taken.begin(), taken.end(), random);
  const auto kept = static_cast<std::ptrdiff_t>(count / kept_one_in);
  free_all(heap, {taken.begin() + kept, taken.end()}, 1);
  return {taken.begin(), taken.begin() + kept};
}

// The one block that a new heap serves. Asking stats() takes back the caches, so ask it first.
inline std::size_t whole_of(const resource& fresh) { return fresh.stats().largest_free_block; }

inline bool serves(resource& heap, std::size_t bytes) {
  void* block = heap.try_allocate(bytes);
  if (block != nullptr) heap.deallocate(block, bytes);
  return block != nullptr;
}
