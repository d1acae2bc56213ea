// The parts of a resource's constructor, lock() and destructor that are not inlined.
#include <hardcap/heap/access.hpp>

namespace hardcap {

void detail::abort_as_destroyed(const void* caller) noexcept {
  abort_with(wording("E50",
                     "a resource was used after its destructor. Construct it before whatever uses "
                     "it, or never destroy it."),
             caller);
}

// An empty base shares its address with the memory_resource, so `this` is the right place. The asm
// statements keep the compiler from dropping a store to an object whose lifetime is over.
detail::death_marker::~death_marker() {
  void* place = this;
  __asm__ __volatile__("" : "+r"(place) : : "memory");
  ::new (place) dead_resource;
  __asm__ __volatile__("" : : "r"(place) : "memory");
}

#if !HARDCAP_DETAIL_THREADS
void detail::deletable::abort_without_deleter() noexcept {
  abort_with(wording("E83", "an object from ::new needs ::delete."), HARDCAP_DETAIL_CALLER);
}
#endif

detail::lock_check* resource::find_lock_check() noexcept {
  detail::compiler_barrier();
  return detail::current_lock_check::get();
}

void resource::abort_as_dead(const void* caller) const noexcept {
  if (caller == nullptr) caller = HARDCAP_DETAIL_CALLER;
  if (lifetime_.load(std::memory_order_relaxed) != lifetime::unconstructed)
    detail::abort_as_destroyed(caller);
  detail::abort_with(detail::wording("E51",
                                     "a resource was used before its constructor. Make it a static "
                                     "variable of a function, which is constructed on first use."),
                     caller);
}

// The check comes first, so that the failure handler can still allocate.
void resource::check_and_lock(on_violation reaction, waivers waiver_rule) noexcept {
  const void* const caller = HARDCAP_DETAIL_CALLER;
  if (alive(caller).lock_check_ != nullptr) lock_check_->run(*lock_check_, *this, reaction, caller);
  do_lock(reaction, waiver_rule);
}

}  // namespace hardcap
