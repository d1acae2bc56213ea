// Rules for the global heap that hold on one thread, in one scope.
#pragma once

#include <hardcap/heap/request.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap {

struct forbid_options {
  on_violation reaction = on_violation::abort;
  /// This many allocations are let through first.
  std::uint64_t allow_first = 0;
  /// A free cannot throw, so under throw_error it is reported and carried out.
  bool forbid_frees = false;
  /// For a plug-in: do nothing, rather than abort, if the host has no hardcap heap and does not run
  /// under `hardcap check`.
  bool inert_if_unwatched = false;
};

namespace detail {

struct allocation_rule {
  enum class kind { forbid, permit };

  kind what;
  forbid_options options{};
  std::uint64_t allocations = 0;
  std::uint64_t violations = 0;
  // If set, it hears of each allocation that breaks the rule, which then has no reaction.
  void (*listener)(allocation_rule& rule, std::size_t bytes, const void* caller) noexcept = nullptr;
};

using innermost_rule = thread_variable<allocation_rule*, variable_number::allocation_rule>;

// Counts a call in this thread's innermost rule, if it has one. True if the call breaks it.
bool breaks_rule(heap_event event, std::size_t bytes, const void* caller) noexcept;

// These also carry out the rule's reaction. The first says false after request::refuse.
bool judge_allocation(request& wanted) noexcept;
void judge_free(const void* pointer, const void* caller) noexcept;

// The same, for firmware that may have no scope at all.
[[gnu::always_inline]] inline bool scope_admits(request& wanted) noexcept {
  const auto judge = linked_on_demand<&judge_allocation>::find();
  return judge == nullptr || judge(wanted);
}
inline void scope_admits_free(const void* pointer, const void* caller) noexcept {
  if (const auto judge = linked_on_demand<&judge_free>::find()) judge(pointer, caller);
}

// Whether a scope sees every `new`. Aborts instead of saying no, unless `may_be_blind`. Constant
// time after the first call.
[[gnu::noinline]] bool can_scope_see(bool may_be_blind) noexcept;

class allocation_scope {
 public:
  /// Calls to the global heap for memory, allowed or not, made while this was the innermost scope.
  std::uint64_t count() const noexcept {
    compiler_barrier();
    return rule_.allocations;
  }

  /// The allocations and frees among them that broke the rule.
  std::uint64_t violation_count() const noexcept {
    compiler_barrier();
    return rule_.violations;
  }

  /// False if the scope is inert. Its counts then mean nothing.
  bool is_watching() const noexcept { return is_watching_; }

 protected:
  [[gnu::always_inline]] allocation_scope(allocation_rule::kind what,
                                          forbid_options options) noexcept
      : rule_{what, options}, is_watching_{can_scope_see(options.inert_if_unwatched)} {}
  ~allocation_scope() = default;

 private:
  // Mutable, since `new` counts in it even if the scope is declared const.
  mutable allocation_rule rule_;
  bool is_watching_;
  innermost_rule::scope innermost_{&rule_};
};

}  // namespace detail

/// Makes allocating from the global heap a violation on this thread, until the scope ends.
/// Aborts if hardcap is not the global heap. Constant time; allocates nothing.
class forbid_allocation : public detail::allocation_scope {
 public:
  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER explicit forbid_allocation(
      on_violation reaction = on_violation::abort) noexcept
      : forbid_allocation{forbid_options{reaction}} {}
  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER explicit forbid_allocation(forbid_options options) noexcept
      : allocation_scope{detail::allocation_rule::kind::forbid, options} {}
};

/// Lifts an enclosing forbid_allocation. It never lifts a lock(). Inside an inert scope it is
/// inert.
class permit_allocation : public detail::allocation_scope {
 public:
  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER permit_allocation() noexcept
      : allocation_scope{
            detail::allocation_rule::kind::permit,
            {on_violation::abort, 0, false, detail::innermost_rule::get() != nullptr}} {}
};

}  // namespace hardcap
