// The public general resources, and the choice of a heap for each policy.
// doc/internals/general-heap.md explains how the heaps work.
#pragma once

#include <hardcap/general/general_heap.hpp>
#include <hardcap/general/good_fit_heap.hpp>
#include <hardcap/heap/aligned_bytes.hpp>
#include <hardcap/heap/heap_resource.hpp>

namespace hardcap {
namespace detail {

// thread_cached<> selects general_heap, and every other policy good_fit_heap.
template <class Policy>
using general_heap_for = std::conditional_t<std::is_same_v<Policy, thread_cached<>>, general_heap<>,
                                            good_fit_heap<Policy>>;

// A cap of at least `least` whose arena holds `extent` bytes and a little wilderness. The
// bookkeeping grows with the cap, hence the loop. It adds `object`, the size of the resource's
// fields, so that the result also does for a static heap, whose `Bytes` includes them.
template <class Heap, class Size>
Size cap_around(Size extent, Size least, Size object) noexcept {
  const Size arena = extent + 2 * cache_line;
  Size cap = least;
  while (cap < arena + Heap::bookkeeping_bytes(cap)) cap = arena + Heap::bookkeeping_bytes(cap);
  return align_up(cap + object + cache_line, 1024);
}

// The members that basic_general_resource and static_general_resource share.
template <class Heap>
class general_interface : public heap_resource<Heap> {
 public:
  [[gnu::always_inline]] ~general_interface() override = default;

  using general_interface::heap_resource::mlock;
  using general_interface::heap_resource::prefault;

  /// Whether `pointer` lies in this heap's arena, whether or not it is allocated.
  ///
  /// Failure: none. Cost: constant, with no mutex. Threads: any.
  bool owns(const void* pointer) const noexcept {
    return this->observed().central().spans().arena().contains(pointer);
  }

  /// How many bytes of the live block at `pointer` may be used. That is at least as many as were
  /// requested.
  ///
  /// Failure: aborts if `pointer` is not the start of a live block of this heap.
  /// Cost: constant, except that a small block whose data resembles a freed one is searched for in
  /// the thread caches.
  /// Threads: as `Policy` allows.
  [[gnu::noinline]] std::size_t usable_size(const void* pointer) const noexcept {
    const std::size_t bytes = this->observed().usable_size(pointer, HARDCAP_DETAIL_CALLER);
    poisoning::resize(pointer, bytes, bytes);
    return bytes;
  }

  /// Checks the heap's headers, free lists, pages and counts against each other, and returns true
  /// if they all agree.
  ///
  /// Failure: none; damage gives false.
  /// Cost: linear in the number of pages and of blocks outside pages, with the mutex held.
  /// Threads: as `Policy` allows.
  bool check_integrity() const noexcept { return this->observed().check_integrity(); }

  /// A cap, in bytes, that would serve all calls so far in the same order. Use it as a buffer's
  /// size or as the `Bytes` of a `static_general_resource`, with the same policy.
  ///
  /// The promise holds if no request was refused and none had an alignment above 64. With a larger
  /// alignment it is an estimate, since the padding then depends on the heap's address.
  ///
  /// Failure: does not compile with the default policy, for which `hardcap size` finds a cap.
  /// Cost: constant, with no mutex.
  /// Threads: any.
  std::size_t cap_needed() const noexcept {
    static_assert(!std::is_same_v<Heap, general_heap<>>,
                  "hardcap: the default general heap's pages depend on its cap, so it cannot tell "
                  "what another would need. Use `hardcap size`, or a policy such as thread_safe.");
    return cap_around<Heap>(this->observed().central().peak_extent(), Heap::smallest,
                            sizeof(general_interface));
  }

  /// Always zero: the heap takes back every thread's cache before it refuses a request, so no
  /// thread holds memory back. It remains so that older programs compile.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t max_held_back_per_thread() const noexcept { return 0; }

