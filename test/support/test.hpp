// What every Boost.Test file here needs.
#pragma once

#include <cstring>
#include <memory>
#include <sstream>
#include <thread>

#include <boost/test/unit_test.hpp>

#include <hardcap/hardcap.hpp>

#include "support/child.hpp"
#include "support/model.hpp"
#include "support/skip.hpp"
#include "support/waiting.hpp"

namespace support {

// The message of the refusal that `action` ends in, if it has that reason.
template <class Action>
verdict refuses(hardcap::failure_reason reason, const std::string& part, Action action) {
  try {
    action();
  } catch (const hardcap::allocation_failure& failure) {
    verdict result{failure.reason() == reason && contains(failure.what(), part)};
    result.message() << "reason " << static_cast<int>(failure.reason()) << ": " << failure.what();
    return result;
  }
  verdict result{false};
  result.message() << "nothing was refused";
  return result;
}

inline verdict refuses(hardcap::failure_reason reason, const std::string& part,
                       std::pmr::memory_resource& heap, std::size_t bytes,
                       std::size_t alignment = alignof(std::max_align_t)) {
  return refuses(reason, part, [&] { static_cast<void>(heap.allocate(bytes, alignment)); });
}

// Allocates until the resource refuses.
inline std::vector<void*> exhaust(hardcap::resource& heap, std::size_t bytes,
                                  std::size_t alignment = 1) {
  std::vector<void*> blocks;
  while (void* block = heap.try_allocate(bytes, alignment)) blocks.push_back(block);
  return blocks;
}

inline void free_all(hardcap::resource& heap, const std::vector<void*>& blocks, std::size_t bytes,
                     std::size_t alignment = 1) {
  for (void* block : blocks) heap.deallocate(block, bytes, alignment);
}

using words = std::vector<std::string>;

inline words operator+(words left, const words& right) {
  left.insert(left.end(), right.begin(), right.end());
  return left;
}

inline std::size_t count_of(const std::string& part, const std::string& text) {
  std::size_t count = 0;
  for (std::size_t at = 0; (at = text.find(part, at)) != std::string::npos; ++at) ++count;
  return count;
}

inline char* bytes_of(void* block) { return static_cast<char*>(block); }

template <class T>
std::string printed(const T& value) {
  std::ostringstream text;
  text << value;
  return text.str();
}

inline void on_threads(unsigned count, const std::function<void(unsigned)>& work) {
  std::vector<std::thread> threads;
  threads.reserve(count);
  for (unsigned index = 0; index < count; ++index) threads.emplace_back(work, index);
  for (std::thread& thread : threads) thread.join();
}

}  // namespace support

// Tests read better without these prefixes.
using namespace hardcap;  // NOLINT(google-build-using-namespace,google-global-names-in-headers)
using namespace support;  // NOLINT(google-build-using-namespace,google-global-names-in-headers)
