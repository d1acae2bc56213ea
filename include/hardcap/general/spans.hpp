// An arena as a row of spans, each with a header of 8 bytes before it.
//
// The sizes and the `is_free` flags are the heap's truth, from which all else can be rebuilt. Each
// change takes effect in one store, so the child of a fork always finds a whole row.
#pragma once

#include <hardcap/heap/misuse.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

struct misuse_handler {
  [[noreturn, gnu::cold]] void operator()(misuse kind, const void* pointer) const noexcept {
    give_up(heap, kind, pointer);
    __builtin_unreachable();
  }

  // Lets go of the heap's mutex, and aborts.
  void (*give_up)(void* heap, misuse kind, const void* pointer) noexcept;
  void* heap;
};

// Each heap has its own, so that it never takes a header for its own which a heap inside it has
// written, or an earlier heap in the same memory. It is one more than a multiple of four.
enum class heap_key : std::uint32_t {};
heap_key new_heap_key() noexcept;

// The heap's own words are poisoned like all that is not handed out.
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

// A span is named by the address of its contents. Its size reaches up to the next span's contents.
// The header holds, from the low bits up, the flags, the size, and a seal that ties it to its
// address and its heap. That has 22 bits, or the upper word on a 32-bit target.
class span {
 public:
  static constexpr std::size_t granule = 16;
  static constexpr std::size_t header_bytes = 8;
  // A free one holds two links, and its size at the end.
  static constexpr std::size_t smallest = 32;
  static constexpr unsigned size_bits = sizeof(std::size_t) == 8 ? 40 : 32;
  // As a constant, it would draw GCC's notes on the ARM ABI wherever a span is passed.
  static constexpr std::uint64_t largest() noexcept {
    return (std::uint64_t{1} << size_bits) - granule;
  }

  enum flag : unsigned { is_free = 1, follows_free = 2, is_internal = 4 };

  // At -Os GCC would call this, which takes more code than the one load does.
  [[gnu::always_inline]] explicit span(void* contents) noexcept
      : start_{static_cast<unsigned char*>(contents)},
        header_{narrow<std::size_t>(stored_header())} {}

  static void write(unsigned char* start, std::size_t size, unsigned flags, heap_key key) noexcept {
    compiler_barrier();
    write_word(start - header_bytes, seal(start, size, key) | size | flags);
    compiler_barrier();
  }
  static void erase(unsigned char* start) noexcept {
    write_word(start - header_bytes, std::uint64_t{0});
  }
  void set(flag which, bool is_set) const noexcept {
    write_word(start_ - header_bytes,
               is_set ? whole_header() | which : whole_header() & ~std::uint64_t{which});
  }

  unsigned char* start() const noexcept { return start_; }
  unsigned char* end() const noexcept { return start_ + size(); }
  std::size_t size() const noexcept { return narrow<std::size_t>(header_ & largest()); }
  std::size_t usable() const noexcept { return size() - header_bytes; }
  unsigned flags() const noexcept { return narrow<unsigned>(header_ % granule); }
  // Any of these flags.
  bool has(unsigned which) const noexcept { return (flags() & which) != 0; }
  bool is_sealed(heap_key key) const noexcept {
    return (whole_header() & ~(largest() + granule - 1)) == seal(start_, size(), key);
  }

  // Only after a free span.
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

  // Never zero, and never all ones.
  static std::uint64_t seal(const void* start, std::size_t size, heap_key key) noexcept {
    const std::size_t salt = static_cast<std::uint32_t>(key);
    // A whole word needs no mixing.
    if constexpr (size_bits == 32)
      return std::uint64_t{address_of(start) + size + salt} << size_bits;
    const std::uint64_t mixed = (address_of(start) + std::uint64_t{size} * 3) * 0x9E3779B97F4A7C15U;
    return ((mixed >> 42U << 2U) + salt) << size_bits;
  }

  unsigned char* start_;
  // On a 32-bit target without the seal, so that a span fits two registers.
  std::size_t header_;
};

struct span_request {
  std::size_t size;
  // The user's spans are aligned in memory, and the heap's own from the start of the arena.
  std::size_t alignment;
  bool is_internal = false;
};

// Where a heap's spans lie. The first header is just before `start`, and the last 8 bytes hold one
// that ends the row.
struct span_arena {
  bool contains(const void* pointer) const noexcept { return offset_from(start, pointer) < bytes; }
  unsigned char* end() const noexcept { return start + bytes; }

  unsigned char* start;
  std::size_t bytes;
  misuse_handler reject;
  heap_key key = new_heap_key();
};

}  // namespace hardcap::detail
