// How the general heap divides its arena. A free is given only a pointer, yet must find the block's
// size and its free neighbours in constant time, and must notice a pointer that is not a block.
//
// So the arena is a sequence of spans: contiguous ranges, free or in use, each preceded by an
// 8-byte header with its size, its flags and a checksum. A free span also ends in a footer that
// repeats its size, so that the next span can find its start. These are Knuth's boundary tags.
// doc/internals/general-heap.md has a figure.
//
// The free lists and all counts can be rebuilt from the headers' sizes and their flags `is_free`
// and `is_internal`. Each split or merge takes effect in one store to a header. So the child of a
// fork can walk the whole arena, wherever another thread of the parent was interrupted.
#pragma once

#include <hardcap/heap/misuse.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// The callback through which the algorithm reports a bad pointer or damaged bookkeeping to the heap
// that owns it. Only that heap knows the mutex and the name to report.
struct misuse_handler {
  [[noreturn, gnu::cold]] void operator()(misuse kind, const void* pointer) const noexcept {
    abort_on_misuse(heap, kind, pointer);
    __builtin_unreachable();
  }

  // Releases the heap's mutex, and aborts.
  void (*abort_on_misuse)(void* heap, misuse kind, const void* pointer) noexcept;
  void* heap;
};

// A number that differs for each heap and enters each header's checksum. Without it, a heap would
// accept the headers of a heap nested in one of its blocks, or of an earlier heap in the same
// memory. It is one more than a multiple of four, which span::checksum() relies on.
enum class heap_key : std::uint32_t {};
heap_key new_heap_key() noexcept;

// read_word() and write_word() access a header, footer or link. Those are poisoned, like all memory
// that is not handed out, so a plain access would trip a sanitizer.
template <class T>
T read_word(const void* place) noexcept {
  T value{};
  poisoning::read(static_cast<void*>(&value), __builtin_assume_aligned(place, alignof(T)),
                  sizeof(T));
  return value;
}
template <class T>
void write_word(void* place, T value) noexcept {
  poisoning::write(__builtin_assume_aligned(place, alignof(T)), static_cast<const void*>(&value),
                   sizeof(T));
}

// A view of one span: its address, and a copy of its header as it was when the view was made.
//
// A span's address is that of its contents, just after the header. Its size is the distance to the
// next span's contents, so its last 8 bytes are the next span's header. From the low bits up, a
// header holds the flags, the size and the checksum.
class span {
 public:
  // Each span's address and size are multiples of this, which leaves the low bits for the flags.
  static constexpr std::size_t granule = 16;
  static constexpr std::size_t header_bytes = 8;
  // A free span needs room for two links, its footer and the next header.
  static constexpr std::size_t smallest = 32;
  static constexpr unsigned size_bits = sizeof(std::size_t) == 8 ? 40 : 32;
  // The largest size, which is also the mask of the size in a header. It is a function because a
  // constant would draw GCC's notes on the ARM ABI wherever a span is passed.
  static constexpr std::uint64_t largest() noexcept {
    return (std::uint64_t{1} << size_bits) - granule;
  }

  // `follows_free` says that the previous span is free, and so has a footer. `is_internal` marks a
  // span that the heap uses itself, for a page or a thread cache. Other used spans are the user's.
  enum flag : unsigned { is_free = 1, follows_free = 2, is_internal = 4 };

  // At -Os GCC would make this a call, which takes more code than the one load does.
  [[gnu::always_inline]] explicit span(void* contents) noexcept
      : start_{static_cast<unsigned char*>(contents)},
        header_{narrow<std::size_t>(stored_header())} {}

  // Writes a header. The barriers keep this store in program order with the rest of the update,
  // which is the order that the child of a fork must find.
  static void write(unsigned char* start, std::size_t size, unsigned flags, heap_key key) noexcept {
    compiler_barrier();
    write_word(start - header_bytes, checksum(start, size, key) | size | flags);
    compiler_barrier();
  }

  // Invalidates the header of a span that was merged away, so that a stale pointer to it is caught.
  static void erase(unsigned char* start) noexcept {
    write_word(start - header_bytes, std::uint64_t{0});
  }

  // Changes one flag in memory, but not in this view. The checksum does not include the flags.
  void set(flag which, bool is_set) const noexcept {
    write_word(start_ - header_bytes,
               is_set ? whole_header() | which : whole_header() & ~std::uint64_t{which});
  }

  unsigned char* start() const noexcept { return start_; }
  unsigned char* end() const noexcept { return start_ + size(); }
  std::size_t size() const noexcept { return narrow<std::size_t>(header_ & largest()); }
  std::size_t usable() const noexcept { return size() - header_bytes; }
  unsigned flags() const noexcept { return narrow<unsigned>(header_ % granule); }
  // Whether any of the flags in `which` is set.
  bool has(unsigned which) const noexcept { return (flags() & which) != 0; }
  bool checksum_matches(heap_key key) const noexcept {
    return (whole_header() & ~(largest() + granule - 1)) == checksum(start_, size(), key);
  }

  // Reads the previous span's footer, which exists only if this span has `follows_free`.
  std::size_t size_before() const noexcept { return read_word<std::size_t>(start_ - granule); }
  static void write_size_before(unsigned char* start, std::size_t size) noexcept {
    write_word(start - granule, size);
  }

 private:
  std::uint64_t stored_header() const noexcept {
    return read_word<std::uint64_t>(start_ - header_bytes);
  }
  std::uint64_t whole_header() const noexcept {
    return size_bits == 32 ? stored_header() : header_;
  }

  // The header's upper bits, which tie it to its address, its size and its heap. On a 64-bit target
  // 22 of them vary; on a 32-bit one they are the upper word. The key makes the lowest two 01, so
  // memory that is all zeros or all ones never passes as a header.
  static std::uint64_t checksum(const void* start, std::size_t size, heap_key key) noexcept {
    const std::size_t salt = static_cast<std::uint32_t>(key);
    // No bit of the address is lost in a whole word, so it needs no hashing.
    if constexpr (size_bits == 32)
      return std::uint64_t{address_of(start) + size + salt} << size_bits;
    const std::uint64_t mixed = (address_of(start) + std::uint64_t{size} * 3) * 0x9E3779B97F4A7C15U;
    return ((mixed >> 42U << 2U) + salt) << size_bits;
  }

  unsigned char* start_;
  // On a 32-bit target this copy lacks the checksum, so that a span fits in two registers.
  std::size_t header_;
};

// The span that good_fit is asked for. The size includes a header.
struct span_request {
  std::size_t size;
  // For a user's span this applies to the address. For an internal span it applies to the offset in
  // the arena, so that the layout does not depend on where the arena lies.
  std::size_t alignment;
  bool is_internal = false;
};

// The memory that a heap's spans fill. The first span's header lies just before `start`. The last 8
// bytes hold a sentinel: the header of an internal span of size zero, with which nothing merges.
struct span_arena {
  bool contains(const void* pointer) const noexcept { return offset_from(start, pointer) < bytes; }
  unsigned char* end() const noexcept { return start + bytes; }

  unsigned char* start;
  std::size_t bytes;
  misuse_handler reject;
  heap_key key = new_heap_key();
};

}  // namespace hardcap::detail
