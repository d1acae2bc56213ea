// The interface that every hardcap resource offers.
#pragma once

#include <memory_resource>

#include <hardcap/core/bits.hpp>
#include <hardcap/core/cells.hpp>
#include <hardcap/core/config.hpp>
#include <hardcap/core/failure.hpp>
#include <hardcap/core/statistics.hpp>

namespace hardcap {

struct resize_options {
  bool may_move = true;
  /// Zero the bytes from the old size up to the new one.
  bool zero_tail = false;
};

namespace detail {

struct access;

// For calls such as free(), which are told neither.
inline constexpr std::size_t unknown_size = size_max;
inline constexpr std::size_t unknown_alignment = 0;

// What the global heap is told about the process.
enum class process_event { before_fork, after_fork_in_parent, after_fork_in_child, exit };

}  // namespace detail

/// `allocate` throws allocation_failure, or aborts where exceptions are off, and never returns
/// null. The `try_` forms return null and change nothing but the failure count.
/// Complexity and thread safety are those of the concrete resource.
class resource : public std::pmr::memory_resource {
 public:
  resource(const resource&) = delete;
  resource& operator=(const resource&) = delete;
  ~resource() override = default;

  [[nodiscard]] void* try_allocate(std::size_t bytes,
                                   std::size_t alignment = alignof(std::max_align_t)) noexcept;

  [[nodiscard]] void* try_allocate_zeroed(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept;

  /// Resizes in place if it can. On failure `pointer` stays valid and unchanged. A null `pointer`
  /// allocates. After lock() every call is a violation, even one that would not move.
  [[nodiscard]] void* try_reallocate(void* pointer, std::size_t old_bytes, std::size_t new_bytes,
                                     std::size_t alignment = alignof(std::max_align_t),
                                     resize_options options = {}) noexcept;

  capabilities caps() const noexcept { return do_caps(); }

  statistics stats() const noexcept {
    detail::compiler_barrier();
    return do_stats();
  }

  /// Makes every later allocation a violation. There is no unlock, and a second call can only
  /// tighten the reaction: report, then throw_error, then abort. Freeing stays legal.
  void lock(on_violation reaction = on_violation::abort) noexcept {
    detail::compiler_barrier();
    do_lock(reaction);
    detail::compiler_barrier();
  }

  bool is_locked() const noexcept { return do_is_locked(); }

  /// Report and abort, in the `try_` forms too, when a request finds no memory. Off by default.
  void set_abort_on_oom(bool enabled = true) noexcept {
    // Relaxed: the flag publishes no other data.
    abort_on_oom_.store(enabled, std::memory_order_relaxed);
    detail::compiler_barrier();
  }

 protected:
  // The barrier stops Clang from running a constructor at compile time, which would move a static
  // arena from .bss into the executable.
  resource() noexcept { detail::compiler_barrier(); }

 private:
  friend struct detail::access;

  // These two honour the lock and count a refusal, but leave announcing it to the outermost layer.
  virtual void* do_attempt(detail::request& wanted) noexcept = 0;
  virtual void* do_reallocate(void* pointer, std::size_t old_bytes, detail::request& wanted,
                              resize_options options) noexcept = 0;
  virtual std::size_t do_usable_size(const void* pointer) const noexcept = 0;
  virtual capabilities do_caps() const noexcept = 0;
  virtual statistics do_stats() const noexcept = 0;
  virtual void do_lock(on_violation reaction) noexcept = 0;
  virtual bool do_is_locked() const noexcept = 0;
  virtual void do_notify(detail::process_event event) noexcept = 0;

  bool do_is_equal(const std::pmr::memory_resource& other) const noexcept final {
    return this == &other;
  }

  detail::atomic_cell<bool> abort_on_oom_{false};
};

namespace detail {

// The library's own way into a resource.
struct access {
  static void* attempt(resource& target, request& wanted) noexcept {
    return target.do_attempt(wanted);
  }
  static void* reallocate(resource& target, void* pointer, std::size_t old_bytes, request& wanted,
                          resize_options options) noexcept {
    return target.do_reallocate(pointer, old_bytes, wanted, options);
  }
  // unknown_size where the resource keeps no sizes.
  static std::size_t usable_size(const resource& target, const void* pointer) noexcept {
    return target.do_usable_size(pointer);
  }
  static void notify(resource& target, process_event event) noexcept { target.do_notify(event); }

  // Passes `result` through. If it is null, tells the failure handler, and aborts if asked to.
  static void* announced(const resource& target, const request& wanted, void* result) noexcept {
    if (result == nullptr) announce(target, wanted);
    return result;
  }

  template <class Resource>
  static void* allocate_quickly(Resource& target, std::size_t bytes,
                                std::size_t alignment) noexcept {
    return target.allocate_quickly(bytes, alignment);
  }

  template <class Resource>
  static auto& heap(Resource& target) noexcept {
    return target.heap_;
  }

 private:
  static void announce(const resource& target, const request& refused) noexcept;
};

// Whether a concrete resource can tell a block's size from its address.
template <class Resource>
inline constexpr bool knows_sizes =
    std::remove_reference_t<decltype(access::heap(std::declval<Resource&>()))>::knows_sizes;

}  // namespace detail
}  // namespace hardcap
