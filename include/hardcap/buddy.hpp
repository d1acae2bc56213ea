// The buddy heap: blocks of any size, rounded up to a power of two, with a proven bound on
// fragmentation. Use `buddy_resource` over a buffer of your own, or `static_buddy_resource`, which
// contains its memory. `buddy_capacity_for` gives the size at which neither can run out.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/buddy/buddy_resource.hpp>
#include <hardcap/buddy/sizing.hpp>
#include <hardcap/core.hpp>

#include <hardcap/base/restore_macros.hpp>
