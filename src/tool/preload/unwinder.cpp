// libgcc's unwinder decodes a function's unwind table for every frame, which takes far longer than
// an allocation. So on x86-64 we ask it once for each return address, and keep the answer. A stack
// with any frame that needs more than the usual rules goes to libgcc whole.
//
// This library has its own copy of libgcc's unwinder, with which no frames are registered. So it
// never allocates, and shares no mutex with the program.
#include "unwinder.hpp"

#include <unwind.h>

#include <algorithm>

#include "call_sites.hpp"
#include "known_modules.hpp"
#include "process_lock.hpp"

namespace hardcap::tool {
namespace {

// What is known about one return address, in one word, so that threads need no lock to read it.
struct frame_rule {
  enum kind : std::uint64_t { unusual, outermost, from_stack_pointer, from_frame_pointer };
  static constexpr unsigned index_width = 15;

  static std::size_t index_of(std::uintptr_t address) noexcept {
    return (address ^ address >> index_width) % (std::size_t{1} << index_width);
  }

  // With the index, this tells all 47 bits of an address.
  std::uint64_t tag : 32;
  std::uint64_t how : 2;
  // In words: from that register up to the caller's frame, and from there down to the caller's
  // frame pointer, unless that is still in its register.
  std::uint64_t frame_words : 19;
  std::uint64_t saved_pointer_words : 6;
  std::uint64_t is_matching : 1;
  std::uint64_t calls_a_match : 1;
  std::uint64_t is_tail_callee : 1;
  std::uint64_t calls_through_pointer : 1;
  std::uint64_t is_known : 1;
};

// Relaxed: an entry publishes nothing but itself.
std::array<std::atomic<std::uint64_t>, std::size_t{1} << frame_rule::index_width> rules{};

#if defined(__x86_64__) && defined(HARDCAP_HAS_FRAME_STATE_FOR)

// libgcc's oldest interface, whose layout is frozen. Registers have their DWARF numbers.
struct frame_state {
  static constexpr unsigned frame_pointer = 6;
  static constexpr unsigned stack_pointer = 7;
  static constexpr unsigned return_address = 16;
  enum saving : char { unsaved, at_offset, first_undefined = 6 };

  void* unused_frame;
  void* unused_handler;
  long frame_offset;
  long unused_arguments;
  std::array<long, 18> offsets;
  unsigned short frame_register;
  unsigned short unused_column;
  std::array<char, 18> saved;
};

// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" frame_state* __frame_state_for(std::uintptr_t call, frame_state* result);

void learn_layout(std::uintptr_t address, frame_rule& rule) noexcept {
  frame_state state{};
  if (__frame_state_for(address - 1, &state) == nullptr) return;
  const char pointer = state.saved[frame_state::frame_pointer];
  const auto frame = static_cast<std::uint64_t>(state.frame_offset);
  const auto saved = static_cast<std::uint64_t>(
      pointer == frame_state::at_offset ? -state.offsets[frame_state::frame_pointer] : 0);
  rule.frame_words = frame / 8 % (1U << 19U);
  rule.saved_pointer_words = saved / 8 % (1U << 6U);
  if (state.saved[frame_state::return_address] >= frame_state::first_undefined) {
    rule.how = frame_rule::outermost;
  } else if (state.saved[frame_state::return_address] != frame_state::at_offset ||
             state.offsets[frame_state::return_address] != -8 || pointer > frame_state::at_offset ||
             state.saved[frame_state::stack_pointer] != frame_state::unsaved ||
             rule.frame_words * 8U != frame || rule.saved_pointer_words * 8U != saved) {
    rule.how = frame_rule::unusual;
  } else if (state.frame_register == frame_state::stack_pointer) {
    rule.how = frame_rule::from_stack_pointer;
  } else if (state.frame_register == frame_state::frame_pointer) {
    rule.how = frame_rule::from_frame_pointer;
  }
}

#else
void learn_layout(std::uintptr_t /*address*/, frame_rule& /*rule*/) noexcept {}
#endif

// Under the lock, so that no rule is stored for a module that is being forgotten.
[[gnu::noinline]] frame_rule learn(std::uintptr_t address) noexcept {
  frame_rule rule{};
  learn_layout(address, rule);
  const process_lock held;
  const known_module* module = module_with(address - 1);
  if (module == nullptr) return rule;
  const call_site call = call_before(address, *module);
  rule.is_matching = module->lists(matching_code, address - 1);
  rule.is_tail_callee = module->lists(tail_callees, address - 1);
  rule.calls_a_match = call.matching_callee != 0;
  rule.calls_through_pointer = !call.is_direct;
  rule.tag = address >> frame_rule::index_width & UINT32_MAX;
  rule.is_known = true;
  std::uint64_t word = 0;
  std::memcpy(&word, &rule, sizeof word);
  rules[frame_rule::index_of(address)].store(word, std::memory_order_relaxed);
  return rule;
}

frame_rule rule_for(std::uintptr_t address) noexcept {
  const std::uint64_t word = rules[frame_rule::index_of(address)].load(std::memory_order_relaxed);
  frame_rule rule{};
  std::memcpy(&rule, &word, sizeof word);
  return rule.is_known && rule.tag == address >> frame_rule::index_width ? rule : learn(address);
}

class stack_builder {
 public:
  stack_builder(call_stack& stack, const void* caller) noexcept
      : stack_{stack}, caller_{detail::address_of(caller)} {
    stack.depth = 0;
    stack.is_in_matching_function = false;
  }

