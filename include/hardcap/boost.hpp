// hardcap for Boost.Container's containers. Its pmr containers also need Boost's compiled library:
// link Boost::container.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/boost/default_resource_scope.hpp>
#include <hardcap/boost/node_size.hpp>
#include <hardcap/boost/pmr_bridge.hpp>
#include <hardcap/core.hpp>

#if defined(__linux__)
#include <hardcap/boost/shared_allocator.hpp>
// Released programs rely on this header to declare shared_segment too.
#include <hardcap/shared.hpp>
#endif

#include <hardcap/base/restore_macros.hpp>
