#include <hardcap/testing/allocates_nothing.hpp>

#include <hardcap/global_new/heap_record.hpp>

#include "../platform/sanitizer.hpp"

#if defined(__linux__)
#include "../report/located/writing.hpp"
#endif

namespace hardcap::detail {
namespace {

#if defined(__linux__)

// The first few distinct stacks.
class watch : public allocation_rule {
 public:
  watch() noexcept : allocation_rule{kind::forbid} { listener = &note; }

  // Prints each backtrace, and returns the first stray's place.
  users_site report() const noexcept {
    const report_desk desk;
    users_site first{text{} << "hardcap", {}};
    for (std::size_t at = 0; desk && at < count_; ++at) {
      desk.own->origins.locate(strays_[at].stack, desk.own->stack);
      desk.names->add(desk.own->stack);
    }
    if (desk) desk.names->find_names();
    for (std::size_t at = 0; desk && at < count_; ++at) {
      desk.own->origins.locate(strays_[at].stack, desk.own->stack);
      desk.own->page.add(text{} << "hardcap: allocates_nothing() has failed. Backtrace:");
      write_backtrace(desk.own->page, *desk.names, desk.own->stack,
                      {"stray allocation", strays_[at].bytes}, thread_label::of_this_thread());
      if (at == 0) first = find_users_site(*desk.names, desk.own->stack);
    }
    if (desk) deliver(desk.own->page.view());
    return first;
  }

 private:
  struct stray {
    raw_stack stack;
    std::size_t bytes;
  };

  static void note(allocation_rule& rule, std::size_t bytes, const void* caller) noexcept {
    auto& self = static_cast<watch&>(rule);
    constexpr std::uint64_t most_looked_at = 1000;
    if (self.count_ == self.strays_.size() || self.violations > most_looked_at) return;
    const raw_stack stack = raw_stack::take(caller);
    for (std::size_t at = 0; at < self.count_; ++at) {
      if (self.strays_[at].stack.hash() == stack.hash()) return;
    }
    self.strays_[self.count_++] = {stack, bytes};
  }

  std::array<stray, 4> strays_{};
  std::size_t count_ = 0;
};

#else

struct watch : allocation_rule {
  struct site {
    text place;
    text function;
  };

  watch() noexcept : allocation_rule{kind::forbid} {
    listener = [](allocation_rule&, std::size_t, const void*) noexcept {};
  }
  static site report() noexcept { return {text{} << "hardcap", {}}; }
};

#endif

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
    const auto first = watching.report();
    message << first.place.view() << ": " << watching.violations
            << (watching.violations == 1 ? " allocation" : " allocations, the first")
            << first.function.view();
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
