// To AddressSanitizer and Valgrind an arena is one big valid object, so they would miss a use after
// free or an overrun inside it. The heaps therefore "poison" each byte that is not handed out: they
// tell those tools that the program may not touch it.
#pragma once

#include <cstring>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// AddressSanitizer keeps one shadow byte for each granule of 8 bytes, which says how many of the
// granule's first bytes are usable. Where two blocks share a granule, we poison too little rather
// than too much.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t poison_granule = 8;

// The real poisoning. It finds out at run time whether a tool is watching, so it also works in the
// compiled library, which is rarely built with the program's sanitizer.
struct tool_poisoning {
  static void poison(const void* start, std::size_t bytes) noexcept;
  // Makes bytes usable and defined: for the library's own use of free memory, or to give it up.
  static void unpoison(const void* start, std::size_t bytes) noexcept;
  // Makes exactly these poisoned bytes usable, but undefined until the program writes them.
  static void hand_out(const void* start, std::size_t bytes) noexcept;
  // Makes the first `bytes` of a block usable and poisons the rest, up to `capacity`. Bytes that
  // were usable already stay defined or undefined, as they were.
  static void resize(const void* start, std::size_t bytes, std::size_t capacity) noexcept;
  // How many bytes at `start` are usable, up to `most`.
  static std::size_t usable(const void* start, std::size_t most) noexcept;
  // Copy from and to memory that may be poisoned, without a complaint from the tool.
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

// The heaps in the headers choose at compile time, so an ordinary build pays nothing.
#if HARDCAP_DETAIL_ASAN || defined(HARDCAP_VALGRIND)
using poisoning = tool_poisoning;
#else
using poisoning = no_poisoning;
#endif

// Returns `block`, after making its first `bytes` usable if it is not null.
template <class Poisoning = poisoning>
void* handed_out(void* block, std::size_t bytes) noexcept {
  if (block != nullptr) Poisoning::hand_out(block, bytes);
  return block;
}

// Keeps an arena poisoned while its heap lives. Poisoning touches none of its pages.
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
