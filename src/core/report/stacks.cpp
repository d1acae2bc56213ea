#if defined(__linux__)

#include "../../report/located/stacks.hpp"

#include <sys/auxv.h>
#include <unistd.h>
#include <unwind.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include <hardcap/process/thread_variable.hpp>

#if !defined(__arm__)
// NOLINTNEXTLINE(bugprone-reserved-identifier): the unwinder's name.
extern "C" const void* _Unwind_Find_FDE(const void* address, void* bases);
#endif

namespace hardcap::detail {
namespace {

// Written before there is a second thread.
bool have_constructors_begun = false;
[[gnu::constructor(101)]] void note_constructors() noexcept { have_constructors_begun = true; }

// A static program calls malloc while it builds the tables that the unwinder needs, and after it
// has withdrawn them. The unwinder would crash or abort then.
[[gnu::noinline]] bool can_unwind() noexcept {
  if (!have_constructors_begun && getauxval(AT_BASE) == 0) return false;
#if defined(__arm__)
  return true;
#else
  std::array<void*, 8> bases{};
  return _Unwind_Find_FDE(__builtin_return_address(0), bases.data()) != nullptr;
#endif
}

}  // namespace

// libgcc allocates under its mutex when it first searches frames that were registered with it, as
// in a static program or for generated code. Unwinding from such a call would wait for ever. That
// code is one object file of under 12 KiB, which ends with this function. 32-bit ARM has no such
// frames.
bool is_in_unwinder([[maybe_unused]] const void* caller) noexcept {
#if defined(__arm__)
  return false;
#else
  constexpr std::uintptr_t before = 12 * 1024;
  constexpr std::uintptr_t after = 2 * 1024;
  const auto landmark = reinterpret_cast<std::uintptr_t>(&_Unwind_Find_FDE);
  return address_of(caller) - (landmark - before) < before + after;
#endif
}

[[gnu::noinline]] raw_stack raw_stack::take(const void* caller, std::size_t most) noexcept {
  struct walk {
    raw_stack stack;
    std::size_t most;
    // Each of these starts the stack anew when it is met.
    std::array<std::uintptr_t, 2> starts;
  } progress{{}, most, {address_of(caller), address_of(__builtin_return_address(0))}};
  const raw_stack only_caller{{address_of(caller) - 1}, caller != nullptr ? 1U : 0U};
  if (is_in_unwinder(caller) || is_unwinding::get()) return only_caller;
  const is_unwinding::scope unwinding{true};
  if (!can_unwind()) return only_caller;
  // Not backtrace(), which loads a library and allocates on its first call.
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        walk& so_far = *static_cast<walk*>(argument);
        int is_interrupted = 0;
        const std::uintptr_t address = _Unwind_GetIPInfo(context, &is_interrupted);
        if (address == 0) return _URC_END_OF_STACK;
        for (std::uintptr_t& start : so_far.starts) {
          if (start == address) start = so_far.stack.depth = 0;
        }
        so_far.stack.calls[so_far.stack.depth++] = address - (is_interrupted != 0 ? 0 : 1);
        return so_far.stack.depth < so_far.most ? _URC_NO_REASON : _URC_END_OF_STACK;
      },
      &progress);
  return progress.stack;
}

std::uintptr_t raw_stack::hash() const noexcept {
  std::uint64_t mixed = depth;
  for (std::size_t at = 0; at < depth; ++at)
    mixed = (mixed ^ mixed >> 29U ^ calls[at]) * 0x9E3779B97F4A7C15U;
  return static_cast<std::uintptr_t>(mixed ^ mixed >> 32U) | 1U;
}

// Two threads may add one module twice, which only costs a place. Release and acquire publish it.
const module_origin* module_origins::origin_of(const loaded_module& module) noexcept {
  const void* id = module.note("GNU", NT_GNU_BUILD_ID);
  std::uint64_t build_id = 0;
  if (id != nullptr) std::memcpy(&build_id, id, sizeof build_id);
  const std::uintptr_t bias = address_of(module.at(0));
  for (const module_origin& each : array_view<module_origin>{
           origins_.data(), std::min(count_.load(std::memory_order_relaxed), origins_.size())}) {
    if (each.is_filled.load(std::memory_order_acquire) && each.bias == bias &&
        each.build_id == build_id &&
        (module.is_executable() || std::strcmp(each.path.data(), module.path()) == 0)) {
      return &each;
    }
  }
  const std::size_t position = count_.fetch_add(1, std::memory_order_relaxed);
  if (position >= origins_.size()) return nullptr;
  module_origin& added = origins_[position];
  added.bias = bias;
  added.build_id = build_id;
  for (const ElfW(Phdr) & segment : module.segments()) {
    const std::size_t within = offset_from(module.at(segment.p_vaddr), id);
    if (segment.p_type == PT_LOAD && within < segment.p_filesz)
      added.build_id_offset = segment.p_offset + within;
  }
  const char* path = module.is_executable() ? program_invocation_name : module.path();
  if (!module.is_executable() ||
      readlink("/proc/self/exe", added.path.data(), added.path.size() - 1) < 0) {
    std::string_view{path}.copy(added.path.data(), added.path.size() - 1);
  }
  added.is_filled.store(true, std::memory_order_release);
  return &added;
}

void module_origins::locate(const raw_stack& stack, located_stack& located) noexcept {
  located.depth = stack.depth;
  for (std::size_t at = 0; at < stack.depth; ++at) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    const auto* call = reinterpret_cast<const void*>(stack.calls[at]);
    // A static program calls malloc while it builds the table that module_running() reads.
    const auto module = have_constructors_begun ? module_running(call) : module_at(call);
    const module_origin* origin = module ? origin_of(*module) : nullptr;
    located.frames[at] = {origin, stack.calls[at] - (origin != nullptr ? origin->bias : 0)};
  }
}

}  // namespace hardcap::detail

#endif
