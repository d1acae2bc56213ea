// Tells AddressSanitizer and Valgrind which bytes the program may use.
#pragma once

#include <cstring>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// AddressSanitizer keeps one mark for 8 bytes, which says how many of the first are usable. Where
// two blocks share such a granule, the marks err on the side of allowing.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t poison_granule = 8;

// These find out at run time whether a tool is watching, so they also serve the compiled library,
// which is rarely built with the program's sanitizer.
struct tool_poisoning {
  static void poison(const void* start, std::size_t bytes) noexcept;
  // For the library's own use of free memory, and for memory that it gives up.
  static void unpoison(const void* start, std::size_t bytes) noexcept;
  // Exactly these bytes, which were poisoned, become usable and hold no value yet.
  static void hand_out(const void* start, std::size_t bytes) noexcept;
  // A block that has room for `capacity` now has `bytes`. The bytes that stay keep their state.
  static void resize(const void* start, std::size_t bytes, std::size_t capacity) noexcept;
  // How many bytes at `start` are usable, up to `most`.
  static std::size_t usable(const void* start, std::size_t most) noexcept;
  // Reads and writes whatever the marks say.
  static void read(void* to, const void* start, std::size_t bytes) noexcept;
  static void write(void* start, const void* from, std::size_t bytes) noexcept;
};

struct no_poisoning {
  static void poison(const void* /*start*/, std::size_t /*bytes*/) noexcept {}
  static void unpoison(const void* /*start*/, std::size_t /*bytes*/) noexcept {}
  static void hand_out(const void* /*start*/, std::size_t /*bytes*/) noexcept {}
  static void resize(const void* /*start*/, std::size_t /*bytes*/, std::size_t /*room*/) noexcept {}
  static std::size_t usable(const void* /*start*/, std::size_t most) noexcept { return most; }
  static void read(void* to, const void* start, std::size_t bytes) noexcept {
    std::memcpy(to, start, bytes);
  }
  static void write(void* start, const void* from, std::size_t bytes) noexcept {
    std::memcpy(start, from, bytes);
  }
};

// What the heaps in the headers use. An ordinary build contains none of it.
#if HARDCAP_DETAIL_ASAN || defined(HARDCAP_VALGRIND)
using poisoning = tool_poisoning;
#else
using poisoning = no_poisoning;
#endif

template <class Poisoning = poisoning>
void* handed_out(void* block, std::size_t bytes) noexcept {
  if (block != nullptr) Poisoning::hand_out(block, bytes);
  return block;
}

// Keeps an arena poisoned while its heap lives. No page is touched until it is used.
class poisoned_arena : immovable {
 public:
  poisoned_arena(const void* start, std::size_t bytes) noexcept : start_{start}, bytes_{bytes} {
    poisoning::poison(start, bytes);
  }
  ~poisoned_arena() { poisoning::unpoison(start_, bytes_); }

 private:
  const void* start_;
  std::size_t bytes_;
};

}  // namespace hardcap::detail
