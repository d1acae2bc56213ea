#pragma once

#include <hardcap/core/aligned_bytes.hpp>
#include <hardcap/general/general_heap.hpp>

namespace hardcap {
namespace detail {

class general_face : public heap_resource<general_heap>, public resident_memory<general_face> {
 public:
  /// Whether `pointer` lies in the arena, allocated or not. Constant time; takes no lock.
  bool owns(const void* pointer) const noexcept { return observed().owns(pointer); }

  /// How many bytes of a live block may be used. Aborts for any other pointer. Constant time.
  std::size_t usable_size(const void* pointer) const noexcept {
    const std::size_t bytes = observed().usable_size(pointer);
    marks::resize(pointer, bytes, bytes);
    return bytes;
  }

  /// True if the whole structure is sound. Linear in the number of pages and large blocks.
  bool check_integrity() const noexcept { return observed().check_integrity(); }

  /// The most bytes of free blocks that one other thread's caches can keep from a caller.
  std::size_t max_held_back_per_thread() const noexcept {
    return observed().held_back_by_a_thread();
  }

 protected:
  explicit general_face(memory_range aligned) noexcept : heap_resource{std::in_place, aligned} {}

 private:
  friend resident_memory<general_face>;
  memory_range memory() noexcept { return heap().memory(); }
};

inline memory_range general_memory(void* buffer, std::size_t bytes) {
  if (buffer == nullptr) reject_argument(text{} << "hardcap: the general heap's buffer is null.");
  if (bytes < smallest_general_heap ||
      bytes > std::min<std::uint64_t>(std::uint64_t{span::largest}, size_max / 2)) {
    reject_argument(text{} << "hardcap: a general heap cannot have " << bytes
                           << " bytes. It takes from " << smallest_general_heap
                           << " bytes to a terabyte.");
  }
  const std::size_t padding = padding_for(address_of(buffer), span::granule);
  return {static_cast<char*>(buffer) + padding, (bytes - padding) / span::granule * span::granule};
}

// Less the rest of the object, so that the whole stays within the cap.
template <std::size_t Bytes>
struct general_storage {
  static_assert(Bytes >= 2 * smallest_general_heap,
                "hardcap: a static general heap needs at least 32 KiB");
  static constexpr std::size_t size =
      (std::max(Bytes, 2 * smallest_general_heap) - sizeof(general_face)) / cache_line * cache_line;

  aligned_bytes<size, cache_line> bytes;
};

}  // namespace detail

/// Any size and alignment, from a caller's buffer that also holds the bookkeeping and outlives the
/// resource. Any thread may call, but no signal handler. Each call takes a bounded number of steps.
/// Freeing a block twice, or a pointer that is not the start of a block, aborts.
class general_resource final : public detail::general_face {
 public:
  /// Writes a few kilobytes, whatever `bytes` is. Throws std::invalid_argument if the buffer is
  /// null or under 16 KiB.
  general_resource(void* buffer, std::size_t bytes)
      : general_face{detail::general_memory(buffer, bytes)} {}
};

/// The same inside the object, which is no larger than `Bytes`.
template <std::size_t Bytes>
class static_general_resource final : public detail::general_face {
  using storage = detail::general_storage<Bytes>;

 public:
  // The heap sets up the storage, which has no constructor of its own.
  static_general_resource() noexcept : general_face{{&storage_, storage::size}} {}

 private:
  storage storage_;
};

}  // namespace hardcap
