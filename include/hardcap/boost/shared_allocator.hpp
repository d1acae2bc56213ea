// The allocator for Boost.Container's containers in shared memory.
#pragma once

#include <boost/interprocess/offset_ptr.hpp>

#include <hardcap/shared/allocator.hpp>

namespace hardcap {

/// An allocator that lets Boost.Container's containers live in a `shared_segment`, which each
/// process may map at another address. It converts from a shared buddy heap, arena or pool.
///
/// Failure: throws `allocation_failure` when that heap refuses.
/// Cost: that of the heap.
/// Threads: any thread of any process may allocate; the container needs its own synchronisation.
///
/// @code
/// auto segment = hardcap::shared_segment::anonymous(1 << 16);
/// hardcap::shared_buddy_resource shared{segment};
/// boost::container::vector<int, hardcap::shared_allocator<int>> items{shared};
/// items.push_back(42);
/// @endcode
template <class T>
using shared_allocator = basic_shared_allocator<T, boost::interprocess::offset_ptr<void>>;

}  // namespace hardcap
