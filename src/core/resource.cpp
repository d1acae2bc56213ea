#include <hardcap/core/resource.hpp>

#include <cstring>

namespace hardcap {

void* resource::try_allocate(std::size_t bytes, std::size_t alignment) noexcept {
  detail::request wanted{bytes, alignment};
  return detail::access::announced(*this, wanted, do_attempt(wanted));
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
  detail::request wanted{new_bytes, alignment};
  wanted.must_stay = !options.may_move;
  return detail::access::announced(*this, wanted,
                                   do_reallocate(pointer, old_bytes, wanted, options));
}

void detail::access::announce(const resource& target, const request& refused) noexcept {
  call_failure_handler(refused);
  // Relaxed: the flag publishes no other data.
  if (target.abort_on_oom_.load(std::memory_order_relaxed) && !refused.is_violation() &&
      !refused.must_stay) {
    abort_with(refused);
  }
}

}  // namespace hardcap
