// Every resource must honour the lock, count refusals, resize and report in the same way. So each
// algorithm is written as a "heap", a plain class that only finds and takes back memory, and
// heap_resource<Heap> adds all the rest, once.
//
// An allocation first tries the heap's allocate_fast(), which is inlined and may give up for any
// reason. The slow path then starts again with a `request`, which can carry the reason for a
// refusal.
#pragma once

#include <algorithm>
#include <cstring>
#include <system_error>
#include <utility>

#include <hardcap/heap/access.hpp>
#include <hardcap/heap/allocation_lock.hpp>
#include <hardcap/heap/misuse.hpp>
#include <hardcap/heap/poison.hpp>
#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

// The base of every heap. A heap must supply these members, all noexcept:
//
//   void* allocate(request&)        returns null after request::refuse()
//   void deallocate(pointer, bytes, alignment, caller)
//   bool resize(resize_request&)    resizes in place; not needed if `reallocates` is true
//   capabilities caps() const
//   statistics stats() const
//   lock_state(), set_abort_on_oom(bool), aborts_on_oom()    usually from lockable_heap
//
// The members below are optional: a heap replaces one by declaring the same name.
class heap_defaults {
 public:
  // The fast path of allocate(), small enough to inline. Null means "take the slow path".
  static void* allocate_fast(std::size_t /*bytes*/, std::size_t /*alignment*/) noexcept {
    return nullptr;
  }
  // The fast path of deallocate(). False means "take the slow path", and must be the answer for any
  // pointer that is not a live block. It must not change errno.
  static bool deallocate_fast(void* /*pointer*/) noexcept { return false; }
  // The fast path of calloc, for a heap that knows which bytes are zero already. Null means "take
  // the slow path, and clear them all".
  static void* allocate_zeroed(std::size_t /*bytes*/) noexcept { return nullptr; }
  // Tells the heap that `fresh` held only zeros before the heap was constructed.
  static void assume_zeroed(memory_range /*fresh*/) noexcept {}
  // Grows a block into the free memory just below it, and moves its first `kept` bytes there.
  // Returns the new address, or null if that is not possible.
  static void* slide(resize_request& /*wanted*/, std::size_t /*kept*/) noexcept { return nullptr; }
  // The size of a block. A heap that knows its sizes aborts if `pointer` is not a live block.
  static std::size_t usable_size(const void* /*pointer*/, const void* /*caller*/) noexcept {
    return unknown_size;
  }
  // The memory that the heap uses outside its own object, for prefault() and mlock(). A heap may
  // return one range, or an array of two.
  static memory_range memory() noexcept { return {}; }
  // Tells the global heap of a fork, or of the process's exit.
  static void notify(process_event /*event*/) noexcept {}
  // Called after the resource has been locked.
  static void on_lock(on_violation /*reaction*/, waivers /*waiver_rule*/) noexcept {}

  // True if allocate_fast() always returns null after on_lock(). The fast path then need not test
  // the allocation lock.
  static constexpr bool closes_fast_path = false;
  // True for a heap with its own reallocate(), which replaces resize_or_move().
  static constexpr bool reallocates = false;
  // False if the heap cannot find a block's size from its address.
  static constexpr bool knows_sizes = true;

  void set_name(const resource_name& name) noexcept { name_ = name; }
  // Null if the resource has no name.
  const char* name() const noexcept { return name_[0] != '\0' ? name_.data() : nullptr; }

 private:
  resource_name name_{};
};

// The base of a heap that keeps its allocation lock in its own object. A shared heap keeps it in
// the segment instead.
template <class Cells>
class lockable_heap : public heap_defaults {
 public:
  allocation_lock<Cells>& lock_state() const noexcept { return lock_state_; }

  // Relaxed: the flag publishes no other data.
  void set_abort_on_oom(bool enabled) noexcept {
    aborts_on_oom_.store(enabled, std::memory_order_relaxed);
  }
  bool aborts_on_oom() const noexcept { return aborts_on_oom_.load(std::memory_order_relaxed); }

