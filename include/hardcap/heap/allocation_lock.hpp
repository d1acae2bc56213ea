// The allocation lock: the state behind resource::lock(), and the counts of refused requests. It is
// no mutex, and nothing ever unlocks it.
#pragma once

#include <hardcap/base/bits.hpp>
#include <hardcap/core/policies.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/core/waiver.hpp>
#include <hardcap/heap/counter.hpp>
#include <hardcap/heap/request.hpp>

namespace hardcap::detail {

// Plain variables for a single_threaded resource, and atomics for any other.
template <class Policy>
using cells_for =
    std::conditional_t<std::is_same_v<Policy, single_threaded>, plain_cells, atomic_cells>;

// All-zero bytes mean unlocked, and it holds no pointer, so it can live in a shared segment. Its
// layout is part of that format.
template <class Cells>
class allocation_lock {
 public:
  // Acquire pairs with the release in lock(): a thread that finds the resource locked also sees
  // all that the start-up code wrote.
  bool is_unlocked() const noexcept { return severity_.load(std::memory_order_acquire) == 0; }

  bool is_locked() const noexcept { return !is_unlocked(); }

  // Can only make the lock stricter: waivers stay allowed only if every call allows them, and the
  // severity only rises. Relaxed on waivers_: the release of severity_ publishes it.
  void lock(on_violation reaction, waivers waiver_rule) noexcept {
    std::uint32_t undecided = waivers_undecided;
    if (waiver_rule == waivers::refused) {
      waivers_.store(waivers_refused, std::memory_order_relaxed);
    } else if (is_unlocked()) {
      waivers_.compare_exchange_strong(undecided, waivers_allowed, std::memory_order_relaxed);
    }
    const std::uint32_t wanted = strictest - static_cast<std::uint32_t>(reaction);
    std::uint32_t seen = severity_.load(std::memory_order_relaxed);
    while (seen < wanted &&
           !severity_.compare_exchange_strong(seen, wanted, std::memory_order_release)) {
    }
  }

  // Whether the request may go on to the heap. If not, it has been refused. This also checks that
  // the alignment is a power of two, so that no heap has to.
  bool admit(request& wanted, bool takes_any_alignment = false) noexcept {
    const bool is_aligned = takes_any_alignment || is_power_of_two(wanted.alignment);
    return HARDCAP_DETAIL_LIKELY(is_unlocked() && is_aligned) || admit_slow(wanted, is_aligned);
  }

  void count_failure() noexcept { failures_.add(); }
  void count_violation() noexcept { violations_.add(); }

  void add_counts_to(statistics& stats) const noexcept {
    stats.failure_count += failures_.value();
    stats.violation_count += violations_.value();
    stats.waived_count += waived_.value();
  }

 private:
  static constexpr std::uint32_t strictest = 3;
  enum : std::uint32_t { waivers_undecided, waivers_allowed, waivers_refused };

  [[gnu::cold, gnu::noinline]] bool admit_slow(request& wanted, bool is_aligned) noexcept {
    if (is_locked() && !admit_while_locked(wanted)) return false;
    if (is_aligned) return true;
    wanted.refuse(failure_reason::over_aligned,
                  wording("E12 %", "an alignment of % is not a power of two. Pass one that is."),
                  wanted.alignment);
    return false;
  }

  bool admit_while_locked(request& wanted) noexcept {
    // Relaxed: is_unlocked() has acquired already. read_thread_word() takes less flash than
    // is_waiving::get().
    if (waivers_.load(std::memory_order_relaxed) == waivers_allowed &&
        read_thread_word(variable_number::lock_waiver) != 0) {
      if (!wanted.outcome.is_counted) waived_.add();
      return true;
    }
    const auto reaction =
        static_cast<on_violation>(strictest - severity_.load(std::memory_order_relaxed));
    if (!wanted.outcome.is_counted) count_violation();
    if (reaction == on_violation::report) return wanted.outcome.is_tolerated = true;
    wanted.refuse(failure_reason::locked, locked_wording());
    wanted.outcome.is_tolerated = false;
    wanted.outcome.is_fatal = reaction == on_violation::abort;
    return false;
  }

  // 0 if unlocked; else 1 for on_violation::report, 2 for throw_error and 3 for abort.
  typename Cells::template cell<std::uint32_t> severity_{0};
  typename Cells::template cell<std::uint32_t> waivers_{waivers_undecided};
  counter<Cells> failures_;
  counter<Cells> violations_;
  counter<Cells> waived_;
};

}  // namespace hardcap::detail
