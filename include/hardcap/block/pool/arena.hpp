// The mapping between a pool's blocks and their addresses.
#pragma once

#include <hardcap/block/size_class_list.hpp>
#include <hardcap/heap/misuse.hpp>

namespace hardcap::detail {

// A size class, with what it takes to divide by its size without a division.
struct block_shape {
  static constexpr std::size_t fixed_count = 0;

  // No blocks.
  constexpr block_shape() noexcept : block_shape{size_class{0, 1}} {}
  constexpr explicit block_shape(size_class of) noexcept
      : size{of.size},
        count{of.count},
        beyond_alignment{0 - natural_alignment(of.size)},
        shift{lowest_bit_index(of.size)},
        inverse{of.size >> shift} {
    // Newton's method, modulo the word. An odd number is its own inverse in the three lowest bits.
    for (const std::size_t odd = inverse; odd * inverse != 1;) inverse *= 2 - odd * inverse;
  }

  constexpr const block_shape& get() const noexcept { return *this; }

  // Beyond `count` unless `offset` is that of a block. Multiplying by the inverse and rotating maps
  // the multiples of the size, and only those, to the small numbers.
  constexpr std::size_t block_at(std::size_t offset) const noexcept {
    constexpr unsigned width = std::numeric_limits<std::size_t>::digits;
    const std::size_t product = offset * inverse;
    return product >> shift % width | product << (0U - shift) % width;
  }

  std::size_t size;
  std::size_t count;
  // The alignment, negated, which is how divides_alignment() uses it.
  std::size_t beyond_alignment;
  // The size is an odd number times 2^shift, and this is the odd number's inverse.
  unsigned shift;
  std::size_t inverse;
};

// The same as constants, which the compiler folds into the code.
template <std::size_t N, std::size_t S>
struct fixed_shape {
  static constexpr std::size_t fixed_count = N;

  constexpr explicit fixed_shape(size_class /*the same*/) noexcept {}

  static constexpr block_shape get() noexcept {
    constexpr block_shape shape{size_class{N, S}};
    return shape;
  }
};

template <class Shape>
class block_arena {
 public:
  block_arena(unsigned char* start, size_class shape) noexcept : start_{start}, shape_{shape} {}

  const unsigned char* start() const noexcept { return start_; }
  std::size_t count() const noexcept { return shape_.get().count; }
  std::size_t size() const noexcept { return shape_.get().size; }
  std::size_t alignment() const noexcept { return 0 - shape_.get().beyond_alignment; }

  bool has_alignment(std::size_t wanted) const noexcept {
    return divides_alignment(wanted, alignment());
  }

  bool owns(const void* pointer) const noexcept {
    return offset_from(start_, pointer) < count() * size();
  }

  void* address(std::size_t block) const noexcept {
    void* pointer = start_ + block * size();
    if (pointer == nullptr) __builtin_unreachable();
    return pointer;
  }

  // Beyond count() unless `pointer` is the start of a block.
  std::size_t block_at(const void* pointer) const noexcept {
    return shape_.get().block_at(offset_from(start_, pointer));
  }

  void set_name(const char* name) noexcept { name_ = name; }

  // For a pointer that is no live block.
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
  const char* name_ = nullptr;
};

}  // namespace hardcap::detail