 private:
  mutable allocation_lock<Cells> lock_state_;
  atomic_cell<bool> aborts_on_oom_{false};
};

// Resizes a block in place, or else moves it. The copy never reads beyond the block's real end,
// whatever old size the caller states.
template <class Heap>
void* resize_or_move(Heap& heap, resize_request& wanted) noexcept {
  void* const old = wanted.block;
  const std::size_t kept = poisoning::usable(
      old, std::min({wanted.old_bytes, heap.usable_size(old, wanted.caller), wanted.bytes}));
  void* result = old;
  wanted.refuse(failure_reason::too_large,
                wording("E13", "the block cannot change in place. Allow it to move."));
  if (padding_for(address_of(old), wanted.alignment) != 0 || !heap.resize(wanted)) {
    if (!wanted.may_move) return nullptr;
    result = heap.slide(wanted, kept);
  }
  if (result == nullptr) {
    result = heap.allocate(wanted);
    if (result == nullptr) return nullptr;
    // Not memcpy: if the heap keeps no sizes and the caller overstates one, the blocks overlap.
    byte_mover::find()(result, old, kept);
    const std::size_t alignment = Heap::knows_sizes ? unknown_alignment : wanted.alignment;
    if (!heap.deallocate_fast(old))
      heap.deallocate(old, wanted.old_bytes, alignment, wanted.caller);
  }
  wanted.kept = kept;
  return result;
}

// Implements `resource` on top of a heap. Each public resource is a thin, final class derived from
// it.
template <class Heap>
class heap_resource : public resource {
 public:
  // Always inlined, as is the destructor of each class between this and the final one, so that the
  // program needs no virtual table for any of them.
  [[gnu::always_inline]] ~heap_resource() override = default;

  /// Allocates `bytes` at `alignment`, and never returns null. Called on the concrete resource
  /// type, it makes no virtual call.
  ///
  /// Failure: throws `allocation_failure`, or aborts where exceptions are off. It aborts after
  /// `lock(on_violation::abort)`, or at a refusal after `set_abort_on_oom()`.
  /// Cost: O(log N) in a pool, constant in a linear arena; other resources' classes state theirs.
  /// Threads: any, if the resource is thread-safe.
  [[nodiscard]] HARDCAP_DETAIL_INLINE_FOR_REPORTS void* allocate(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) {
    access::require_alive(*this);
    void* block = allocate_fast(bytes, alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr) ? block
                                                   : allocate_slow(bytes, alignment, nullptr);
  }

  /// Allocates `bytes` at `alignment` as `allocate` does, but never throws. Called on the concrete
  /// resource type, it makes no virtual call.
  ///
  /// Failure: returns null, counts the refusal and calls the failure handler, if there is one. It
  /// aborts after `lock(on_violation::abort)`, or at a refusal after `set_abort_on_oom()`.
  /// Cost: O(log N) in a pool, constant in a linear arena; other resources' classes state theirs.
  /// Threads: any, if the resource is thread-safe.
  [[nodiscard]] HARDCAP_DETAIL_INLINE_FOR_REPORTS void* try_allocate(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept {
    access::require_alive(*this);
    void* block = allocate_fast(bytes, alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr) ? block : try_allocate_slow(bytes, alignment);
  }

  /// Frees a block. Pass the size and alignment that it was allocated with. Freeing stays legal
  /// after `lock()`. Called on the concrete resource type, it makes no virtual call.
  ///
  /// Failure: a pool, a buddy heap or a general heap reports and aborts on a pointer that is not
  /// the start of one of its blocks, and on a double free. It misses a double free if the block was
  /// handed out again in between, or was written to while it lay in a thread's cache.
  /// Cost: O(log N) in a pool, constant in a linear arena; other resources' classes state theirs.
  /// Threads: any, if the resource is thread-safe. It need not be the thread that allocated.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS void deallocate(
      void* pointer, std::size_t bytes,
      std::size_t alignment = alignof(std::max_align_t)) noexcept {
    access::require_alive(*this);
    if (!heap_.deallocate_fast(pointer)) deallocate_slow(pointer, bytes, alignment, nullptr);
  }

