// A resource whose behaviour the environment chooses when the program starts, so that one binary
// can run with its cap, under the debug heap, or on malloc.
//
// The heap holds all three alternatives and forwards each call to the chosen one. It applies the
// allocation lock and injects failures itself, so both work in every mode.
#pragma once

#include <optional>

#include <hardcap/debug/debug_resource.hpp>
#include <hardcap/guard/system_resource.hpp>

namespace hardcap {
namespace detail {

template <class Resource>
class selectable_heap : public lockable_heap<atomic_cells> {
 public:
  static constexpr bool reallocates = true;
  static constexpr bool knows_sizes = detail::knows_sizes<Resource>;

  template <class... Arguments>
  explicit selectable_heap(Arguments&&... arguments)
      : bounded_(std::forward<Arguments>(arguments)...) {
    injector_.set(plan_from_environment());
    if (mode_ == heap_mode::system) chosen_ = &system_;
    if (mode_ == heap_mode::debug) {
      debug_options options;
      // Guard bytes would move blocks into larger size classes, and so change what fits.
      options.guard_bytes = 0;
      options.quarantine_blocks = debug_heap::max_quarantine;
      options.overflow_records = &system_;
      chosen_ = &debug_.emplace(&bounded_, options);
      access::heap(*debug_).set_fragmentation_fallback(system_);
    }
    set_abort_on_oom(abort_on_oom_from_environment());
  }
  ~selectable_heap() { print_statistics_if_tracking(); }

  void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    return has_fast_path() ? access::allocate_fast(bounded_, bytes, alignment) : nullptr;
  }
  void* allocate_zeroed(std::size_t bytes) noexcept {
    return has_fast_path() ? access::allocate_zeroed(bounded_, bytes) : nullptr;
  }
  void assume_zeroed(memory_range fresh) noexcept { access::heap(bounded_).assume_zeroed(fresh); }
  bool deallocate_fast(void* pointer) noexcept {
    return chosen_ == &bounded_ && access::heap(bounded_).deallocate_fast(pointer);
  }
  void* allocate(request& wanted) noexcept {
    wanted.outcome.is_counted = wanted.outcome.is_counted || is_counted_here();
    return injector_.admit(wanted) ? access::attempt(*chosen_, wanted) : nullptr;
  }
  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) noexcept {
    access::release(*chosen_, pointer, bytes, alignment, caller);
  }
  void* reallocate(resize_request& wanted) noexcept {
    wanted.outcome.is_counted = wanted.outcome.is_counted || is_counted_here();
    if (wanted.bytes > wanted.old_bytes && !injector_.admit(wanted)) return nullptr;
    return access::reallocate(*chosen_, wanted);
  }
  std::size_t usable_size(const void* pointer, const void* caller) const noexcept {
    return access::usable_size(*chosen_, pointer, caller);
  }

  capabilities caps() const noexcept { return chosen_->caps(); }
  statistics stats() const noexcept {
    statistics result = chosen_->stats();
    // Each refusal by the chosen resource is also counted in this heap's own lock state, whose
    // counts the caller adds.
    result.failure_count = 0;
    // Calls made directly to the wrapped resource meet only that resource's allocation lock.
    if (chosen_ != &bounded_) {
      const statistics direct = bounded_.stats();
      result.violation_count = direct.violation_count;
      result.waived_count = direct.waived_count;
    }
    return result;
  }

  // The program can also call the wrapped resource directly, through bounded(). So these three pass
  // each setting on to it.
  void on_lock(on_violation reaction, waivers waiver_rule) noexcept {
    access::lock(bounded_, reaction, waiver_rule);
  }
  void set_name(const resource_name& name) noexcept {
    lockable_heap::set_name(name);
    bounded_.set_name(name.data());
    chosen_->set_name(name.data());
  }
  void set_abort_on_oom(bool enabled) noexcept {
    lockable_heap::set_abort_on_oom(enabled);
    bounded_.set_abort_on_oom(enabled);
  }

