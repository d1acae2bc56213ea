// An arena as a row of spans, each with a header of 8 bytes before it.
//
// The sizes and the `is_free` flags are the heap's truth, from which all else can be rebuilt. Each
// change takes effect in one store, so the child of a fork always finds a whole row.
#pragma once

#include <hardcap/core/failure.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// Gives up the heap's mutex, and aborts.
struct misuse_handler {
  [[noreturn, gnu::cold]] void operator()(misuse kind, const void* pointer) const noexcept {
    abort_on(kind, pointer, let_go(heap));
  }

  // Returns the heap's name.
  const char* (*let_go)(void* heap) noexcept;
  void* heap;
};

// Each heap has its own, so that it never takes a header for its own which a heap inside it has
// written, or an earlier heap in the same memory.
enum class heap_key : std::uint32_t {};
heap_key new_heap_key() noexcept;

// The heap's own words are poisoned like all that is not handed out.
template <class T>
T read_word(const void* place) noexcept {
  T value{};
  marks::read(static_cast<void*>(&value), place, sizeof(T));
  return value;
}
template <class T>
void write_word(void* place, T value) noexcept {
  marks::write(place, static_cast<const void*>(&value), sizeof(T));
}

// A span is named by the address of its contents. Its size reaches up to the next span's contents.
// The header holds, from the low bits up, the flags, the size, and a seal of 22 bits that ties it
// to its address and its heap.
class span {
 public:
  static constexpr std::size_t granule = 16;
  static constexpr std::size_t header_bytes = 8;
  // A free one holds two links, and its size at the end.
  static constexpr std::size_t smallest = 32;
  static constexpr std::uint64_t largest = (std::uint64_t{1} << 40U) - granule;

  enum flag : unsigned { is_free = 1, follows_free = 2, is_internal = 4 };

  explicit span(void* contents) noexcept
      : start_{static_cast<unsigned char*>(contents)},
        header_{read_word<std::uint64_t>(start_ - header_bytes)} {}

  static void write(unsigned char* start, std::size_t size, unsigned flags, heap_key key) noexcept {
    compiler_barrier();
    write_word(start - header_bytes, seal(start, size, key) | size | flags);
    compiler_barrier();
  }
  static void erase(unsigned char* start) noexcept {
    write_word(start - header_bytes, std::uint64_t{0});
  }
  void set(flag which, bool is_set) const noexcept {
    write_word(start_ - header_bytes, is_set ? header_ | which : header_ & ~std::uint64_t{which});
  }

  unsigned char* start() const noexcept { return start_; }
  unsigned char* end() const noexcept { return start_ + size(); }
  std::size_t size() const noexcept { return narrow<std::size_t>(header_ & largest); }
  std::size_t usable() const noexcept { return size() - header_bytes; }
  unsigned flags() const noexcept { return static_cast<unsigned>(header_ % granule); }
  bool has(flag which) const noexcept { return (header_ & which) != 0; }
  bool is_sealed(heap_key key) const noexcept {
    return (header_ & ~(largest + granule - 1)) == seal(start_, size(), key);
  }

  // Only after a free span.
  std::size_t size_before() const noexcept { return read_word<std::size_t>(start_ - granule); }
  static void write_size_before(unsigned char* start, std::size_t size) noexcept {
    write_word(start - granule, size);
  }

 private:
  // Never zero, and never all ones.
  static std::uint64_t seal(const void* start, std::size_t size, heap_key key) noexcept {
    const std::uint64_t mixed = (address_of(start) + std::uint64_t{size} * 3) * 0x9E3779B97F4A7C15U;
    return (((mixed >> 42U) + static_cast<std::uint32_t>(key)) << 2U | 1U) << 40U;
  }

  unsigned char* start_;
  std::uint64_t header_;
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