 protected:
  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arena.
  heap_resource() noexcept {}

  template <class... Arguments>
  [[gnu::always_inline]] explicit heap_resource(std::in_place_t /*tag*/, Arguments&&... arguments)
      : heap_(std::forward<Arguments>(arguments)...) {}

  // The heap, for an accessor. If this is the global heap, the last `new` may have changed it,
  // which compilers assume that `new` cannot do: hence the barrier.
  [[gnu::always_inline]] const Heap& observed() const noexcept {
    compiler_barrier();
    access::require_alive(*this);
    return heap_;
  }
  [[gnu::always_inline]] Heap& heap() noexcept { return const_cast<Heap&>(observed()); }

  // A resource with memory of its own makes prefault() and mlock() public.

  /// Touches every page of the resource's memory, bookkeeping included, so that no later use takes
  /// a page fault. It keeps the contents. A `fork` undoes it.
  ///
  /// Failure: none. Cost: linear in the memory. Threads: any.
  void prefault() noexcept {
    for (const memory_range range : ranges()) detail::prefault(range.start, range.bytes);
  }

  /// Pins the resource's memory in RAM, bookkeeping included, so that it is never paged out. The
  /// pages stay pinned until they are unmapped.
  ///
  /// Failure: returns the system's error, for example when `RLIMIT_MEMLOCK` is too low.
  /// Cost: up to three system calls, linear in the memory. Threads: any.
  [[nodiscard]] std::error_code mlock() noexcept {
    int error = 0;
    for (const memory_range range : ranges()) {
      if (error == 0 && range.bytes != 0) error = pin_pages(range.start, range.bytes);
    }
    return {error, std::generic_category()};
  }

  // try_allocate() for a heap that also accepts an alignment that is not a power of two.
  [[gnu::noinline]] void* try_allocate_at_any_alignment(std::size_t bytes,
                                                        std::size_t alignment) noexcept {
    request wanted{bytes, alignment, HARDCAP_DETAIL_CALLER};
    return finish_request(
        wanted,
        counted(wanted, heap_.lock_state().admit(wanted, true) ? heap_.allocate(wanted) : nullptr));
  }

 private:
  friend struct access;

  // All memory that a call may touch. That includes this object, which holds the lock and counters.
  std::array<memory_range, 3> ranges() noexcept {
    const std::array<memory_range, 2> others{heap().memory()};
    return {memory_range{this, sizeof *this}, others[0], others[1]};
  }

