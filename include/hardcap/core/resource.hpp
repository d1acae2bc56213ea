// The interface that every hardcap resource offers.
#pragma once

#include <memory_resource>

#include <hardcap/core/failure.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/core/waiver.hpp>
#include <hardcap/platform/forks.hpp>

namespace hardcap {

struct resize_options {
  bool may_move = true;
  /// Zero the bytes from the old size up to the new one.
  bool zero_tail = false;
};

namespace detail {

struct access;
struct lock_check;
struct request;
struct resize_request;

// It ends in a zero, and has no control character.
using resource_name = std::array<char, 32>;

[[noreturn]] void abort_as_destroyed(const void* caller) noexcept;

// What is left of a resource after its destructor. It explains a late call, which would otherwise
// be a pure virtual one. As a base class it also spares a program `resource`'s own virtual table,
// since its destructor replaces that at once.
class resource_remains : public std::pmr::memory_resource HARDCAP_DETAIL_AND_DELETABLE {
 public:
  [[gnu::always_inline]] ~resource_remains() override = default;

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

// The first base of a resource, and so the last to be destroyed. It puts the remains back, which
// ~memory_resource() has removed.
struct tombstone {
  ~tombstone();
};

}  // namespace detail

/// `allocate` throws allocation_failure, or aborts where exceptions are off, and never returns
/// null. The `try_` forms return null and change nothing but the failure count.
/// Complexity and thread safety are those of the concrete resource.
class HARDCAP_DETAIL_DESCRIBED resource : private detail::tombstone,
                                          public detail::resource_remains {
 public:
  resource(const resource&) = delete;
  resource& operator=(const resource&) = delete;
  [[gnu::always_inline]] ~resource() override {
    life_.store(life::over, std::memory_order_relaxed);
  }

  [[nodiscard, gnu::noinline]] void* try_allocate(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept;

  [[nodiscard, gnu::noinline]] void* try_allocate_zeroed(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept;

  /// Resizes in place if it can. On failure `pointer` stays valid and unchanged. A null `pointer`
  /// allocates. After lock() every call is a violation, even one that would not move.
  [[nodiscard, gnu::noinline]] void* try_reallocate(
      void* pointer, std::size_t old_bytes, std::size_t new_bytes,
      std::size_t alignment = alignof(std::max_align_t), resize_options options = {}) noexcept;

  HARDCAP_DETAIL_AT_CALLER capabilities caps() const noexcept { return alive().do_caps(); }

  HARDCAP_DETAIL_AT_CALLER statistics stats() const noexcept {
    detail::compiler_barrier();
    return alive().do_stats();
  }

  /// Makes every later allocation a violation. There is no unlock, and a second call can only
  /// tighten the reaction: report, then throw_error, then abort. Freeing stays legal.
  /// On the global heap, it is a violation if some module's `new` goes elsewhere.
  HARDCAP_DETAIL_AT_CALLER void lock(on_violation reaction = on_violation::abort) noexcept {
    lock(reaction, waivers::refused);
  }

  /// A lock_waiver can lift it only if every call to lock() says waivers::allowed.
  HARDCAP_DETAIL_AT_CALLER void lock(on_violation reaction, waivers waiver_rule) noexcept {
    detail::compiler_barrier();
    check_and_lock(reaction, waiver_rule);
    detail::compiler_barrier();
  }

  /// For messages. Keeps a copy of the first 31 bytes. No other call may be in flight.
  [[gnu::noinline]] void set_name(std::string_view name) noexcept;
  HARDCAP_DETAIL_AT_CALLER std::string_view name() const noexcept {
    const char* given = alive().do_name();
    return given != nullptr ? given : "";
  }

  HARDCAP_DETAIL_AT_CALLER bool is_locked() const noexcept { return alive().do_is_locked(); }

  /// Report and abort, in the `try_` forms too, when a request finds no memory, by whichever route
  /// it came. Off by default.
  HARDCAP_DETAIL_AT_CALLER void set_abort_on_oom(bool enabled = true) noexcept {
    alive().do_set_abort_on_oom(enabled);
    detail::compiler_barrier();
  }

 protected:
  // Inlined, like the destructor, so that no virtual table is linked for this class.
  [[gnu::always_inline]] resource() noexcept : resource{find_lock_check()} {}

 private:
  friend struct detail::access;

  // Zero is what a resource at namespace scope holds before its constructor has run.
  enum class life : std::uint32_t { not_begun, under_way, over };

  [[gnu::always_inline]] explicit resource(detail::lock_check* check) noexcept
      : lock_check_{check} {}
  // Out of line, which also stops Clang from running a constructor at compile time. That would
  // move a static arena from .bss into the executable.
  HARDCAP_DETAIL_WORDING_TAG static detail::lock_check* find_lock_check() noexcept;

  // Relaxed: using a resource is ordered with its construction and destruction, or else wrong.
  [[gnu::always_inline]] resource& alive(const void* caller = nullptr) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(life_.load(std::memory_order_relaxed) != life::under_way)) {
      abort_as_dead(caller);
    }
    return const_cast<resource&>(*this);
  }
  [[noreturn, gnu::cold, gnu::noinline]] void abort_as_dead(const void* caller) const noexcept;
  [[gnu::noinline]] void check_and_lock(on_violation reaction, waivers waiver_rule) noexcept;

  // These two honour the lock and count a refusal, but leave announcing it to the outermost layer.
  virtual void* do_attempt(detail::request& wanted) noexcept = 0;
  virtual void* do_reallocate(detail::resize_request& wanted) noexcept = 0;
  // `caller` is as in an incident.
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
  detail::atomic_cell<life> life_{life::under_way};
};

}  // namespace hardcap
