// Watches a piece of work for allocations, on behalf of allocates_nothing().
//
// It installs the same per-thread rule as a forbid_allocation scope, but with a listener. The
// listener hears of each stray allocation in place of the usual abort or exception, so the work
// runs to its end. The strays are reported after that.
#include <hardcap/testing/allocates_nothing.hpp>

#include <hardcap/global_new/heap_record.hpp>
#include <hardcap/report/stack_table.hpp>

#include "../platform/sanitizer.hpp"

#if HARDCAP_DETAIL_LOCATED
#include "../report/located/backtrace_text.hpp"
#endif

namespace hardcap::detail {
namespace {

// A rule that forbids allocation and remembers where it was broken: the first few distinct stacks
// in a `located` build, and otherwise the first return address.
class stray_collector : public allocation_rule, immovable {
 public:
  stray_collector() noexcept : allocation_rule{kind::forbid} { listener = &note; }
  ~stray_collector() {
    if constexpr (HARDCAP_DETAIL_LOCATED) table_.release();
  }

  // Reports the strays, and returns the message for the verdict.
  text report_strays() const noexcept {
    text count;
    count << ": " << violations << (violations == 1 ? " allocation" : " allocations, the first");
#if HARDCAP_DETAIL_LOCATED
    if (const report_scratch scratch; scratch && count_ != 0) {
      symbolizer& names = *scratch.names;
      for (std::size_t at = 0; at < count_; ++at) names.add(*strays_[at]);
      names.find_names();
      for (std::size_t at = 0; at < count_; ++at) {
        names.output.add(text{} << "hardcap: allocates_nothing() has failed. Backtrace:");
        write_backtrace(names, *strays_[at], incident::kind::stray_allocation, strays_[at]->bytes,
                        thread_label::of_this_thread());
      }
      deliver(names.output.view());
      const user_call_site first = find_user_call_site(names, *strays_[0]);
      return text{first.place} << count.view() << first.function.view();
    }
#endif
    report({wording("E116", "allocates_nothing() has failed."), first_caller_},
           backtrace_mode::none);
    return text{} << "hardcap" << count.view() << (violations == 1 ? "" : " as reported");
  }

 private:
  // The rule's listener. `violations` already includes this allocation.
  static void note(allocation_rule& rule, [[maybe_unused]] std::size_t bytes,
                   const void* caller) noexcept {
    auto& self = static_cast<stray_collector&>(rule);
    if (self.violations == 1) self.first_caller_ = caller;
#if HARDCAP_DETAIL_LOCATED
    // Unwinding is slow, so stop looking for new stacks in work that allocates a great deal.
    constexpr std::uint64_t most_backtraces = 1000;
    if (self.count_ == self.strays_.size() || self.violations > most_backtraces) return;
    const auto [stack, is_new] = self.table_.note(caller, most_frames);
    if (stack != nullptr && is_new) (self.strays_[self.count_++] = stack)->count(bytes);
#endif
  }

  const void* first_caller_ = nullptr;
  stack_table table_{};
  [[maybe_unused]] std::array<const known_stack*, 4> strays_{};
  [[maybe_unused]] std::size_t count_ = 0;
};

// Installs a hook in AddressSanitizer, if the program has that, and returns whether the hook is in
// place. It then hears of every allocation from the sanitizer's heap, by `new` or by malloc.
bool listens_to_sanitizer() noexcept {
#if HARDCAP_DETAIL_FINDS_ASAN
  const auto on_malloc = [](const volatile void* /*block*/, std::size_t bytes) {
    const allocation_rule* rule = innermost_rule::get();
    if (rule != nullptr && rule->listener != nullptr && !is_unwinding::get()) {
      breaks_rule(heap_event::allocation, bytes, nullptr);
    }
  };
  static const bool is_installed =
      has_address_sanitizer() &&
      __sanitizer_install_malloc_and_free_hooks(on_malloc, [](const volatile void*) {}) != 0;
  return is_installed;
#else
  return false;
#endif
}

// Says once if `new` is watched but malloc is not, since a pass then proves less.
void warn_if_blind_to_malloc() noexcept {
#if defined(__linux__)
  static std::atomic<bool> has_warned{false};
  const heap_record* record = heap_record::published();
  if (find_observer() != nullptr || listens_to_sanitizer() || record->replaces_malloc() ||
      has_warned.exchange(true)) {
    return;
  }
  print_line(
      text{} << "hardcap: note: allocates_nothing() sees new here, but not malloc. For that, "
                "use HARDCAP_GLOBAL_MALLOC or AddressSanitizer.");
#endif
}

}  // namespace

allocation_verdict watch_allocations(void (*run)(void* work), void* work) {
  // The sanitizer's hook is enough only if there is no global heap, whose blocks it would not see.
  const bool can_see = can_watch_allocations(true) ||
                       (listens_to_sanitizer() && heap_record::published() == nullptr);
  if (can_see) warn_if_blind_to_malloc();
  stray_collector collector;
  {
    const innermost_rule::scope scope{&collector};
    run(work);
  }
  text message;
  if (collector.violations != 0) {
    message = collector.report_strays();
  } else if (!can_see) {
    print_line(message << "hardcap: allocates_nothing() cannot see allocations. Put "
                          "HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource); into the tests, and "
                          "let nothing else take over new.");
  } else {
    message << "no allocation";
  }
  return {can_see && collector.violations == 0, collector.violations, message};
}

}  // namespace hardcap::detail