  HARDCAP_DETAIL_INLINE void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    if (!Heap::closes_fast_path && HARDCAP_DETAIL_UNLIKELY(!heap_.lock_state().is_unlocked()))
      return nullptr;
    return heap_.allocate_fast(bytes, alignment);
  }

  void* allocate_zeroed(std::size_t bytes) noexcept {
    return heap_.lock_state().is_unlocked() ? heap_.allocate_zeroed(bytes) : nullptr;
  }

  [[gnu::noinline]] void* try_allocate_slow(std::size_t bytes, std::size_t alignment) noexcept {
    request wanted{bytes, alignment, HARDCAP_DETAIL_CALLER};
    return finish_request(wanted, attempt(wanted));
  }

  // In allocate_slow() and deallocate_slow(), a null `caller` means their own return address.
  [[gnu::noinline]] void* allocate_slow(std::size_t bytes, std::size_t alignment,
                                        const void* caller) {
    request wanted{bytes, alignment, caller != nullptr ? caller : HARDCAP_DETAIL_CALLER};
    // A pool seldom takes the slow path, so it saves flash by calling do_attempt(). A heap with a
    // mutex takes it often, so it inlines attempt(). Exactly those heaps set closes_fast_path.
    constexpr bool is_often = HARDCAP_DETAIL_FOR_SPEED && Heap::closes_fast_path;
    void* block = finish_request(wanted, is_often ? attempt(wanted) : do_attempt(wanted));
    if (block == nullptr) raise(wanted);
    return block;
  }
  HARDCAP_DETAIL_FLATTEN [[gnu::noinline]] void deallocate_slow(void* pointer, std::size_t bytes,
                                                                std::size_t alignment,
                                                                const void* caller) noexcept {
    heap_.deallocate(pointer, bytes, alignment, caller != nullptr ? caller : HARDCAP_DETAIL_CALLER);
  }

  HARDCAP_DETAIL_INLINE void* attempt(request& wanted) noexcept {
    return counted(wanted, heap_.lock_state().admit(wanted) ? heap_.allocate(wanted) : nullptr);
  }

  // Returns `result`, after counting it if it is a refusal. `could_go_anywhere` is false for a
  // block that may not move: refusing that does not mean that memory has run out, so it never
  // aborts.
  void* counted(request& wanted, void* result, bool could_go_anywhere = true) noexcept {
    return HARDCAP_DETAIL_LIKELY(result != nullptr && !wanted.outcome.is_tolerated)
               ? result
               : count_refusal(wanted, result, could_go_anywhere);
  }
  [[gnu::noinline]] void* count_refusal(request& wanted, void* result,
                                        bool could_go_anywhere) noexcept {
    request_outcome& outcome = wanted.outcome;
    if (outcome.source == nullptr) outcome.source = heap_.name();
    if (result != nullptr) return result;
    if (wanted.why == purpose::call) heap_.lock_state().count_failure();
    if (heap_.aborts_on_oom() && !outcome.is_violation() && could_go_anywhere)
      outcome.is_fatal = true;
    return nullptr;
  }

  [[gnu::noinline]] HARDCAP_DETAIL_CACHE_ALIGNED void* do_allocate(std::size_t bytes,
                                                                   std::size_t alignment) final {
    void* block = allocate_fast(bytes, alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr)
               ? block
               : allocate_slow(bytes, alignment, HARDCAP_DETAIL_CALLER);
  }
  [[gnu::noinline]] HARDCAP_DETAIL_CACHE_ALIGNED void do_deallocate(void* pointer,
                                                                    std::size_t bytes,
                                                                    std::size_t alignment) final {
    if (!heap_.deallocate_fast(pointer))
      deallocate_slow(pointer, bytes, alignment, HARDCAP_DETAIL_CALLER);
  }
  void do_release(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) noexcept final {
    if (!heap_.deallocate_fast(pointer)) deallocate_slow(pointer, bytes, alignment, caller);
  }
  [[gnu::noinline]] void* do_attempt(request& wanted) noexcept final { return attempt(wanted); }
  void* do_reallocate(resize_request& wanted) noexcept final {
    void* result = nullptr;
    if (heap_.lock_state().admit(wanted)) {
      if constexpr (Heap::reallocates) {
        result = heap_.reallocate(wanted);
      } else {
        result = resize_or_move(heap_, wanted);
      }
    }
    return counted(wanted, result, wanted.may_move);
  }
  std::size_t do_usable_size(const void* pointer, const void* caller) const noexcept final {
    return Heap::knows_sizes ? heap_.usable_size(pointer, caller) : unknown_size;
  }
  capabilities do_caps() const noexcept final { return heap_.caps(); }
  statistics do_stats() const noexcept final {
    statistics result = heap_.stats();
    heap_.lock_state().add_counts_to(result);
    return result;
  }
  void do_lock(on_violation reaction, waivers waiver_rule) noexcept final {
    heap_.lock_state().lock(reaction, waiver_rule);
    heap_.on_lock(reaction, waiver_rule);
  }
  void do_set_name(const resource_name& name) noexcept final { heap_.set_name(name); }
  const char* do_name() const noexcept final { return heap_.name(); }
  bool do_is_locked() const noexcept final { return heap_.lock_state().is_locked(); }
  void do_count_violation() noexcept final { heap_.lock_state().count_violation(); }
  void do_set_abort_on_oom(bool enabled) noexcept final { heap_.set_abort_on_oom(enabled); }
  void do_notify(process_event event) noexcept final { heap_.notify(event); }

  Heap heap_;
};

}  // namespace hardcap::detail
