// What dll.cpp exports.
#pragma once

#include <hardcap/block.hpp>

using cached_pool = hardcap::bounded_block_resource<256, 64, hardcap::thread_cached<2, 16>>;

struct dll_functions {
  bool (*allocates)();
  // What an inert_if_unwatched scope in the DLL counts of one `new` there, or -1 if it is inert.
  int (*count_in_scope)();
  bool (*allocates_from)(cached_pool& pool);
  bool (*allocates_from_own_pool)();
};
