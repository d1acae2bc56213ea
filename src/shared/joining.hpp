// Gives a segment its heap, or checks the one that it has.
#pragma once

#include <hardcap/heap/released_on_abort.hpp>
#include <hardcap/shared/storage.hpp>

#include "segment_access.hpp"

namespace hardcap::detail {

struct header_mutex {
  void lock() noexcept { lock_mutex(header); }
  void unlock() noexcept { unlock_mutex(header); }
  segment_header& header;
};

// Whoever comes first sets the heap up. The kind is stored last, so if that process dies, the next
// one starts again.
template <class SetUp, class IsPlausible>
segment_header& join(shared_segment& segment, heap_kind wanted, const char* purpose, SetUp set_up,
                     IsPlausible is_plausible) {
  segment_header& header = segment_access::header(segment);
  header_mutex mutex{header};
  const holding held{mutex};
  // Without exceptions, an error aborts.
  const released_on_abort release{
      &header, [](const void* of) noexcept {
        unlock_mutex(*static_cast<segment_header*>(const_cast<void*>(of)));
      }};
  // Relaxed: the mutex orders it.
  const heap_kind found = header.kind.load(std::memory_order_relaxed);
  if (found == heap_kind::none) {
    set_up(header);
    // Release, for a pool's later users, who take no mutex.
    header.kind.store(wanted, std::memory_order_release);
  } else if (found != wanted) {
    segment_access::fail(segment, "use", segment_error::other_heap, purpose);
  } else if (!is_plausible(header)) {
    segment_access::fail(segment, "use", segment_error::damaged);
  }
  return header;
}

}  // namespace hardcap::detail
