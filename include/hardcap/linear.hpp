// Linear arenas, also called bump allocators: allocating advances a cursor, freeing does nothing,
// and `reset()` frees everything. Use `linear_resource` over a buffer of your own, or
// `static_linear_resource`, which contains its memory. `linear_allocator` adds typed calls, and
// handles that stay valid when the memory moves.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/core.hpp>
#include <hardcap/linear/linear_allocator.hpp>
#include <hardcap/linear/linear_resource.hpp>
#include <hardcap/linear/segment_offset_ptr.hpp>

#include <hardcap/base/restore_macros.hpp>