  void notify(process_event event) noexcept {
    if (debug_) access::notify(*debug_, event);
    access::notify(bounded_, event);
    if (event == process_event::exit) print_statistics_if_tracking();
  }

  heap_mode mode() const noexcept { return mode_; }
  Resource& bounded() noexcept { return bounded_; }

 private:
  // Whether an allocation may go straight to the wrapped resource's fast path.
  bool has_fast_path() const noexcept { return chosen_ == &bounded_ && !injector_.is_active(); }

  // After lock(), this heap has already counted any request that it lets through, as a violation or
  // as waived. The wrapped resource is locked too, and must not count it again.
  bool is_counted_here() const noexcept { return lock_state().is_locked(); }

  void print_statistics_if_tracking() const noexcept {
    if (mode_ != heap_mode::tracking) return;
    statistics result = stats();
    lock_state().add_counts_to(result);
    print_line(text{} << "hardcap: " << describe(result).view());
  }

  heap_mode mode_ = mode_from_environment();
  failure_injector injector_;
  // The resource that serves requests: one of the three below.
  resource* chosen_ = &bounded_;
  Resource bounded_;
  system_resource system_;
  std::optional<debug_resource> debug_;
};

}  // namespace detail

/// A `Resource`, or whatever the environment variable `HARDCAP_ALLOC` asks for in its place: see
/// `heap_mode`. `Resource` is a hardcap resource. Name this class as the global heap to debug a
/// program without rebuilding it. No other global heap reads the environment.
///
/// It also obeys `HARDCAP_FAIL_AFTER`, `HARDCAP_FAIL_RATE`, `HARDCAP_FAIL_SEED` and
/// `HARDCAP_ABORT_ON_OOM`. The variables are read once, on construction, which for the global heap
/// is before the first allocation. A set-user-ID process ignores them. `lock()` holds in every
/// mode. The object is about 340 KB larger than `Resource`.
///
/// Failure: refuses what the chosen resource refuses, and what the variables inject.
/// Cost: that of the chosen resource.
/// Threads: as `Resource` allows.
///
/// @code
/// hardcap::selectable_resource<hardcap::bounded_block_resource<1024, 64>> pool;
/// std::pmr::list<int> queue{&pool};
/// queue.push_back(1);  // checked for memory bugs if HARDCAP_ALLOC=debug
/// @endcode
template <class Resource>
class selectable_resource final : public detail::heap_resource<detail::selectable_heap<Resource>> {
 public:
  /// Default-constructs the wrapped `Resource`, and reads the environment variables.
  ///
  /// Failure: a bad value in an environment variable prints the accepted forms and ends the program
  /// with status 1.
  /// Cost: that of constructing `Resource`.
  /// Threads: no other thread may be changing the environment.
  selectable_resource() noexcept {}  // NOLINT(modernize-use-equals-default): keeps `{}` cheap.

  /// Constructs the wrapped `Resource` from the arguments, and reads the environment variables.
  ///
  /// Failure: a bad value in an environment variable prints the accepted forms and ends the program
  /// with status 1. Whatever the constructor of `Resource` throws passes through.
  /// Cost: that of constructing `Resource`.
  /// Threads: no other thread may be changing the environment.
  template <class First, class... Rest,
            class = std::enable_if_t<std::is_constructible_v<Resource, First, Rest...>>>
  explicit selectable_resource(First&& first, Rest&&... rest)
      : selectable_resource::heap_resource{std::in_place, std::forward<First>(first),
                                           std::forward<Rest>(rest)...} {}

  /// Returns the mode that `HARDCAP_ALLOC` chose when the object was constructed.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  heap_mode mode() const noexcept { return this->observed().mode(); }

  /// Returns the wrapped resource, for members of its own such as `prefault()` or `class_stats()`.
  /// In `heap_mode::system` it exists, but no request is passed to it.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  Resource& bounded() noexcept { return this->heap().bounded(); }
};

}  // namespace hardcap
