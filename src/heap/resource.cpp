#include <hardcap/core/resource.hpp>

#include <cstring>

#include <hardcap/heap/heap_resource.hpp>

#include "../core/lock_check.hpp"

namespace hardcap {
namespace {

[[noreturn]] void abort_as_destroyed() noexcept {
  detail::abort_with(
      "hardcap: a resource was used after its destructor. Construct it before whatever uses it, "
      "or never destroy it.");
}

class destroyed_resource final : public std::pmr::memory_resource {
  void* do_allocate(std::size_t /*bytes*/, std::size_t /*alignment*/) override {
    abort_as_destroyed();
  }
  void do_deallocate(void* /*block*/, std::size_t /*bytes*/, std::size_t /*alignment*/) override {
    abort_as_destroyed();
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

bool detail::is_thread_waiving() noexcept { return is_waiving::get(); }

void detail::heap_defaults::set_name(std::string_view name) noexcept {
  name_ = {};
  std::size_t length = std::min(name.size(), name_.size() - 1);
  const auto continues_a_letter = [](char byte) { return (byte & 0xC0) == 0x80; };
  while (length != 0 && length < name.size() && continues_a_letter(name[length])) --length;
  for (std::size_t at = 0; at < length; ++at) name_[at] = name[at];
  replace_controls(name_.data(), length);
}

bool detail::may_throw() noexcept { return current_lock_check::get() == nullptr; }

resource::resource() noexcept : lock_check_{detail::current_lock_check::get()} {
  detail::compiler_barrier();
}

void resource::abort_as_dead() const noexcept {
  if (life_.load(std::memory_order_relaxed) != life::not_begun) abort_as_destroyed();
  detail::abort_with(
      "hardcap: a resource was used before its constructor. Make it a static variable of a "
      "function, which is constructed on first use.");
}

// The check comes first, so that the failure handler can still allocate.
void resource::check_and_lock(on_violation reaction, waivers leave) noexcept {
  alive();
  detail::text cause;
  if (lock_check_ != nullptr && !lock_check_->passes(*lock_check_, cause)) {
    do_count_violation();
    detail::call_failure_handler({failure_reason::locked, cause});
    if (reaction == on_violation::abort) detail::abort_with(cause);
    detail::report(cause);
  }
  do_lock(reaction, leave);
}

void* resource::try_allocate(std::size_t bytes, std::size_t alignment) noexcept {
  detail::request wanted{bytes, alignment};
  return detail::announced(wanted, alive().do_attempt(wanted));
}

void* resource::try_allocate_zeroed(std::size_t bytes, std::size_t alignment) noexcept {
  void* block = try_allocate(bytes, alignment);
  return block != nullptr ? std::memset(block, 0, bytes) : nullptr;
}

void* resource::try_reallocate(void* pointer, std::size_t old_bytes, std::size_t new_bytes,
                               std::size_t alignment, resize_options options) noexcept {
  if (pointer == nullptr) {
    return options.zero_tail ? try_allocate_zeroed(new_bytes, alignment)
                             : try_allocate(new_bytes, alignment);
  }
  detail::resize_request wanted{
      {new_bytes, alignment}, pointer, old_bytes, options.may_move, options.zero_tail};
  return detail::announced(wanted, alive().do_reallocate(wanted));
}

}  // namespace hardcap
