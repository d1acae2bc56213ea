#pragma once

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <functional>
#include <future>
#include <vector>

#include "support/child.hpp"

namespace support {

// A thread on a stack of the test's own, so that a later thread can be given the same address, and
// with it the same thread identity.
class own_stack {
 public:
  pthread_t start(std::function<void()> work) {
    work_ = std::move(work);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, memory_.data(), memory_.size());
    pthread_t thread{};
    const auto body = [](void* self) -> void* {
      static_cast<own_stack*>(self)->work_();
      return nullptr;
    };
    child_requires(pthread_create(&thread, &attributes, body, this) == 0);
    return thread;
  }

  // `work` calls its argument where the thread is to stay.
  void start_and_leave(const std::function<void(const std::function<void()>&)>& work) {
    std::promise<void> has_arrived;
    start([&] {
      work([&] {
        has_arrived.set_value();
        for (;;) pause();
      });
    });
    has_arrived.get_future().wait();
  }

  void run(const std::function<void()>& work) { pthread_join(start(work), nullptr); }

  // Overwrites what the last thread has left on the stack first.
  void reuse_for(const std::function<void()>& work) {
    std::fill(memory_.begin(), memory_.end(), 'x');
    run(work);
  }

 private:
  // ThreadSanitizer keeps about a mebibyte of its own on each stack.
  std::vector<char> memory_ = std::vector<char>(4 << 20);
  std::function<void()> work_;
};

}  // namespace support
