#pragma once

#include <boost/interprocess/offset_ptr.hpp>

#include <hardcap/shared/allocator.hpp>

namespace hardcap {

/// Lets Boost.Container's containers live in a shared segment.
template <class T>
using shared_allocator = basic_shared_allocator<T, boost::interprocess::offset_ptr<void>>;

}  // namespace hardcap
