#pragma once

#include <hardcap/block/borrowed_memory.hpp>
#include <hardcap/block/size_class_heap.hpp>

namespace hardcap {

/// The buffer that holds these classes and their bookkeeping, at any address. Zero for a wrong
/// list.
template <class Policy = thread_safe>
constexpr std::size_t block_buffer_size(size_class_list listed) noexcept {
  return detail::buffer_size<detail::size_class_heap<Policy>>(listed);
}

/// The same for the bookkeeping alone. The blocks need the difference.
template <class Policy = thread_safe>
constexpr std::size_t block_bookkeeping_size(size_class_list listed) noexcept {
  return detail::bookkeeping_size<detail::size_class_heap<Policy>>(listed);
}

/// The pools of basic_size_class_resource, in memory of the caller's that outlives them. The list
/// need not. The constructors write only to the bookkeeping. They throw std::invalid_argument if
/// the list is wrong, or some memory is null or too small.
template <class Policy = thread_safe>
class basic_block_classes_resource final
    : public detail::size_class_interface<
          detail::heap_in_borrowed_memory<detail::size_class_heap<Policy>>> {
 public:
  HARDCAP_DETAIL_AT_CALLER basic_block_classes_resource(void* buffer, std::size_t bytes,
                                                        size_class_list listed)
      : basic_block_classes_resource::size_class_interface{std::in_place, listed,
                                                           detail::memory_range{buffer, bytes}} {}

  HARDCAP_DETAIL_AT_CALLER basic_block_classes_resource(void* blocks, std::size_t bytes,
                                                        size_class_list listed, void* bookkeeping,
                                                        std::size_t bookkeeping_bytes)
      : basic_block_classes_resource::size_class_interface{
            std::in_place, listed, detail::memory_range{blocks, bytes},
            detail::memory_range{bookkeeping, bookkeeping_bytes}} {}
};

using block_classes_resource = basic_block_classes_resource<>;

}  // namespace hardcap
