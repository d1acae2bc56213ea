#include <hardcap/testing/allocates_nothing.hpp>

#include <hardcap/global_new/heap_record.hpp>
#include <hardcap/report/stack_table.hpp>

#include "../platform/sanitizer.hpp"

#if HARDCAP_DETAIL_LOCATED
#include "../report/located/writing.hpp"
#endif

namespace hardcap::detail {
namespace {

// The first few distinct stacks, or without them the first caller.
class watch : public allocation_rule, immovable {
 public:
  watch() noexcept : allocation_rule{kind::forbid} { listener = &note; }
  ~watch() {
    if constexpr (HARDCAP_DETAIL_LOCATED) table_.release();
  }

  // Reports them, and gives the message of the verdict.
  text report_strays() const noexcept {
    text count;
    count << ": " << violations << (violations == 1 ? " allocation" : " allocations, the first");
#if HARDCAP_DETAIL_LOCATED
    if (const report_scratch scratch; scratch && count_ != 0) {
      namer& names = *scratch.names;
      for (std::size_t at = 0; at < count_; ++at) names.add(*strays_[at]);
      names.find_names();
      for (std::size_t at = 0; at < count_; ++at) {
        names.page.add(text{} << "hardcap: allocates_nothing() has failed. Backtrace:");
        write_backtrace(names, *strays_[at], incident::kind::stray_allocation, strays_[at]->bytes,
                        thread_label::of_this_thread());
      }
      deliver(names.page.view());
      const users_site first = find_users_site(names, *strays_[0]);
      return text{first.place} << count.view() << first.function.view();
    }
#endif
    report({wording("E116", "allocates_nothing() has failed."), first_caller_}, sequel::nothing);
    return text{} << "hardcap" << count.view() << (violations == 1 ? "" : " as reported");
  }

 private:
  static void note(allocation_rule& rule, [[maybe_unused]] std::size_t bytes,
                   const void* caller) noexcept {
    auto& self = static_cast<watch&>(rule);
    if (self.violations == 1) self.first_caller_ = caller;
#if HARDCAP_DETAIL_LOCATED
    constexpr std::uint64_t most_looked_at = 1000;
    if (self.count_ == self.strays_.size() || self.violations > most_looked_at) return;
    const auto [stack, is_new] = self.table_.note(caller, most_frames);
    if (stack != nullptr && is_new) (self.strays_[self.count_++] = stack)->count(bytes);
#endif
  }

  const void* first_caller_ = nullptr;
  stack_table table_{};
  [[maybe_unused]] std::array<const known_stack*, 4> strays_{};
  [[maybe_unused]] std::size_t count_ = 0;
};

// Whether AddressSanitizer tells us of every call to its heap, `new` included.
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
  const bool can_see =
      can_scope_see(true) || (listens_to_sanitizer() && heap_record::published() == nullptr);
  if (can_see) warn_if_blind_to_malloc();
  watch watching;
  {
    const innermost_rule::scope scope{&watching};
    run(work);
  }
  text message;
  if (watching.violations != 0) {
    message = watching.report_strays();
  } else if (!can_see) {
    print_line(message << "hardcap: allocates_nothing() cannot see allocations. Put "
                          "HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource); into the tests, and "
                          "let nothing else take over new.");
  } else {
    message << "no allocation";
  }
  return {can_see && watching.violations == 0, watching.violations, message};
}

}  // namespace hardcap::detail
