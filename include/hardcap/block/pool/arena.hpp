// Converts between the numbers of a pool's blocks and their addresses.
//
// Every free must turn a pointer into a block number, and notice a pointer that is not the start of
// a block. A division would be slow, so one multiplication and one rotation do both jobs.
//
// A pool's "shape" is its block count and block size.
#pragma once

#include <hardcap/block/size_class_list.hpp>
#include <hardcap/heap/misuse.hpp>

namespace hardcap::detail {

// A shape that is known only at run time, with the constants for dividing by its block size.
struct block_shape {
  // Zero means that the count is not a compile-time constant.
  static constexpr std::size_t fixed_count = 0;

  // The shape of a pool with no blocks.
  constexpr block_shape() noexcept : block_shape{size_class{0, 1}} {}
  constexpr explicit block_shape(size_class of) noexcept
      : size{of.size},
        count{of.count},
        negated_alignment{0 - natural_alignment(of.size)},
        shift{lowest_bit_index(of.size)},
        inverse{of.size >> shift} {
    // Newton's method finds the inverse. An odd number is its own inverse in the three lowest bits,
    // and each step doubles the number of correct bits.
    for (const std::size_t odd = inverse; odd * inverse != 1;) inverse *= 2 - odd * inverse;
  }

  constexpr const block_shape& get() const noexcept { return *this; }

  // The number of the block that starts at `offset`, or at least `count` if no block starts there.
  // Multiplying by the inverse and rotating right maps k * size to k, and every offset that is no
  // multiple of the size to a number above all of those.
  constexpr std::size_t block_at(std::size_t offset) const noexcept {
    constexpr unsigned width = std::numeric_limits<std::size_t>::digits;
    const std::size_t product = offset * inverse;
    return product >> shift % width | product << (0U - shift) % width;
  }

  std::size_t size;
  std::size_t count;
  // The blocks' alignment is stored negated, because divides_alignment() needs it in that form.
  std::size_t negated_alignment;
  // The size is an odd number times 2^shift. `inverse` times that odd number is 1, modulo the range
  // of std::size_t.
  unsigned shift;
  std::size_t inverse;
};

// A shape that is known at compile time. It stores nothing, and the compiler folds its constants
// into the code.
template <std::size_t N, std::size_t S>
struct fixed_shape {
  static constexpr std::size_t fixed_count = N;

  constexpr explicit fixed_shape(size_class /*shape*/) noexcept {}

  static constexpr block_shape get() noexcept {
    constexpr block_shape shape{size_class{N, S}};
    return shape;
  }
};

// The memory that a pool's blocks lie in, which it does not own. `Shape` is block_shape or a
// fixed_shape.
template <class Shape>
class block_arena {
 public:
  static constexpr bool has_fixed_shape = Shape::fixed_count != 0;

  block_arena(unsigned char* start, size_class shape) noexcept : start_{start}, shape_{shape} {}

  const unsigned char* start() const noexcept { return start_; }
  std::size_t count() const noexcept { return shape_.get().count; }
  std::size_t size() const noexcept { return shape_.get().size; }
  std::size_t alignment() const noexcept { return 0 - shape_.get().negated_alignment; }

  bool has_alignment(std::size_t wanted) const noexcept {
    return divides_alignment(wanted, alignment());
  }

  bool owns(const void* pointer) const noexcept {
    return offset_from(start_, pointer) < count() * size();
  }

  void* address(std::size_t block) const noexcept {
    void* pointer = start_ + block * size();
    // This lets the compiler drop the callers' tests for null.
    if (pointer == nullptr) __builtin_unreachable();
    return pointer;
  }

  // The number of the block that starts at `pointer`, or at least count() if none does.
  std::size_t block_at(const void* pointer) const noexcept {
    return shape_.get().block_at(offset_from(start_, pointer));
  }

  void set_name(const char* name) noexcept { name_ = name; }

  // Aborts, for a pointer that is not an allocated block. The report says whether the pointer is to
  // a free block, into the middle of a block, or outside the arena.
  [[noreturn, gnu::cold, gnu::noinline]] void reject(const void* pointer,
                                                     const void* caller) const noexcept {
    abort_on(block_at(pointer) < count() ? wording_of(misuse::double_free)
             : owns(pointer)             ? wording_of(misuse::interior_pointer)
                                         : wording_of(misuse::foreign_pointer),
             pointer, name_, caller);
  }

 private:
  unsigned char* start_;
  Shape shape_;
  // The resource's name, for that report.
  const char* name_ = nullptr;
};

}  // namespace hardcap::detail
