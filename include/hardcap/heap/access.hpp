// The library's way to a resource's private functions. Wrappers and the global heap use it to pass
// a request on, so that only the outermost layer reports or throws.
#pragma once

#include <hardcap/core/resource.hpp>
#include <hardcap/heap/request.hpp>

namespace hardcap::detail {

// The size and alignment that free() and an unsized `delete` pass, since they are told neither.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t unknown_size = size_max;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t unknown_alignment = 0;

// A check that lock() runs first. The global heap uses it to make sure that no module's `new`
// bypasses it. A resource keeps the check that is current_lock_check while it is constructed, so
// the check applies to the global heap and to each of its parts.
struct lock_check {
  void (*run)(lock_check& self, resource& locked, on_violation reaction,
              const void* caller) noexcept;
};
using current_lock_check = thread_variable<lock_check*, variable_number::lock_check>;

// Carries out try_reallocate(). With a null block, that is try_allocate() or try_allocate_zeroed().
void* try_resize(resource& target, resize_request wanted) noexcept;

struct access {
  // attempt() and reallocate() note a refusal in `wanted`, and neither report nor throw.
  static void* attempt(resource& target, request& wanted) noexcept {
    return target.alive(wanted.caller).do_attempt(wanted);
  }
  static void* reallocate(resource& target, resize_request& wanted) noexcept {
    byte_mover::link();
    return target.alive(wanted.caller).do_reallocate(wanted);
  }
  static void release(resource& target, void* pointer, std::size_t bytes, std::size_t alignment,
                      const void* caller) noexcept {
    target.alive(caller).do_release(pointer, bytes, alignment, caller);
  }
  // Returns unknown_size if the resource keeps no sizes.
  static std::size_t usable_size(const resource& target, const void* pointer,
                                 const void* caller) noexcept {
    return target.do_usable_size(pointer, caller);
  }
  static void notify(resource& target, process_event event) noexcept { target.do_notify(event); }

  // Locks without the lock_check. For a resource that locks its parts, and has run the check once.
  static void lock(resource& target, on_violation reaction, waivers waiver_rule) noexcept {
    target.do_lock(reaction, waiver_rule);
  }
  static void count_violation(resource& target) noexcept { target.do_count_violation(); }
  [[gnu::always_inline]] static void require_alive(const resource& target) noexcept {
    target.alive();
  }

  template <class Resource>
  HARDCAP_DETAIL_INLINE static void* allocate_fast(Resource& target, std::size_t bytes,
                                                   std::size_t alignment) noexcept {
    return target.allocate_fast(bytes, alignment);
  }

  template <class Resource>
  static void* allocate_zeroed(Resource& target, std::size_t bytes) noexcept {
    return target.allocate_zeroed(bytes);
  }

  template <class Resource>
  static auto& heap(Resource& target) noexcept {
    return target.heap_;
  }
};

template <class Resource>
using heap_of = std::remove_reference_t<decltype(access::heap(std::declval<Resource&>()))>;

// Whether a concrete resource can tell a block's size from its address.
template <class Resource>
inline constexpr bool knows_sizes = heap_of<Resource>::knows_sizes;

}  // namespace hardcap::detail
