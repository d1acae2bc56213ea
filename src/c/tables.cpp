// A resource as a C allocator.
#include <hardcap/c.h>

#include <hardcap/global_new.hpp>

namespace hardcap {
namespace {

resource& target(void* context) noexcept { return *static_cast<resource*>(context); }

std::size_t alignment_of(hardcap_layout layout) noexcept {
  return hardcap_make_layout(layout.size, layout.alignment).alignment;
}

void* allocate(void* context, hardcap_layout layout, bool zeroed) noexcept {
  return zeroed ? target(context).try_allocate_zeroed(layout.size, alignment_of(layout))
                : target(context).try_allocate(layout.size, alignment_of(layout));
}

void* reallocate(void* context, void* block, hardcap_layout old_layout, hardcap_layout new_layout,
                 bool may_move, bool zero_tail) noexcept {
  return target(context).try_reallocate(block, old_layout.size, new_layout.size,
                                        alignment_of(new_layout), {may_move, zero_tail});
}

void deallocate(void* context, void* block, hardcap_layout layout) noexcept {
  if (block != nullptr) target(context).deallocate(block, layout.size, alignment_of(layout));
}

hardcap_capabilities describe(void* context) noexcept {
  const capabilities caps = target(context).caps();
  return {caps.thread_safe, caps.lock_free, caps.deterministic, caps.supports_zeroed};
}

bool scope_admits(hardcap_layout layout) noexcept {
  detail::request wanted{layout.size, alignment_of(layout)};
  if (detail::scope_admits(wanted)) return true;
  detail::announced(wanted, nullptr);
  return false;
}

constexpr hardcap_allocator_table resource_table{&allocate, &reallocate, &deallocate, &describe};

constexpr hardcap_allocator_table global_table{
    [](void* context, hardcap_layout layout, bool zeroed) noexcept {
      return scope_admits(layout) ? allocate(context, layout, zeroed) : nullptr;
    },
    [](void* context, void* block, hardcap_layout old_layout, hardcap_layout new_layout,
       bool may_move, bool zero_tail) noexcept {
      return scope_admits(new_layout)
                 ? reallocate(context, block, old_layout, new_layout, may_move, zero_tail)
                 : nullptr;
    },
    [](void* context, void* block, hardcap_layout layout) noexcept {
      if (block != nullptr) detail::scope_admits_free(block, nullptr);
      deallocate(context, block, layout);
    },
    &describe};

}  // namespace

hardcap_allocator to_c_allocator(resource& source) noexcept { return {&source, &resource_table}; }

}  // namespace hardcap

hardcap_allocator hardcap_global_allocator() {
  return {&hardcap::global_resource(), &hardcap::global_table};
}
