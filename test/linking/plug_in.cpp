// A plug-in that uses every policy, has large thread-locals, and hides all of hardcap's symbols.
#include <hardcap/global_new.hpp>

#include "linking/plug_in.hpp"
#include "support/actions.hpp"

namespace {

using hardcap::blocks;
using support::require;

cached_pool own_cached;
hardcap::bounded_block_resource<4096, 64> own_shared;
hardcap::basic_size_class_resource<hardcap::thread_cached<>, blocks<4096, 32>, blocks<4096, 64>>
    own_classes;
hardcap::static_buddy_resource<4096> own_buddy;
hardcap::static_general_resource<1 << 18> own_general;
hardcap::static_linear_resource<4096> own_arena;
hardcap::partitioned_resource<small_pool, small_pool> own_parts;

// More than the loader keeps in reserve for initial-exec variables.
thread_local std::array<volatile char, 4096> scratch;

}  // namespace

extern "C" {

void entry_use_pools() {
  const hardcap::integrity_scope scope{hardcap::integrity_level::safety_critical};
  for (hardcap::resource* heap :
       std::array<hardcap::resource*, 7>{&own_cached, &own_shared, &own_classes, &own_buddy,
                                         &own_general, &own_arena, &own_parts}) {
    heap->deallocate(heap->allocate(8), 8);
    require(heap->try_allocate(1 << 20) == nullptr);
  }
  hardcap::segment_base<shared_tag>::get();
}

void entry_use_thread_locals() { scratch[0] = 1; }

// All of them, unless the cache of an ended thread was lost.
void entry_take_every_block() {
  std::size_t count = 0;
  while (own_cached.try_allocate(8) != nullptr) ++count;
  require(count == cached_pool::block_count);
}

void entry_churn(cached_pool& pool, long owner) { churn(pool, owner); }

bool entry_scope_sees_a_stray() {
  const hardcap::forbid_allocation scope{hardcap::on_violation::throw_error};
  return support::kept(new (std::nothrow) int) == nullptr && scope.violation_count() == 1;
}

bool entry_is_critical() {
  return own_parts.partition<hardcap::integrity_level::safety_critical>().owns(
      own_parts.allocate(8));
}

void* entry_allocate_critically(hardcap::resource& heap) {
  const hardcap::integrity_scope scope{hardcap::integrity_level::safety_critical};
  return heap.allocate(8);
}

void* entry_base() { return hardcap::segment_base<shared_tag>::get(); }
void entry_set_base(void* base) { hardcap::segment_base<shared_tag>::set(base); }
void* entry_local_base() { return hardcap::segment_base<local_tag>::get(); }

void entry_install_handler() {
  hardcap::set_failure_handler([](const hardcap::allocation_failure&) { std::_Exit(42); });
}
}
