// The function tables through which C code calls a resource. The `context` of each call is the
// resource.
//
// There are two tables. With `IsGlobal`, the resource is the global heap, and calls obey the
// thread's forbid_allocation scopes, as `new` does. Those scopes do not apply to any other
// resource.
#include <hardcap/c.h>

#include <hardcap/global_new.hpp>

namespace hardcap {
namespace {

resource& target(void* context) noexcept { return *static_cast<resource*>(context); }

// The layout's alignment, raised to at least a pointer's. C code may have filled the struct by
// hand.
std::size_t alignment_of(hardcap_layout layout) noexcept {
  return hardcap_make_layout(layout.size, layout.alignment).alignment;
}

// Serves an allocation or a resize. An allocation is a resize of a null block.
template <bool IsGlobal>
void* serve(void* context, detail::resize_request wanted) noexcept {
  if (IsGlobal && !detail::scope_admits(wanted)) return detail::finish_request(wanted, nullptr);
  // A scope that only reports lets the request through, but has left its refusal in the outcome.
  wanted.outcome = {};
  return detail::try_resize(target(context), wanted);
}

template <bool IsGlobal>
void* allocate(void* context, hardcap_layout layout, bool zeroed) noexcept {
  return serve<IsGlobal>(
      context,
      {{layout.size, alignment_of(layout), HARDCAP_DETAIL_CALLER}, nullptr, 0, true, zeroed});
}

template <bool IsGlobal>
void* reallocate(void* context, void* block, hardcap_layout old_layout, hardcap_layout new_layout,
                 bool may_move, bool zero_tail) noexcept {
  return serve<IsGlobal>(context,
                         {{new_layout.size, alignment_of(new_layout), HARDCAP_DETAIL_CALLER},
                          block,
                          old_layout.size,
                          may_move,
                          zero_tail});
}

template <bool IsGlobal>
void deallocate(void* context, void* block, hardcap_layout layout) noexcept {
  if (block == nullptr) return;
  if (IsGlobal) detail::scope_admits_free(block, HARDCAP_DETAIL_CALLER);
  detail::access::release(target(context), block, layout.size, alignment_of(layout),
                          HARDCAP_DETAIL_CALLER);
}

hardcap_capabilities describe(void* context) noexcept {
  const capabilities caps = target(context).caps();
  return {caps.thread_safe, caps.lock_free, caps.deterministic, caps.supports_zeroed};
}

template <bool IsGlobal>
constexpr hardcap_allocator_table c_table{&allocate<IsGlobal>, &reallocate<IsGlobal>,
                                          &deallocate<IsGlobal>, &describe};

}  // namespace

hardcap_allocator to_c_allocator(resource& source) noexcept { return {&source, &c_table<false>}; }

}  // namespace hardcap

hardcap_allocator hardcap_global_allocator() {
  return {&hardcap::global_resource(), &hardcap::c_table<true>};
}
