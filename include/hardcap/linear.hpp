// Arenas in which allocating moves a cursor and freeing does nothing.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/core.hpp>
#include <hardcap/linear/linear_allocator.hpp>
#include <hardcap/linear/linear_resource.hpp>
#include <hardcap/linear/segment_offset_ptr.hpp>

#include <hardcap/base/restore_macros.hpp>
