#pragma once

#include <hardcap/block/block_heap.hpp>
#include <hardcap/block/borrowed_memory.hpp>

namespace hardcap {

/// The buffer in which a pool has exactly `count` blocks, at any address. Zero if no pool can.
template <class Policy = thread_safe>
constexpr std::size_t block_buffer_size(std::size_t count, std::size_t block_size) noexcept {
  return detail::buffer_size<detail::block_heap<Policy>>({size_class{count, block_size}});
}

/// The same for the bookkeeping alone.
template <class Policy = thread_safe>
constexpr std::size_t block_bookkeeping_size(std::size_t count, std::size_t block_size) noexcept {
  return detail::bookkeeping_size<detail::block_heap<Policy>>({size_class{count, block_size}});
}

/// The pool of bounded_block_resource, in memory of the caller's that outlives it. The constructors
/// write only to the bookkeeping. They throw std::invalid_argument, with the size that is needed,
/// if some memory is null or too small, or the block size is zero.
template <class Policy = thread_safe>
class basic_block_resource final
    : public detail::block_interface<detail::heap_in_borrowed_memory<detail::block_heap<Policy>>> {
 public:
  /// As many blocks as block_buffer_size() allows for `bytes`, whatever the address.
  HARDCAP_DETAIL_AT_CALLER basic_block_resource(void* buffer, std::size_t bytes,
                                                std::size_t block_size)
      : basic_block_resource::block_interface{
            std::in_place, size_class_list{size_class{count_for(bytes, block_size), block_size}},
            detail::memory_range{buffer, bytes}} {}

  /// `blocks` holds nothing else: as many as fit from its first aligned address.
  HARDCAP_DETAIL_AT_CALLER basic_block_resource(void* blocks, std::size_t bytes,
                                                std::size_t block_size, void* bookkeeping,
                                                std::size_t bookkeeping_bytes)
      : basic_block_resource::block_interface{
            std::in_place,
            size_class_list{size_class{count_at(blocks, bytes, block_size), block_size}},
            detail::memory_range{blocks, bytes},
            detail::memory_range{bookkeeping, bookkeeping_bytes}} {}

 private:
  static std::size_t count_for(std::size_t bytes, std::size_t block_size) noexcept {
    return detail::count_within(
        bytes, [=](std::size_t count) { return block_buffer_size<Policy>(count, block_size); });
  }

  static std::size_t count_at(const void* start, std::size_t bytes,
                              std::size_t block_size) noexcept {
    const std::size_t padding =
        detail::padding_for(detail::address_of(start), detail::natural_alignment(block_size));
    const std::size_t room = bytes - std::min(bytes, padding);
    return std::max<std::size_t>(block_size != 0 ? room / block_size : 0, 1);
  }
};

using block_resource = basic_block_resource<>;

}  // namespace hardcap
