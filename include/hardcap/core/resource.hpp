// The interface that every hardcap resource offers.
#pragma once

#include <memory_resource>

#include <hardcap/core/failure.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/core/waiver.hpp>
#include <hardcap/platform/forks.hpp>

namespace hardcap {

/// How `try_reallocate` may resize a block.
///
/// @code
/// hardcap::bounded_block_resource<4, 64> pool;
/// hardcap::resize_options in_place;
/// in_place.may_move = false;
/// void* block = pool.allocate(16);
/// assert(pool.try_reallocate(block, 16, 48, 16, in_place) == block);
/// @endcode
struct resize_options {
  /// Whether the block may get a new address. If not, a block that cannot be resized where it is
  /// is refused.
  bool may_move = true;
  /// Whether to zero the bytes from the old size up to the new one.
  bool zero_tail = false;
};

namespace detail {

struct access;
struct lock_check;
struct request;
struct resize_request;

// The name that set_name() keeps: null-terminated, and without control characters.
using resource_name = std::array<char, 32>;

[[noreturn]] void abort_as_destroyed(const void* caller) noexcept;

// Stands in a resource's place once its destructor has run. A late call through a
// memory_resource* then aborts with an explanation, instead of as a pure virtual call.
//
// It is also a base class of `resource`. The virtual table pointer that ~resource() stores is
// therefore overwritten at once, so the compiler drops the store and the linker drops that table.
class dead_resource : public std::pmr::memory_resource HARDCAP_DETAIL_AND_DELETABLE {
 public:
  [[gnu::always_inline]] ~dead_resource() override = default;

 private:
  // Defined here, or a program with RTTI would need a library that was built with it.
  [[gnu::noinline]] void* do_allocate(std::size_t /*bytes*/, std::size_t /*alignment*/) override {
    abort_as_destroyed(HARDCAP_DETAIL_CALLER);
  }
  [[gnu::noinline]] void do_deallocate(void* /*block*/, std::size_t /*bytes*/,
                                       std::size_t /*alignment*/) override {
    abort_as_destroyed(HARDCAP_DETAIL_CALLER);
  }
  bool do_is_equal(const memory_resource& other) const noexcept final { return this == &other; }
};

// The first base of a resource, and so the last to be destroyed. ~memory_resource() has by then set
// the virtual table pointer to its own, so this constructs a dead_resource in the same place.
struct death_marker {
  ~death_marker();
};

}  // namespace detail

/// The base of every hardcap resource: a `std::pmr::memory_resource` that can also fail without
/// throwing, resize a block, report statistics and be locked. Take a `resource&` to accept any of
/// them. Resources cannot be copied, moved or derived from.
///
/// Failure: `allocate` never returns null: it throws `allocation_failure`, or aborts where
/// exceptions are off. The `try_` functions return null instead.
/// Cost: that of the concrete resource, plus a virtual call.
/// Threads: as the concrete resource allows; `caps().thread_safe` tells.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// hardcap::resource& any = pool;
/// any.lock(hardcap::on_violation::throw_error);
/// assert(any.try_allocate(8) == nullptr && any.stats().violation_count == 1);
/// @endcode
class HARDCAP_DETAIL_STANDALONE_DEBUG resource : private detail::death_marker,
                                                 public detail::dead_resource {
 public:
  resource(const resource&) = delete;
  resource& operator=(const resource&) = delete;
  [[gnu::always_inline]] ~resource() override {
    lifetime_.store(lifetime::destroyed, std::memory_order_relaxed);
  }

  /// Allocates `bytes` at `alignment` as `allocate` does, but never throws.
  ///
  /// Failure: returns null, counts the refusal and calls the failure handler, if there is one. It
  /// aborts after `lock(on_violation::abort)`, or at a refusal after `set_abort_on_oom()`.
  /// Cost: that of `allocate`, which the resource's class states.
  /// Threads: any, if the resource is thread-safe.
  [[nodiscard, gnu::noinline]] void* try_allocate(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept;

  /// Allocates `bytes` at `alignment` and fills them with zeros, without throwing.
  ///
  /// Failure: returns null, or aborts, exactly when `try_allocate` would.
  /// Cost: that of `allocate`, plus time linear in `bytes`.
  /// Threads: any, if the resource is thread-safe.
  [[nodiscard, gnu::noinline]] void* try_allocate_zeroed(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept;

  /// Resizes a block, in place if it can and otherwise by moving it, and returns its address. Pass
  /// the alignment that the block was allocated with. A null `pointer` allocates a new block.
  ///
  /// Failure: returns null, or aborts, as `try_allocate` does; the old block stays valid and
  /// unchanged. After `lock()` every call is a violation, even one that would not move the block.
  /// Cost: at most an allocation, a free and a copy of the bytes that are kept.
  /// Threads: any, if the resource is thread-safe.
  [[nodiscard, gnu::noinline]] void* try_reallocate(
      void* pointer, std::size_t old_bytes, std::size_t new_bytes,
      std::size_t alignment = alignof(std::max_align_t), resize_options options = {}) noexcept;

  /// What this resource promises: thread safety, lock freedom and bounded time.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS capabilities caps() const noexcept { return alive().do_caps(); }

  /// The resource's counters: calls, refusals, and blocks and bytes in use, with their peaks. They
  /// are exact while no other call is in flight, except that some peaks are upper bounds.
  ///
  /// Failure: none.
  /// Cost: a pool counts its bitmap, in time linear in its peak. The buddy and general heaps
  /// acquire their mutex, and the general heap also takes back every thread's cache, for which it
  /// may wait. A `partitioned_resource` asks each partition. Otherwise constant.
  /// Threads: any, if the resource is thread-safe.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS statistics stats() const noexcept {
    detail::compiler_barrier();
    return alive().do_stats();
  }

  /// Locks the resource for good: every later allocation is a violation, and gets `reaction`.
  /// Freeing stays legal. There is no unlock, and a second call can only tighten the reaction, from
  /// `report` to `throw_error` to `abort`. A copy of a pmr container does not use this resource,
  /// and so escapes its lock: see `default_resource_scope`.
  ///
  /// Failure: on the global heap, it is itself a violation if some module's `new` goes elsewhere.
  /// Cost: constant. On the global heap it also looks through each loaded module, under the dynamic
  /// loader's mutex.
  /// Threads: any, if the resource is thread-safe. A call already in flight may still be served.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS void lock(
      on_violation reaction = on_violation::abort) noexcept {
    lock(reaction, waivers::refused);
  }

  /// Locks the resource for good, as `lock(reaction)` does, and says whether a `lock_waiver` may
  /// let an allocation through. One may only if every call to `lock` passed `waivers::allowed`.
  ///
  /// Failure: on the global heap, it is itself a violation if some module's `new` goes elsewhere.
  /// Cost: constant. On the global heap it also looks through each loaded module, under the dynamic
  /// loader's mutex.
  /// Threads: any, if the resource is thread-safe. A call already in flight may still be served.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS void lock(on_violation reaction, waivers waiver_rule) noexcept {
    detail::compiler_barrier();
    check_and_lock(reaction, waiver_rule);
    detail::compiler_barrier();
  }