  void add(std::uintptr_t address, frame_rule rule) noexcept {
    if (address == caller_) {
      caller_ = 0;
      stack_.depth = 0;
    }
    // A tail call leaves no frame. The call instruction shows it, unless that goes through a
    // pointer; then a frame of a function that a matching one tail-calls has to count.
    if (rule.calls_a_match && !was_matching_) restore_callee(address);
    const bool matches =
        rule.is_matching || rule.calls_a_match || (was_tail_callee_ && rule.calls_through_pointer);
    append(address, matches);
    was_matching_ = rule.is_matching;
    was_tail_callee_ = rule.is_tail_callee;
  }

 private:
  // If the stack is too deep, the first match takes the last place.
  void append(std::uintptr_t address, bool matches) noexcept {
    if (stack_.depth < stack_.addresses.size()) {
      stack_.addresses[stack_.depth++] = address;
    } else if (matches && !stack_.is_in_matching_function) {
      stack_.addresses.back() = address;
    }
    stack_.is_in_matching_function = stack_.is_in_matching_function || matches;
  }

  [[gnu::noinline]] void restore_callee(std::uintptr_t address) noexcept {
    const process_lock held;
    if (const known_module* module = module_with(address - 1)) {
      append(call_before(address, *module).matching_callee + 1, true);
    }
  }

  call_stack& stack_;
  std::uintptr_t caller_;
  bool was_matching_ = false;
  bool was_tail_callee_ = false;
};

[[gnu::noinline]] bool walk_by_rules([[maybe_unused]] stack_builder builder) noexcept {
#if defined(__x86_64__)
  // Asking for its address gives this function a frame pointer, with the usual two words above it.
  const auto* own_frame = static_cast<const std::uintptr_t*>(__builtin_frame_address(0));
  std::uintptr_t frame_pointer = own_frame[0];
  for (const std::uintptr_t* top = own_frame + 2; top[-1] != 0;) {
    const frame_rule rule = rule_for(top[-1]);
    if (rule.how == frame_rule::unusual) return false;
    builder.add(top[-1], rule);
    if (rule.how == frame_rule::outermost) break;
    if (rule.how == frame_rule::from_frame_pointer) {
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      top = reinterpret_cast<const std::uintptr_t*>(frame_pointer);
    }
    top += rule.frame_words;
    if (rule.saved_pointer_words != 0) frame_pointer = *(top - rule.saved_pointer_words);
  }
  return true;
#else
  return false;
#endif
}

// Returns the last address, which is zero if the stack ended where it should.
std::uintptr_t walk_with_libgcc(stack_builder builder) noexcept {
  std::pair<stack_builder, std::uintptr_t> progress{builder, 0};
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        auto& [frames, last] = *static_cast<decltype(progress)*>(argument);
        int is_interrupted = 0;
        last = _Unwind_GetIPInfo(context, &is_interrupted);
        // After a signal, the address is that of an instruction which has not run yet.
        if (last != 0) last += is_interrupted != 0 ? 1 : 0;
        if (last != 0) frames.add(last, rule_for(last));
        return _URC_NO_REASON;
      },
      &progress);
  return progress.second;
}

}  // namespace

void take_stack(call_stack& stack, const void* caller) noexcept {
  stack.broken_at = walk_by_rules({stack, caller}) ? 0 : walk_with_libgcc({stack, caller});
}

void forget_unwinding_rules() noexcept {
  for (auto& rule : rules) {
    if (rule.load(std::memory_order_relaxed) != 0) rule.store(0, std::memory_order_relaxed);
  }
}

}  // namespace hardcap::tool
