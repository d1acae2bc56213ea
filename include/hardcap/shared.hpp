// Memory that several processes share, and the resources that allocate from it: a block pool, a
// buddy heap and a linear arena. Linux only.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/buddy.hpp>
#include <hardcap/linear.hpp>
#include <hardcap/shared/allocator.hpp>
#include <hardcap/shared/resources.hpp>
#include <hardcap/shared/segment.hpp>

#include <hardcap/base/restore_macros.hpp>