  /// Gives the resource a name for its reports and exceptions. It keeps a copy of the first 31
  /// bytes, with each control character replaced by '?'.
  ///
  /// Failure: none. Cost: constant. Threads: no other call may be in flight.
  [[gnu::noinline]] void set_name(std::string_view name) noexcept;

  /// The name from `set_name`, or an empty one. The view refers to the resource's own copy.
  ///
  /// Failure: none. Cost: constant. Threads: any, but not during `set_name`.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS std::string_view name() const noexcept {
    const char* given = alive().do_name();
    return given != nullptr ? given : "";
  }

  /// Whether `lock()` has been called.
  ///
  /// Failure: none. Cost: constant. Threads: any, if the resource is thread-safe.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS bool is_locked() const noexcept {
    return alive().do_is_locked();
  }

  /// Makes the resource report and abort when it cannot serve a request, instead of throwing or
  /// returning null. That includes a request that is too large or too strictly aligned, but not a
  /// violation or a resize that may not move. It holds for the `try_` functions and through any
  /// wrapper. Off by default.
  ///
  /// Failure: none. Cost: constant. Threads: any, if the resource is thread-safe.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS void set_abort_on_oom(bool enabled = true) noexcept {
    alive().do_set_abort_on_oom(enabled);
    detail::compiler_barrier();
  }

 protected:
  // Inlined, like the destructor, so that no virtual table is linked for this class.
  [[gnu::always_inline]] resource() noexcept : resource{find_lock_check()} {}

 private:
  friend struct detail::access;

  // Lets a call notice that the object is not constructed yet, or already destroyed. The first
  // value is zero, which a resource at namespace scope holds before its constructor has run.
  enum class lifetime : std::uint32_t { unconstructed, alive, destroyed };

  [[gnu::always_inline]] explicit resource(detail::lock_check* check) noexcept
      : lock_check_{check} {}
  // The check for lock() to run, if the global heap is being constructed. Defined out of line,
  // which also stops Clang from running a constructor at compile time. That would move a static
  // arena from .bss into the executable.
  HARDCAP_DETAIL_WORDING_TAG static detail::lock_check* find_lock_check() noexcept;

  // Returns this resource, or aborts if it is outside its lifetime. Relaxed: a correct program
  // already orders each use after the constructor and before the destructor.
  [[gnu::always_inline]] resource& alive(const void* caller = nullptr) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(lifetime_.load(std::memory_order_relaxed) != lifetime::alive)) {
      abort_as_dead(caller);
    }
    return const_cast<resource&>(*this);
  }
  [[noreturn, gnu::cold, gnu::noinline]] void abort_as_dead(const void* caller) const noexcept;
  [[gnu::noinline]] void check_and_lock(on_violation reaction, waivers waiver_rule) noexcept;

  // do_attempt() and do_reallocate() honour the lock and count a refusal. They only note it in the
  // request: the outermost layer calls the failure handler, reports, aborts or throws.
  virtual void* do_attempt(detail::request& wanted) noexcept = 0;
  virtual void* do_reallocate(detail::resize_request& wanted) noexcept = 0;
  // `caller` is the return address of the user's call, for a report.
  virtual void do_release(void* pointer, std::size_t bytes, std::size_t alignment,
                          const void* caller) noexcept = 0;
  virtual std::size_t do_usable_size(const void* pointer, const void* caller) const noexcept = 0;
  virtual capabilities do_caps() const noexcept = 0;
  virtual statistics do_stats() const noexcept = 0;
  virtual void do_lock(on_violation reaction, waivers waiver_rule) noexcept = 0;
  virtual void do_set_name(const detail::resource_name& name) noexcept = 0;
  virtual const char* do_name() const noexcept = 0;
  virtual bool do_is_locked() const noexcept = 0;
  virtual void do_count_violation() noexcept = 0;
  virtual void do_set_abort_on_oom(bool enabled) noexcept = 0;
  virtual void do_notify(detail::process_event event) noexcept = 0;

  detail::lock_check* lock_check_;
  detail::atomic_cell<lifetime> lifetime_{lifetime::alive};
};

}  // namespace hardcap
