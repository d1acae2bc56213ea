// The interface that every hardcap resource offers.
#pragma once

#include <memory_resource>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/core/waiver.hpp>
#include <hardcap/heap/request.hpp>

namespace hardcap {

struct resize_options {
  bool may_move = true;
  /// Zero the bytes from the old size up to the new one.
  bool zero_tail = false;
};

namespace detail {

struct access;

// For calls such as free(), which are told neither.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t unknown_size = size_max;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t unknown_alignment = 0;

// What a heap is told if it serves the whole process.
enum class process_event { before_fork, after_fork_in_parent, after_fork_in_child, exit };

// Lets lock() make sure that nothing goes round the resource. It applies to every resource that is
// constructed while it is the thread's `current_lock_check`: the global heap and its parts.
struct lock_check {
  // False after putting the cause into `cause`.
  bool (*passes)(lock_check& self, text& cause) noexcept;
};

// The first base of a resource, and so the last to be destroyed. It leaves behind a
// memory_resource that explains a late call, which would otherwise be a pure virtual one.
struct tombstone {
  tombstone() = default;
  tombstone(const tombstone&) = delete;
  tombstone& operator=(const tombstone&) = delete;
  ~tombstone();
};

}  // namespace detail

/// `allocate` throws allocation_failure, or aborts where exceptions are off, and never returns
/// null. The `try_` forms return null and change nothing but the failure count.
/// Complexity and thread safety are those of the concrete resource.
class HARDCAP_DETAIL_DESCRIBED resource : private detail::tombstone,
                                          public std::pmr::memory_resource {
 public:
  resource(const resource&) = delete;
  resource& operator=(const resource&) = delete;
  ~resource() override { life_.store(life::over, std::memory_order_relaxed); }

  [[nodiscard]] void* try_allocate(std::size_t bytes,
                                   std::size_t alignment = alignof(std::max_align_t)) noexcept;

  [[nodiscard]] void* try_allocate_zeroed(
      std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) noexcept;

  /// Resizes in place if it can. On failure `pointer` stays valid and unchanged. A null `pointer`
  /// allocates. After lock() every call is a violation, even one that would not move.
  [[nodiscard]] void* try_reallocate(void* pointer, std::size_t old_bytes, std::size_t new_bytes,
                                     std::size_t alignment = alignof(std::max_align_t),
                                     resize_options options = {}) noexcept;

  capabilities caps() const noexcept { return alive().do_caps(); }

  statistics stats() const noexcept {
    detail::compiler_barrier();
    return alive().do_stats();
  }

  /// Makes every later allocation a violation. There is no unlock, and a second call can only
  /// tighten the reaction: report, then throw_error, then abort. Freeing stays legal.
  /// On the global heap, it is a violation if some module's `new` goes elsewhere.
  void lock(on_violation reaction = on_violation::abort) noexcept {
    lock(reaction, waivers::refused);
  }

  /// A lock_waiver can lift it only if every call to lock() says waivers::allowed.
  void lock(on_violation reaction, waivers leave) noexcept {
    detail::compiler_barrier();
    check_and_lock(reaction, leave);
    detail::compiler_barrier();
  }

  /// For messages. Keeps a copy of the first 31 bytes. No other call may be in flight.
  void set_name(std::string_view name) noexcept { alive().do_set_name(name); }
  std::string_view name() const noexcept {
    const char* given = alive().do_name();
    return given != nullptr ? given : "";
  }

  bool is_locked() const noexcept { return alive().do_is_locked(); }

  /// Report and abort, in the `try_` forms too, when a request finds no memory, by whichever route
  /// it came. Off by default.
  void set_abort_on_oom(bool enabled = true) noexcept {
    alive().do_set_abort_on_oom(enabled);
    detail::compiler_barrier();
  }

 protected:
  // Out of line, which also stops Clang from running a constructor at compile time. That would
  // move a static arena from .bss into the executable.
  resource() noexcept;

 private:
  friend struct detail::access;

  // Zero is what a resource at namespace scope holds before its constructor has run.
  enum class life : std::uint32_t { not_begun, under_way, over };

  // Relaxed: using a resource is ordered with its construction and destruction, or else wrong.
  resource& alive() const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(life_.load(std::memory_order_relaxed) != life::under_way)) {
      abort_as_dead();
    }
    return const_cast<resource&>(*this);
  }
  [[noreturn, gnu::cold]] void abort_as_dead() const noexcept;
  void check_and_lock(on_violation reaction, waivers leave) noexcept;

  // These two honour the lock and count a refusal, but leave announcing it to the outermost layer.
  virtual void* do_attempt(detail::request& wanted) noexcept = 0;
  virtual void* do_reallocate(detail::resize_request& wanted) noexcept = 0;
  virtual std::size_t do_usable_size(const void* pointer) const noexcept = 0;
  virtual capabilities do_caps() const noexcept = 0;
  virtual statistics do_stats() const noexcept = 0;
  virtual void do_lock(on_violation reaction, waivers leave) noexcept = 0;
  virtual void do_set_name(std::string_view name) noexcept = 0;
  virtual const char* do_name() const noexcept = 0;
  virtual bool do_is_locked() const noexcept = 0;
  virtual void do_count_violation() noexcept = 0;
  virtual void do_set_abort_on_oom(bool enabled) noexcept = 0;
  virtual void do_notify(detail::process_event event) noexcept = 0;

  bool do_is_equal(const std::pmr::memory_resource& other) const noexcept final {
    return this == &other;
  }

  detail::lock_check* lock_check_;
  detail::atomic_cell<life> life_{life::under_way};
};

namespace detail {

// The library's own way into a resource.
struct access {
  static void* attempt(resource& target, request& wanted) noexcept {
    return target.alive().do_attempt(wanted);
  }
  static void* reallocate(resource& target, resize_request& wanted) noexcept {
    return target.alive().do_reallocate(wanted);
  }
  // unknown_size where the resource keeps no sizes.
  static std::size_t usable_size(const resource& target, const void* pointer) noexcept {
    return target.do_usable_size(pointer);
  }
  static void notify(resource& target, process_event event) noexcept { target.do_notify(event); }

  // For a resource that locks its parts, and has made the check for them.
  static void lock(resource& target, on_violation reaction, waivers leave) noexcept {
    target.do_lock(reaction, leave);
  }
  static void count_violation(resource& target) noexcept { target.do_count_violation(); }
  static void require_alive(const resource& target) noexcept { target.alive(); }

  template <class Resource>
  [[gnu::always_inline]] static void* allocate_quickly(Resource& target, std::size_t bytes,
                                                       std::size_t alignment) noexcept {
    return target.allocate_quickly(bytes, alignment);
  }

  template <class Resource>
  static void* allocate_zeroed(Resource& target, std::size_t bytes) noexcept {
    return target.allocate_zeroed(bytes);
  }

  template <class Resource>
  static auto& heap(Resource& target) noexcept {
    return target.heap_;
  }
};

template <class Resource>
using heap_of = std::remove_reference_t<decltype(access::heap(std::declval<Resource&>()))>;

// Whether a concrete resource can tell a block's size from its address.
template <class Resource>
inline constexpr bool knows_sizes = heap_of<Resource>::knows_sizes;

}  // namespace detail
}  // namespace hardcap
