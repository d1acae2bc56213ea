// The heap under c_resource, which forwards each call to an allocator written in C.
#include <hardcap/c.h>

namespace hardcap::detail {
namespace {

// A request for zero bytes asks for one, because a C allocator may answer zero with NULL, which
// would look like a refusal.
hardcap_layout layout_for(std::size_t bytes, std::size_t alignment) noexcept {
  return hardcap_make_layout(std::max<std::size_t>(bytes, 1), alignment);
}

void* refuse(request& wanted) noexcept {
  return wanted.refuse(failure_reason::exhausted,
                       wording("E8", "the C allocator refused. Give it more memory."));
}

}  // namespace

c_heap::c_heap(hardcap_allocator source) noexcept : source_{source} {
  const hardcap_allocator_table* table = source.table;
  if (table == nullptr || table->allocate == nullptr || table->reallocate == nullptr ||
      table->deallocate == nullptr || table->capabilities == nullptr) {
    abort_with(wording("E94", "a C allocator needs a table with all four functions."),
               HARDCAP_DETAIL_CALLER);
  }
}

void* c_heap::allocate(request& wanted) noexcept {
  void* block =
      source_.table->allocate(source_.context, layout_for(wanted.bytes, wanted.alignment), false);
  if (block == nullptr) return refuse(wanted);
  count_allocation(wanted.bytes);
  return block;
}

void c_heap::deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                        const void* /*caller*/) noexcept {
  count_deallocation(bytes);
  source_.table->deallocate(source_.context, pointer, layout_for(bytes, alignment));
}

void* c_heap::reallocate(resize_request& wanted) noexcept {
  void* block = source_.table->reallocate(
      source_.context, wanted.block, layout_for(wanted.old_bytes, wanted.alignment),
      layout_for(wanted.bytes, wanted.alignment), wanted.may_move, false);
  if (block == nullptr) return refuse(wanted);
  count_reallocation(wanted.old_bytes, wanted.bytes, block != wanted.block);
  return block;
}

capabilities c_heap::caps() const noexcept {
  const hardcap_capabilities given = source_.table->capabilities(source_.context);
  return {given.thread_safe, given.lock_free, given.deterministic, true};
}

}  // namespace hardcap::detail
