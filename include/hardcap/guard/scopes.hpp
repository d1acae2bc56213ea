// lock() closes a heap for good and for all threads. A callback or a test needs less: no allocation
// on this thread, for the length of a scope. So each scope puts a rule on its thread's stack, and
// the global heap applies the innermost rule to each call.
#pragma once

#include <hardcap/heap/request.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

/// What a `forbid_allocation` scope forbids, and how it reacts.
///
/// @code
/// hardcap::forbid_options options;
/// options.allow_first = 1;
/// const hardcap::forbid_allocation scope{options};
/// const std::vector<int> allowed(100);
/// @endcode
struct forbid_options {
  /// What happens to an allocation that the scope forbids.
  on_violation reaction = on_violation::abort;
  /// How many allocations are let through before the rest are forbidden.
  std::uint64_t allow_first = 0;
  /// Whether frees are violations too. A free cannot throw, so under `throw_error` it is reported
  /// and carried out.
  bool forbid_frees = false;
  /// Whether the scope does nothing, instead of aborting, when it cannot see allocations: that is,
  /// when the program does not run under `hardcap check`, and has no hardcap global heap or one
  /// that some module's `new` bypasses. For a plug-in, whose host decides that.
  bool inert_if_unwatched = false;
};

namespace detail {

// What one scope demands, and what it has counted.
struct allocation_rule {
  enum class kind { forbid, permit };

  kind what;
  forbid_options options{};
  std::uint64_t allocations = 0;
  std::uint64_t violations = 0;
  // If set, it is called for each allocation that breaks the rule, in place of the reaction.
  void (*listener)(allocation_rule& rule, std::size_t bytes, const void* caller) noexcept = nullptr;
};

using innermost_rule = thread_variable<allocation_rule*, variable_number::allocation_rule>;

// Counts a call in this thread's innermost rule, if it has one. Returns true if the call breaks the
// rule and no listener has dealt with it.
bool breaks_rule(heap_event event, std::size_t bytes, const void* caller) noexcept;

// Apply the innermost rule to a call, and carry out its reaction. judge_allocation() returns false
// if it has refused the request.
bool judge_allocation(request& wanted) noexcept;
void judge_free(const void* pointer, const void* caller) noexcept;

// What the global heap calls. They keep the two functions above out of firmware that has no scope.
[[gnu::always_inline]] inline bool scope_admits(request& wanted) noexcept {
  const auto judge = linked_on_demand<&judge_allocation>::find();
  return judge == nullptr || judge(wanted);
}
inline void scope_admits_free(const void* pointer, const void* caller) noexcept {
  if (const auto judge = linked_on_demand<&judge_free>::find()) judge(pointer, caller);
}

// Whether a scope would see every `new`. If not, it aborts, unless `inert_if_unwatched`, or the
// cause is Valgrind, which gets only a warning. It takes constant time after a module's first call.
[[gnu::noinline]] bool can_watch_allocations(bool inert_if_unwatched) noexcept;

// The common base of forbid_allocation and permit_allocation.
class allocation_scope {
 public:
  /// How many allocations this thread asked of the global heap, allowed or not, while this was its
  /// innermost scope.
  ///
  /// Failure: none. Cost: constant. Threads: the scope's own.
  std::uint64_t count() const noexcept {
    compiler_barrier();
    return rule_.allocations;
  }

  /// How many allocations and frees broke this scope's rule while it was the innermost.
  ///
  /// Failure: none. Cost: constant. Threads: the scope's own.
  std::uint64_t violation_count() const noexcept {
    compiler_barrier();
    return rule_.violations;
  }

  /// Whether the scope sees allocations; if not, its counts mean nothing. It is false where
  /// `inert_if_unwatched` has prevented an abort, and where Valgrind has taken over `new`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  bool is_watching() const noexcept { return is_watching_; }

 protected:
  [[gnu::always_inline]] allocation_scope(allocation_rule::kind what,
                                          forbid_options options) noexcept
      : rule_{what, options}, is_watching_{can_watch_allocations(options.inert_if_unwatched)} {}
  ~allocation_scope() = default;

 private:
  // Mutable, since `new` counts in it even if the scope is declared const.
  mutable allocation_rule rule_;
  bool is_watching_;
  innermost_rule::scope innermost_{&rule_};
};

}  // namespace detail

/// A scope in which allocating from the global heap is a violation on this thread. Other threads
/// and other resources are not affected. Scopes nest, and the innermost decides. Under
/// `hardcap check` a violation does not abort: the command lists it.
///
/// Failure: the constructor aborts if the program has no hardcap global heap, or some module's
/// `new` bypasses it, unless the program runs under `hardcap check`.
/// Cost: constant, after each module's first scope. It allocates nothing.
/// Threads: it holds for the thread that constructs it, and must end on that thread.
///
/// @code
/// const hardcap::forbid_allocation scope;
/// const std::string brief = "fits inline";
/// assert(scope.count() == 0);
/// @endcode
class forbid_allocation : public detail::allocation_scope {
 public:
  /// Forbids allocation on this thread, with `reaction` to each violation.
  ///
  /// Failure: aborts if the scope would miss allocations. Cost: constant. Threads: any.
  [[nodiscard]] HARDCAP_DETAIL_INLINE_FOR_REPORTS explicit forbid_allocation(
      on_violation reaction = on_violation::abort) noexcept
      : forbid_allocation{forbid_options{reaction}} {}

  /// Forbids allocation on this thread, as `options` say.
  ///
  /// Failure: aborts if the scope would miss allocations, unless `options.inert_if_unwatched`.
  /// Cost: constant. Threads: any.
  [[nodiscard]]
  HARDCAP_DETAIL_INLINE_FOR_REPORTS explicit forbid_allocation(forbid_options options) noexcept
      : allocation_scope{detail::allocation_rule::kind::forbid, options} {}
};

/// A scope that lifts an enclosing `forbid_allocation` on this thread. It never lifts a `lock()`.
/// Inside an inert scope it is inert too.
///
/// Failure: outside any other scope, the constructor aborts if it would miss allocations, as that
/// of `forbid_allocation` does.
/// Cost: constant. It allocates nothing.
/// Threads: it holds for the thread that constructs it, and must end on that thread.
///
/// @code
/// const hardcap::forbid_allocation scope;
/// const hardcap::permit_allocation logging;
/// const std::string line(200, '-');
/// @endcode
class permit_allocation : public detail::allocation_scope {
 public:
  /// Permits allocation on this thread.
  ///
  /// Failure: outside any other scope, aborts if it would miss allocations.
  /// Cost: constant. Threads: any.
  [[nodiscard]] HARDCAP_DETAIL_INLINE_FOR_REPORTS permit_allocation() noexcept
      : allocation_scope{
            detail::allocation_rule::kind::permit,
            {on_violation::abort, 0, false, detail::innermost_rule::get() != nullptr}} {}
};

}  // namespace hardcap
