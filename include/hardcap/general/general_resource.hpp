#pragma once

#include <hardcap/general/general_heap.hpp>
#include <hardcap/general/good_fit_heap.hpp>
#include <hardcap/heap/aligned_bytes.hpp>
#include <hardcap/heap/heap_resource.hpp>

namespace hardcap {
namespace detail {

template <class Policy>
struct general_choice {
  using type = good_fit_heap<Policy>;
};

template <std::size_t Slots, std::size_t Depth>
struct general_choice<thread_cached<Slots, Depth>> {
  static_assert(std::is_same_v<thread_cached<Slots, Depth>, thread_cached<>>,
                "hardcap: the general heap sizes its own caches. Write thread_cached<>.");
  using type = general_heap<>;
};

template <class Policy>
using general_heap_for = typename general_choice<Policy>::type;

// The smallest cap from `least` that leaves an arena of `extent` bytes, and a little wilderness.
// It is enough for a buffer, and for a static heap, which holds the rest of its `object` too.
template <class Heap, class Size>
Size cap_around(Size extent, Size least, Size object) noexcept {
  const Size arena = extent + 2 * cache_line;
  Size cap = least;
  while (cap < arena + Heap::bookkeeping_bytes(cap)) cap = arena + Heap::bookkeeping_bytes(cap);
  return align_up(cap + object + cache_line, 1024);
}

template <class Heap>
class general_interface : public heap_resource<Heap> {
 public:
  [[gnu::always_inline]] ~general_interface() override = default;

  using general_interface::heap_resource::mlock;
  using general_interface::heap_resource::prefault;

  /// Whether `pointer` lies in the arena, allocated or not. Constant time; takes no lock.
  bool owns(const void* pointer) const noexcept {
    return this->observed().central().spans().arena().contains(pointer);
  }

  /// How many bytes of a live block may be used. Aborts for any other pointer. Constant time.
  [[gnu::noinline]] std::size_t usable_size(const void* pointer) const noexcept {
    const std::size_t bytes = this->observed().usable_size(pointer, HARDCAP_DETAIL_CALLER);
    poisoning::resize(pointer, bytes, bytes);
    return bytes;
  }

  /// True if the whole structure is sound. Linear in the number of pages and large blocks.
  bool check_integrity() const noexcept { return this->observed().check_integrity(); }

  /// A cap that serves the calls so far, in the same order, if none was refused and none asked for
  /// an alignment above 64. With such a one it is an estimate, since the gaps then depend on the
  /// heap's address. Constant time; takes no lock.
  std::size_t cap_needed() const noexcept {
    static_assert(!std::is_same_v<Heap, general_heap<>>,
                  "hardcap: the default general heap's pages depend on its cap, so it cannot tell "
                  "what another would need. Use `hardcap size`, or a policy such as thread_safe.");
    return cap_around<Heap>(this->observed().central().peak_extent(), Heap::smallest,
                            sizeof(general_interface));
  }

  /// Always zero, and kept for older programs: the heap takes back every thread's cache before it
  /// refuses.
  std::size_t max_held_back_per_thread() const noexcept { return 0; }

 protected:
  [[gnu::always_inline]] explicit general_interface(memory_range memory) noexcept
      : heap_resource<Heap>{std::in_place, memory} {}
};

// The most that blocks, gaps between them and bookkeeping have ever taken. Needs no mutex.
template <class Heap>
std::size_t peak_footprint(const Heap& heap) noexcept {
  const span_heap& central = heap.central();
  return heap.memory().bytes - central.spans().arena().bytes + central.peak_extent();
}

// It is called from the user's code, whose address a report then has.
[[gnu::noinline]] inline memory_range general_memory(void* buffer, std::size_t bytes,
                                                     std::size_t smallest) {
  if (buffer == nullptr)
    reject_argument(wording("E75", "the general heap's buffer is null."), HARDCAP_DETAIL_CALLER);
  if (bytes < smallest || bytes > std::min<std::uint64_t>(span::largest(), size_max / 2)) {
    reject_argument(
        wording("E76 % %",
                "a general heap cannot have % bytes. It takes from % bytes to a terabyte."),
        HARDCAP_DETAIL_CALLER, bytes, smallest);
  }
  return {buffer, bytes};
}

// Less the rest of the object, so that the whole stays within the cap.
template <std::size_t Bytes, class Heap>
struct general_storage {
  static constexpr std::size_t smallest =
      std::is_same_v<Heap, general_heap<>> ? 2 * Heap::smallest : Heap::smallest;
  static_assert(Bytes >= smallest,
                "hardcap: a static general heap needs at least 32 KiB, or 4 KiB with a policy");
  static constexpr std::size_t size =
      (std::max(Bytes, smallest) - sizeof(general_interface<Heap>)) / cache_line * cache_line;

  aligned_bytes<size, cache_line> bytes;
};

}  // namespace detail

/// Any size and alignment, from a caller's buffer that also holds the bookkeeping and outlives the
/// resource. Freeing a block twice, or a pointer that is not the start of a block, aborts. No
/// signal handler may call.
///
/// By default it has pages of small blocks and a cache for each thread, and any thread may call.
/// That is the fastest, but a rare call is long: stats() and a refusal take back all caches.
///
/// `Policy` may instead be thread_safe, single_threaded, or any type with lock() and unlock(). The
/// heap is then a good fit alone, whose calls take a few hundred instructions whatever the cap.
template <class Policy = thread_cached<>>
class basic_general_resource final
    : public detail::general_interface<detail::general_heap_for<Policy>> {
  using heap_type = detail::general_heap_for<Policy>;

 public:
  /// Writes a few kilobytes, whatever `bytes` is. Throws std::invalid_argument if the buffer is
  /// null or under 16 KiB, or with a policy under 4 KiB.
  HARDCAP_DETAIL_AT_CALLER basic_general_resource(void* buffer, std::size_t bytes)
      : detail::general_interface<heap_type>{
            detail::general_memory(buffer, bytes, heap_type::smallest)} {}
};

using general_resource = basic_general_resource<>;

/// The same inside the object, which is no larger than `Bytes`.
template <std::size_t Bytes, class Policy = thread_cached<>>
class static_general_resource final
    : public detail::general_interface<detail::general_heap_for<Policy>> {
  using heap_type = detail::general_heap_for<Policy>;
  using storage = detail::general_storage<Bytes, heap_type>;

 public:
  // The heap sets up the storage, which has no constructor of its own.
  static_general_resource() noexcept
      : detail::general_interface<heap_type>{{&storage_, storage::size}} {}

 private:
  storage storage_;
};

}  // namespace hardcap
