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
      // Guard bytes would move blocks into larger classes, and so change what fits.
      options.guard_bytes = 0;
      options.quarantine_blocks = debug_heap::max_quarantine;
      options.overflow_records = &system_;
      chosen_ = &debug_.emplace(&bounded_, options);
      access::heap(*debug_).make_up_for_bad_luck(system_);
    }
    set_abort_on_oom(abort_on_oom_from_environment());
  }
  ~selectable_heap() { print_statistics_if_tracking(); }

  void* allocate_fast(std::size_t bytes, std::size_t alignment) noexcept {
    return is_plain() ? access::allocate_fast(bounded_, bytes, alignment) : nullptr;
  }
  void* allocate_zeroed(std::size_t bytes) noexcept {
    return is_plain() ? access::allocate_zeroed(bounded_, bytes) : nullptr;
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
    // This heap's gate has counted them too.
    result.failure_count = 0;
    if (chosen_ != &bounded_) {
      const statistics direct = bounded_.stats();
      result.violation_count = direct.violation_count;
      result.waived_count = direct.waived_count;
    }
    return result;
  }

  // The program can also reach the wrapped resource directly, so that gets each setting too.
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
  bool is_plain() const noexcept { return chosen_ == &bounded_ && !injector_.is_active(); }

  // A request that has passed a locked gate was counted by it.
  bool is_counted_here() const noexcept { return lock_state().is_locked(); }

  void print_statistics_if_tracking() const noexcept {
    if (mode_ != heap_mode::tracking) return;
    statistics result = stats();
    lock_state().add_counts_to(result);
    print_line(text{} << "hardcap: " << describe(result).view());
  }

  heap_mode mode_ = mode_from_environment();
  failure_injector injector_;
  resource* chosen_ = &bounded_;
  Resource bounded_;
  system_resource system_;
  std::optional<debug_resource> debug_;
};

}  // namespace detail

/// `Resource`, or what HARDCAP_ALLOC asks for in its place. The environment is read once, on
/// construction, which for the global heap is before the first allocation. lock() holds in every
/// mode. No other global heap reads the environment.
template <class Resource>
class selectable_resource final : public detail::heap_resource<detail::selectable_heap<Resource>> {
 public:
  selectable_resource() noexcept {}  // NOLINT(modernize-use-equals-default): keeps `{}` cheap.
  /// The arguments are those of `Resource`.
  template <class First, class... Rest,
            class = std::enable_if_t<std::is_constructible_v<Resource, First, Rest...>>>
  explicit selectable_resource(First&& first, Rest&&... rest)
      : selectable_resource::heap_resource{std::in_place, std::forward<First>(first),
                                           std::forward<Rest>(rest)...} {}

  heap_mode mode() const noexcept { return this->observed().mode(); }
  /// The wrapped resource, for prefault() or per-class statistics. Unused in system mode.
  Resource& bounded() noexcept { return this->heap().bounded(); }
};

}  // namespace hardcap
