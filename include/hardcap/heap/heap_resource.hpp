// Puts the resource interface on a heap, which is a plain class that holds an algorithm.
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

// A heap supplies the following, all noexcept, and may hide any of the defaults below.
//
//   void* allocate(request&)             null after request::refuse
//   void deallocate(pointer, bytes, alignment, caller)
//   bool resize(resize_request&)         in place; not needed if it `reallocates`
//   capabilities caps() const
//   statistics stats() const
//   entry()                              its gate
//   set_abort_on_oom(bool), aborts_on_oom() const
class heap_defaults {
 public:
  // The common case of allocate(), small enough to inline. Null means "take the full path".
  static void* allocate_fast(std::size_t /*bytes*/, std::size_t /*alignment*/) noexcept {
    return nullptr;
  }
  // Likewise for deallocate(). It keeps errno, and says false to any pointer that is no live block.
  static bool deallocate_fast(void* /*pointer*/) noexcept { return false; }
  // For calloc, in a heap that can tell which bytes it need not clear. Null means "take the full
  // path, and clear them all".
  static void* allocate_zeroed(std::size_t /*bytes*/) noexcept { return nullptr; }
  // Says that `fresh` held only zeros before the heap was constructed.
  static void assume_zeroed(memory_range /*fresh*/) noexcept {}
  // Moves a block and its first `kept` bytes down into free memory that borders on it, or gives
  // null.
  static void* slide(resize_request& /*wanted*/, std::size_t /*kept*/) noexcept { return nullptr; }
  // Aborts if `pointer` is not a live block.
  static std::size_t usable_size(const void* /*pointer*/, const void* /*caller*/) noexcept {
    return unknown_size;
  }
  // One or two ranges that it uses outside its object.
  static memory_range memory() noexcept { return {}; }
  static void notify(process_event /*event*/) noexcept {}
  // Called once the gate is locked.
  static void on_lock(on_violation /*reaction*/, waivers /*waiver_rule*/) noexcept {}

  // True if allocate_fast() gives null after on_lock(), so that the gate need not be asked.
  static constexpr bool closes_fast_path = false;
  // True for a heap with its own reallocate(), in place of resize() and the generic move.
  static constexpr bool reallocates = false;
  // False where a block's size cannot be found from its address.
  static constexpr bool knows_sizes = true;

  void set_name(const resource_name& name) noexcept { name_ = name; }
  // Null if it has none.
  const char* name() const noexcept { return name_[0] != '\0' ? name_.data() : nullptr; }

 private:
  resource_name name_{};
};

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

// Resizes in place, or else moves. The size that the caller states is trusted only as far as the
// block really reaches.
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
    // memmove: an arena that keeps no sizes cannot rule out an overstated one.
    byte_mover::find()(result, old, kept);
    const std::size_t alignment = Heap::knows_sizes ? unknown_alignment : wanted.alignment;
    if (!heap.deallocate_fast(old))
      heap.deallocate(old, wanted.old_bytes, alignment, wanted.caller);
  }
  wanted.kept = kept;
  return result;
}

template <class Heap>
class heap_resource : public resource {
 public:
  // Inlined, as in each class between here and the final one, so that they need no virtual tables.
  [[gnu::always_inline]] ~heap_resource() override = default;

  // These three hide those of the base, so that a caller who knows the type makes no virtual call.
  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER void* allocate(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) {
    access::require_alive(*this);
    void* block = allocate_fast(bytes, alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr) ? block
                                                   : allocate_slow(bytes, alignment, nullptr);
  }

  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER void* try_allocate(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept {
    access::require_alive(*this);
    void* block = allocate_fast(bytes, alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr) ? block : try_allocate_slow(bytes, alignment);
  }

  HARDCAP_DETAIL_AT_CALLER void deallocate(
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

  // Accessors go through here, since the last `new` may have changed what they read.
  [[gnu::always_inline]] const Heap& observed() const noexcept {
    compiler_barrier();
    access::require_alive(*this);
    return heap_;
  }
  [[gnu::always_inline]] Heap& heap() noexcept { return const_cast<Heap&>(observed()); }

  // A resource with memory of its own makes these two public.

  /// Touches every page, so that no use faults until the next fork. Keeps the contents. Linear;
  /// thread-safe.
  void prefault() noexcept {
    for (const memory_range range : ranges()) detail::prefault(range.start, range.bytes);
  }

  /// Pins the pages in RAM and returns the error, if any. They stay pinned until they are unmapped.
  [[nodiscard]] std::error_code mlock() noexcept {
    int error = 0;
    for (const memory_range range : ranges()) {
      if (error == 0 && range.bytes != 0) error = lock_pages(range.start, range.bytes);
    }
    return {error, std::generic_category()};
  }

  // try_allocate() for a heap that also takes alignments which are no power of two.
  [[gnu::noinline]] void* try_allocate_at_any_alignment(std::size_t bytes,
                                                        std::size_t alignment) noexcept {
    request wanted{bytes, alignment, HARDCAP_DETAIL_CALLER};
    return finish_request(
        wanted,
        counted(wanted, heap_.lock_state().admit(wanted, true) ? heap_.allocate(wanted) : nullptr));
  }

 private:
  friend struct access;

  // The object holds the lock and the counters.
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

  // In these two, a null caller stands for their own.
  [[gnu::noinline]] void* allocate_slow(std::size_t bytes, std::size_t alignment,
                                        const void* caller) {
    request wanted{bytes, alignment, caller != nullptr ? caller : HARDCAP_DETAIL_CALLER};
    // A pool seldom comes here, and shares do_attempt()'s code. The heaps with a mutex, which are
    // those that close their quick path, come here often.
    constexpr bool is_often = HARDCAP_DETAIL_SHORTCUTS && Heap::closes_fast_path;
    void* block = finish_request(wanted, is_often ? attempt(wanted) : do_attempt(wanted));
    if (block == nullptr) raise(wanted);
    return block;
  }
  HARDCAP_DETAIL_FLAT [[gnu::noinline]] void deallocate_slow(void* pointer, std::size_t bytes,
                                                             std::size_t alignment,
                                                             const void* caller) noexcept {
    heap_.deallocate(pointer, bytes, alignment, caller != nullptr ? caller : HARDCAP_DETAIL_CALLER);
  }

  HARDCAP_DETAIL_INLINE void* attempt(request& wanted) noexcept {
    return counted(wanted, heap_.lock_state().admit(wanted) ? heap_.allocate(wanted) : nullptr);
  }

  // A block that may not move is refused although memory has not run out.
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

  [[gnu::noinline]] HARDCAP_DETAIL_LINE_ALIGNED void* do_allocate(std::size_t bytes,
                                                                  std::size_t alignment) final {
    void* block = allocate_fast(bytes, alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr)
               ? block
               : allocate_slow(bytes, alignment, HARDCAP_DETAIL_CALLER);
  }
  [[gnu::noinline]] HARDCAP_DETAIL_LINE_ALIGNED void do_deallocate(void* pointer, std::size_t bytes,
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