 protected:
  [[gnu::always_inline]] explicit general_interface(memory_range memory) noexcept
      : heap_resource<Heap>{std::in_place, memory} {}
};

// The most memory that blocks, the gaps between them and the bookkeeping have ever taken together.
// Needs no mutex.
template <class Heap>
std::size_t peak_footprint(const Heap& heap) noexcept {
  const span_heap& central = heap.central();
  return heap.memory().bytes - central.spans().arena().bytes + central.peak_extent();
}

// Validates a constructor's buffer. It is not inlined, so its return address lies in the user's
// code, which a report can then name.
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

// The memory inside a static_general_resource. It is `Bytes` less the resource's other fields, so
// that the whole object stays within `Bytes`.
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

/// A heap for blocks of any size and alignment, in a buffer that you supply. The buffer's size is
/// the cap, and includes the bookkeeping. Memory that one size gives up can serve any other.
///
/// With the default `Policy`, `thread_cached<>`, threads cache small blocks if the buffer has at
/// least 256 KiB. At least 32 threads can have a cache at once, and more in a large heap. Caching
/// is fastest on average, but a rare call is long: `stats()`, and a request that is about to be
/// refused, take back every thread's cache and may wait for its owner.
///
/// For real-time threads and firmware, make `Policy` `thread_safe`, `single_threaded`, or a mutex
/// type with `lock()` and `unlock()`. The heap is then a TLSF-style allocator with no caches.
///
/// Failure: when no free piece is large enough, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null. A free of anything but a block's start aborts. So does a double
/// free, though with thread caches it can be missed if the freed block was written to.
/// Cost: by default, constant for a cached block, and at worst linear in the cached blocks and the
/// free pieces. With any other policy, a few hundred instructions at most, whatever the cap.
/// Threads: any, or one at a time with `single_threaded`. No signal handler may call.
///
/// @code
/// std::vector<std::byte> buffer(64 * 1024);
/// hardcap::basic_general_resource<hardcap::thread_safe> bounded{buffer.data(), buffer.size()};
/// std::pmr::vector<int> numbers(1000, &bounded);
/// assert(bounded.cap_needed() < buffer.size());
/// @endcode
template <class Policy = thread_cached<>>
class basic_general_resource final
    : public detail::general_interface<detail::general_heap_for<Policy>> {
  static_assert(detail::is_general_policy<Policy>,
                "hardcap: the policy must be thread_cached<> (the heap sizes its own caches), "
                "thread_safe, single_threaded, or a mutex with lock() and unlock()");

  using heap_type = detail::general_heap_for<Policy>;

 public:
  /// Builds an empty heap in the `bytes` bytes at `buffer`, which may have any alignment and must
  /// outlive the resource. `bytes` must be at least 16 KiB with the default policy and 4 KiB with
  /// any other, and below 1 TiB (2 GiB on a 32-bit target).
  ///
  /// Failure: throws `std::invalid_argument` if `buffer` is null or `bytes` is out of range, or
  /// aborts where exceptions are off.
  /// Cost: writes a few kilobytes, whatever `bytes` is. `prefault()` touches the rest.
  /// Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS basic_general_resource(void* buffer, std::size_t bytes)
      : detail::general_interface<heap_type>{
            detail::general_memory(buffer, bytes, heap_type::smallest)} {}
};

/// A heap for blocks of any size and alignment in a buffer that you supply, with thread caches for
/// small blocks. It is `basic_general_resource` with the default policy. The buffer's size is the
/// cap and includes the bookkeeping. It must be at least 16 KiB, and below 256 KiB there are no
/// caches.
///
/// Failure: when no free piece is large enough, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null. A free of anything but a block's start aborts. So does a double
/// free, though with thread caches it can be missed if the freed block was written to.
/// Cost: constant for a cached block, and at worst linear in the cached blocks and the free pieces.
/// Threads: any. No signal handler may call.
///
/// @code
/// std::vector<std::byte> buffer(1 << 20);
/// hardcap::general_resource general{buffer.data(), buffer.size()};
/// std::pmr::vector<std::pmr::string> lines(100, &general);
/// @endcode
using general_resource = basic_general_resource<>;

/// A heap for blocks of any size and alignment, whose memory lies inside the object. `Policy` is
/// `thread_cached<>`, `thread_safe`, `single_threaded` or a mutex type; `basic_general_resource`
/// compares them.
///
/// `Bytes` bounds the whole object, bookkeeping included: `sizeof` is at most `Bytes`, and the
/// arena, `stats().capacity_bytes`, is smaller. In `static_buddy_resource` and
/// `static_linear_resource`, by contrast, `Bytes` is the arena and the object is larger. `Bytes`
/// must be at least 32 KiB with the default policy, and 4 KiB with any other. The default has
/// thread caches only from about 262 KiB, which leaves 256 KiB beside the object's fields.
///
/// Failure: when no free piece is large enough, `allocate` throws `allocation_failure` and
/// `try_allocate` returns null. A free of anything but a block's start aborts. So does a double
/// free, though with thread caches it can be missed if the freed block was written to.
/// Cost: by default, constant for a cached block, and at worst linear in the cached blocks and the
/// free pieces. With any other policy, a few hundred instructions at most, whatever the cap.
/// Threads: any, or one at a time with `single_threaded`. No signal handler may call.
///
/// @code
/// static hardcap::static_general_resource<1 << 20> general;
/// static_assert(sizeof general <= 1 << 20);
/// assert(general.stats().capacity_bytes < 1 << 20);
/// std::pmr::vector<int> numbers(1000, &general);
/// @endcode
template <std::size_t Bytes, class Policy = thread_cached<>>
class static_general_resource final
    : public detail::general_interface<detail::general_heap_for<Policy>> {
  static_assert(detail::is_general_policy<Policy>,
                "hardcap: the policy must be thread_cached<> (the heap sizes its own caches), "
                "thread_safe, single_threaded, or a mutex with lock() and unlock()");

  using heap_type = detail::general_heap_for<Policy>;
  using storage = detail::general_storage<Bytes, heap_type>;

 public:
  /// Builds an empty heap.
  ///
  /// Failure: none.
  /// Cost: writes a few kilobytes, whatever `Bytes` is. `prefault()` touches the rest.
  /// Threads: any.
  static_general_resource() noexcept
      : detail::general_interface<heap_type>{{&storage_, storage::size}} {}

 private:
  // The base class sets this up before the member's turn comes. That is safe because its
  // constructor does nothing.
  storage storage_;
};

}  // namespace hardcap
