// Finds the state that this module shares. It must lie in a module that stays loaded for at least
// as long as this one. So it is, in this order, that of:
//
//   1. the first module with hardcap that was loaded with the program, which is never unloaded;
//   2. a library with hardcap that this module is linked against;
//   3. whichever module the loader binds the symbol to, which it then keeps loaded.
//
// Unrelated plug-ins in a host without hardcap thus keep to themselves.
#if defined(__linux__)

#include <hardcap/process/state.hpp>

#include <utility>

#include "../platform/linux/modules.hpp"

extern "C" {
// NOLINTNEXTLINE(bugprone-reserved-identifier): unlike atexit, it ties the handler to no module.
int __cxa_atexit(void (*handler)(void*), void* argument, void* module) noexcept;
// Weak, because AddressSanitizer accepts several definitions only of a weak symbol.
__attribute__((
    weak)) HARDCAP_DETAIL_EXPORT hardcap::detail::process_state hardcap_process_state_v3{};
}

// The note holds the distance to the function, so it needs neither a symbol nor a relocation.
__asm__(
    ".pushsection .note.hardcap, \"a\", %note\n"
    ".balign 4\n"
    ".long 8, 4, 3\n"
    ".asciz \"hardcap\"\n"
    ".long hardcap_find_state - .\n"
    ".popsection");
static_assert(hardcap::detail::state_note_type == 3, "the note and the symbol's name repeat it");

namespace hardcap::detail {

std::atomic<process_state*> joined_state{nullptr};

namespace {

// Libraries may need each other in a circle.
constexpr int deepest_dependency = 16;

using state_finder = decltype(&join_process);

state_finder finder_of(const loaded_module& module) noexcept {
  const auto* distance = static_cast<const std::int32_t*>(module.note("hardcap", state_note_type));
  if (distance == nullptr) return nullptr;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return reinterpret_cast<state_finder>(address_of(distance) +
                                        static_cast<std::uintptr_t>(std::intptr_t{*distance}));
}

// Null if this module has to provide the state. The permanent modules come first in the list, so
// only the first with hardcap is asked whether it is one.
state_finder find_provider() noexcept {
  const std::optional<loaded_module> self = module_at(&joined_state);
  state_finder provider = nullptr;
  bool is_first = true;
  const auto provides = [&](const loaded_module& each) {
    provider = finder_of(each);
    return provider != nullptr &&
           ((std::exchange(is_first, false) && is_permanent(each)) || self->needs(each));
  };
  return self && find_module(provides) && provider != &join_process ? provider : nullptr;
}

// At load time, so that no real-time thread is the first to take the loader's lock.
__attribute__((constructor(101))) void join_early() { join_process(); }

// Whether `address` lies in this module, and that is a plug-in.
bool goes_with_this_module(const void* address) noexcept {
  const std::optional<loaded_module> holder = module_at(address);
  return holder && holder->contains(&joined_state) && !is_permanent(*holder);
}

// A function that a plug-in leaves installed would be called after its code is gone. This comes
// after the summary of `report` mode, which may go to the sink. Relaxed: null publishes nothing.
__attribute__((destructor(101))) void leave_process() {
  const auto uninstall_if_in_this_module = [](auto& installed) {
    auto function = installed.load(std::memory_order_relaxed);
    if (function != nullptr && goes_with_this_module(reinterpret_cast<const void*>(function)))
      installed.compare_exchange_strong(function, nullptr, std::memory_order_relaxed);
  };
  process_state& state = this_process();
  uninstall_if_in_this_module(state.handler);
  uninstall_if_in_this_module(state.sink);
}

}  // namespace

// A handler that is registered during exit runs after the loader's, which calls the destructors. It
// takes the place of one that has run, so registering it allocates nothing.
bool run_at_the_very_end(void (*handler)(void*)) noexcept {
  return !goes_with_this_module(&joined_state) && __cxa_atexit(handler, nullptr, nullptr) == 0;
}

__attribute__((used, noinline)) process_state& join_process(int depth) noexcept {
  process_state* state = joined_state.load(std::memory_order_relaxed);
  if (state != nullptr) return *state;
  const state_finder provider = depth < deepest_dependency ? find_provider() : nullptr;
  state = provider != nullptr ? &provider(depth + 1) : &hardcap_process_state_v3;
  joined_state.store(state, std::memory_order_relaxed);
  return *state;
}

}  // namespace hardcap::detail

#endif
