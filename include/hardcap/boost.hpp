// Boost.Container interop. Boost's pmr containers also need its compiled library.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/boost/pmr_bridge.hpp>
#include <hardcap/core.hpp>

#if defined(__linux__)
#include <hardcap/boost/shared_allocator.hpp>
// No part of this subject needs the whole of it, but programs get their segments through this
// header.
#include <hardcap/shared.hpp>
#endif

#include <hardcap/base/restore_macros.hpp>
