#pragma once

#include <hardcap/buddy/local_storage.hpp>

namespace hardcap {

/// A binary buddy heap in a caller's buffer, of any address and size. The buffer also holds one
/// byte of bookkeeping for each smallest block, and must outlive the resource.
/// `Lock` is thread_safe, single_threaded, or any type with lock() and unlock().
template <class Lock = thread_safe>
class basic_buddy_resource final
    : public detail::local_buddy_interface<detail::buddy_buffer, Lock> {
 public:
  /// Throws std::invalid_argument if the buffer is null or cannot hold one block, or if `min_block`
  /// is not a power of two from 16. Linear in `bytes / min_block`.
  HARDCAP_DETAIL_AT_CALLER basic_buddy_resource(void* buffer, std::size_t bytes,
                                                std::size_t min_block = 16)
      : detail::local_buddy_interface<detail::buddy_buffer, Lock>{
            std::in_place, detail::buddy_buffer{buffer, bytes, min_block}} {}
};

using buddy_resource = basic_buddy_resource<>;

/// A buddy heap with `Bytes` of capacity inside the object. The bookkeeping comes on top.
template <std::size_t Bytes, class Lock = thread_safe, std::size_t MinBlock = 16>
class static_buddy_resource final
    : public detail::local_buddy_interface<detail::buddy_array<Bytes, MinBlock>, Lock> {
 public:
  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  static_buddy_resource() noexcept {}
};

}  // namespace hardcap
