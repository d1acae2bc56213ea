// The parts of a resource that do not depend on its heap.
#include <cstring>

#include <hardcap/heap/heap_resource.hpp>

namespace hardcap {
namespace {

[[noreturn]] void abort_as_destroyed(const void* caller) noexcept {
  detail::abort_with(detail::wording("E50",
                                     "a resource was used after its destructor. Construct it "
                                     "before whatever uses it, or never destroy it."),
                     caller);
}

class destroyed_resource final : public std::pmr::memory_resource HARDCAP_DETAIL_AND_DELETABLE {
  void* do_allocate(std::size_t /*bytes*/, std::size_t /*alignment*/) override {
    abort_as_destroyed(HARDCAP_DETAIL_CALLER);
  }
  void do_deallocate(void* /*block*/, std::size_t /*bytes*/, std::size_t /*alignment*/) override {
    abort_as_destroyed(HARDCAP_DETAIL_CALLER);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }
};

}  // namespace

// An empty base shares its address with the memory_resource. The statement keeps the compiler from
// dropping a store to an object whose life is over.
detail::tombstone::~tombstone() {
  void* place = this;
  __asm__ __volatile__("" : "+r"(place) : : "memory");
  ::new (place) destroyed_resource;
  __asm__ __volatile__("" : : "r"(place) : "memory");
}

#if !HARDCAP_DETAIL_THREADS
void detail::deletable::abort_without_deleter() noexcept {
  abort_with(wording("E83", "an object from ::new needs ::delete."), HARDCAP_DETAIL_CALLER);
}
#endif

void resource::set_name(std::string_view name) noexcept {
  detail::resource_name kept{};
  std::size_t length = std::min(name.size(), kept.size() - 1);
  const auto continues_a_letter = [](char byte) { return (byte & 0xC0) == 0x80; };
  while (length != 0 && length < name.size() && continues_a_letter(name[length])) --length;
  std::copy_n(name.data(), length, kept.data());
  detail::replace_controls(kept.data(), length);
  alive(HARDCAP_DETAIL_CALLER).do_set_name(kept);
}

detail::lock_check* resource::find_lock_check() noexcept {
  detail::compiler_barrier();
  return detail::current_lock_check::get();
}

void resource::abort_as_dead(const void* caller) const noexcept {
  if (caller == nullptr) caller = HARDCAP_DETAIL_CALLER;
  if (life_.load(std::memory_order_relaxed) != life::not_begun) abort_as_destroyed(caller);
  detail::abort_with(detail::wording("E51",
                                     "a resource was used before its constructor. Make it a static "
                                     "variable of a function, which is constructed on first use."),
                     caller);
}

// The check comes first, so that the failure handler can still allocate.
void resource::check_and_lock(on_violation reaction, waivers leave) noexcept {
  const void* const caller = HARDCAP_DETAIL_CALLER;
  if (alive(caller).lock_check_ != nullptr) lock_check_->run(*lock_check_, *this, reaction, caller);
  do_lock(reaction, leave);
}

void* detail::try_resize(resource& target, resize_request wanted) noexcept {
  void* block = announced(wanted, wanted.block != nullptr ? access::reallocate(target, wanted)
                                                          : access::attempt(target, wanted));
  if (block != nullptr && wanted.zero_tail)
    std::memset(static_cast<char*>(block) + wanted.kept, 0, wanted.bytes - wanted.kept);
  return block;
}

void* resource::try_allocate(std::size_t bytes, std::size_t alignment) noexcept {
  detail::request wanted{bytes, alignment, HARDCAP_DETAIL_CALLER};
  return detail::announced(wanted, detail::access::attempt(*this, wanted));
}

void* resource::try_allocate_zeroed(std::size_t bytes, std::size_t alignment) noexcept {
  return detail::try_resize(*this,
                            {{bytes, alignment, HARDCAP_DETAIL_CALLER}, nullptr, 0, true, true});
}

void* resource::try_reallocate(void* pointer, std::size_t old_bytes, std::size_t new_bytes,
                               std::size_t alignment, resize_options options) noexcept {
  return detail::try_resize(*this, {{new_bytes, alignment, HARDCAP_DETAIL_CALLER},
                                    pointer,
                                    old_bytes,
                                    options.may_move,
                                    options.zero_tail});
}

}  // namespace hardcap
