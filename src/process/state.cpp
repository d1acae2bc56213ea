// Chooses the process state that this module uses (Linux).
//
// Every module with hardcap has a state of its own, and they should all use one. A shared symbol is
// not enough, because link options can hide it. So each module also has an ELF note that leads to
// its join_process(). The chosen state must stay loaded at least as long as this module, so it is
// the first of these that exists:
//
//   1. the state of the first module with hardcap that was loaded with the program, and so is
//      never unloaded;
//   2. the state of a library with hardcap that this module is linked against;
//   3. the state that the loader binds the exported symbol to, whose module it then keeps loaded.
//
// So unrelated plug-ins in a host without hardcap each keep their own state.
#if defined(__linux__)

#include <hardcap/process/state.hpp>

#include <utility>

#include "../platform/linux/modules.hpp"

extern "C" {
// NOLINTNEXTLINE(bugprone-reserved-identifier): unlike atexit, it ties the handler to no module.
int __cxa_atexit(void (*handler)(void*), void* argument, void* module) noexcept;
// This module's own state. It is weak because AddressSanitizer accepts several definitions of a
// symbol only if they are weak.
__attribute__((
    weak)) HARDCAP_DETAIL_EXPORT hardcap::detail::process_state hardcap_process_state_v3{};
}

// The note: owner "hardcap", type state_note_type, and as its contents the distance to
// join_process(). A distance needs neither an exported symbol nor a relocation.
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

// Limits how often the call is passed on, since libraries may depend on each other in a cycle.
constexpr int deepest_dependency = 16;

using state_finder = decltype(&join_process);

// Returns the module's join_process(), or null if it has no note of our type.
state_finder finder_of(const loaded_module& module) noexcept {
  const auto* distance = static_cast<const std::int32_t*>(module.note("hardcap", state_note_type));
  if (distance == nullptr) return nullptr;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return reinterpret_cast<state_finder>(address_of(distance) +
                                        static_cast<std::uintptr_t>(std::intptr_t{*distance}));
}

// Returns the join_process() of the module to ask for the state (rules 1 and 2 above), or null if
// this module is to use the exported symbol. Permanent modules come first in the loader's list, so
// only the first module with hardcap needs to be tested for that.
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

// Joins at load time, so that no real-time thread has to acquire the loader's mutex for it.
__attribute__((constructor(101))) void join_early() { join_process(); }

// Returns whether `address` lies in this module and this module is a plug-in, which can be
// unloaded.
bool is_in_this_plug_in(const void* address) noexcept {
  const std::optional<loaded_module> holder = module_at(address);
  return holder && holder->contains(&joined_state) && !is_permanent(*holder);
}

// Uninstalls a failure handler or report sink whose code is in this plug-in, or it would be called
// after the plug-in is unloaded. The priority makes this run after the summary of
// on_violation::report, which may go to the sink. Relaxed: null publishes nothing.
__attribute__((destructor(101))) void leave_process() {
  const auto uninstall_if_in_this_module = [](auto& installed) {
    auto function = installed.load(std::memory_order_relaxed);
    if (function != nullptr && is_in_this_plug_in(reinterpret_cast<const void*>(function)))
      installed.compare_exchange_strong(function, nullptr, std::memory_order_relaxed);
  };
  process_state& state = this_process();
  uninstall_if_in_this_module(state.handler);
  uninstall_if_in_this_module(state.sink);
}

}  // namespace

// Destructors of modules are called from the loader's own exit handler, so a handler that is
// registered now runs after all of them. It reuses the entry of a handler that has already run, so
// registering it allocates nothing.
bool run_at_the_very_end(void (*handler)(void*)) noexcept {
  return !is_in_this_plug_in(&joined_state) && __cxa_atexit(handler, nullptr, nullptr) == 0;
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
