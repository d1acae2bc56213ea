// Poisoning through AddressSanitizer and Valgrind, whichever of them is watching.
#include <hardcap/heap/poison.hpp>

#include "../platform/sanitizer.hpp"
#include "../platform/valgrind.hpp"

namespace hardcap::detail {
namespace {

const char* past(const void* start, std::size_t bytes) noexcept {
  return static_cast<const char*>(start) + bytes;
}

#if HARDCAP_DETAIL_FINDS_ASAN
// The length of a range without the partial granule at its end, if it has one.
std::size_t without_partial_granule(const void* start, std::size_t bytes) noexcept {
  const std::size_t partial = address_of(past(start, bytes)) % poison_granule;
  return bytes > partial ? bytes - partial : 0;
}

// Makes the bytes before `end` usable in their granule, by writing the shadow byte directly.
// Another thread may be updating a block that shares the granule, and the sanitizer's own update is
// not atomic. Relaxed: the shadow byte publishes nothing.
__attribute__((no_sanitize("address"))) void allow_partial_granule(const void* end) noexcept {
  const auto partial = static_cast<signed char>(address_of(end) % poison_granule);
  std::size_t scale = 0;
  std::size_t offset = 0;
  __asan_get_shadow_mapping(&scale, &offset);
  auto* shadow = pointer_at<signed char>((address_of(end) >> scale) + offset);
  signed char seen = __atomic_load_n(shadow, __ATOMIC_RELAXED);
  while (partial != 0 && seen != 0 && seen < partial &&
         !__atomic_compare_exchange_n(shadow, &seen, partial, false, __ATOMIC_RELAXED,
                                      __ATOMIC_RELAXED)) {
  }
}
#endif

void allow_for_sanitizer([[maybe_unused]] const void* start,
                         [[maybe_unused]] std::size_t bytes) noexcept {
#if HARDCAP_DETAIL_FINDS_ASAN
  if (!has_address_sanitizer() || bytes == 0) return;
  __asan_unpoison_memory_region(start, without_partial_granule(start, bytes));
  allow_partial_granule(past(start, bytes));
#endif
}

// Volatile, or the loop would become a call to memcpy, which the tools check.
__attribute__((no_sanitize("address", "thread"))) void copy_unchecked(void* to, const void* from,
                                                                      std::size_t bytes) noexcept {
  [[maybe_unused]] const unwatched_by_valgrind unwatched;
  for (std::size_t at = 0; at < bytes; ++at) {
    static_cast<volatile char*>(to)[at] = static_cast<const volatile char*>(from)[at];
  }
}

}  // namespace

void tool_poisoning::poison([[maybe_unused]] const void* start,
                            [[maybe_unused]] std::size_t bytes) noexcept {
#if HARDCAP_DETAIL_FINDS_ASAN
  if (has_address_sanitizer())
    __asan_poison_memory_region(start, without_partial_granule(start, bytes));
#endif
#if HARDCAP_DETAIL_VALGRIND_REQUESTS
  VALGRIND_MAKE_MEM_NOACCESS(start, bytes);
#endif
}

void tool_poisoning::unpoison(const void* start, std::size_t bytes) noexcept {
  allow_for_sanitizer(start, bytes);
#if HARDCAP_DETAIL_VALGRIND_REQUESTS
  VALGRIND_MAKE_MEM_DEFINED(start, bytes);
#endif
}

void tool_poisoning::hand_out(const void* start, std::size_t bytes) noexcept {
  allow_for_sanitizer(start, bytes);
#if HARDCAP_DETAIL_VALGRIND_REQUESTS
  VALGRIND_MAKE_MEM_UNDEFINED(start, bytes);
#endif
}

void tool_poisoning::resize(const void* start, std::size_t bytes, std::size_t capacity) noexcept {
  const std::size_t kept = usable(start, bytes);
  hand_out(past(start, kept), bytes - kept);
  poison(past(start, bytes), capacity - bytes);
}

std::size_t tool_poisoning::usable([[maybe_unused]] const void* start, std::size_t most) noexcept {
#if HARDCAP_DETAIL_FINDS_ASAN
  if (has_address_sanitizer()) {
    const void* poisoned = __asan_region_is_poisoned(const_cast<void*>(start), most);
    if (poisoned != nullptr) return offset_from(start, poisoned);
  }
#endif
#if HARDCAP_DETAIL_VALGRIND_REQUESTS
  const unwatched_by_valgrind unwatched;
  const std::uintptr_t poisoned = VALGRIND_CHECK_MEM_IS_ADDRESSABLE(start, most);
  if (poisoned != 0) return poisoned - address_of(start);
#endif
  return most;
}

void tool_poisoning::read(void* to, const void* start, std::size_t bytes) noexcept {
  copy_unchecked(to, start, bytes);
#if HARDCAP_DETAIL_VALGRIND_REQUESTS
  VALGRIND_MAKE_MEM_DEFINED(to, bytes);
#endif
}

void tool_poisoning::write(void* start, const void* from, std::size_t bytes) noexcept {
  copy_unchecked(start, from, bytes);
}

}  // namespace hardcap::detail
