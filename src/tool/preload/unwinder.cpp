// libgcc's unwinder decodes a function's unwind table for every frame, which takes far longer than
// an allocation. So on x86-64 we ask it once for each return address, and keep the answer. A stack
// with any frame that needs more than the usual rules goes to libgcc whole.
//
// This library has its own copy of libgcc's unwinder, with which no frames are registered. So it
// never allocates, and shares no mutex with the program.
#include "unwinder.hpp"

#include <unwind.h>

#include <algorithm>

#include "known_modules.hpp"
#include "process_lock.hpp"
#include "return_marks.hpp"

namespace hardcap::tool {
namespace {

// What is known about one return address, in one word, so that threads need no lock to read it.
struct frame_rule {
  enum kind : std::uint64_t {
    unusual,
    outermost,
    no_table,
    from_stack_pointer,
    from_frame_pointer
  };
  static constexpr unsigned index_width = 15;
  static constexpr unsigned tag_width = 38;

  // A rule lies at this position or at its twin, which differs in the lowest bit.
  static std::size_t index_of(std::uintptr_t address) noexcept {
    return (address ^ address >> index_width) % (std::size_t{1} << index_width);
  }
  static std::uint64_t tag_of(std::uintptr_t address) noexcept {
    return address >> index_width << 1U | address % 2;
  }

  // With the position, this tells all of an address of up to 52 bits.
  std::uint64_t tag : tag_width;
  std::uint64_t how : 3;
  // In words: from that register up to the caller's frame, and from there down to the caller's
  // frame pointer, unless that is still in its register.
  std::uint64_t frame_words : 17;
  std::uint64_t saved_pointer_words : 4;
  std::uint64_t is_matching : 1;
  std::uint64_t is_doubtful : 1;
};

// Relaxed: an entry publishes nothing but itself. No code lies where the tag is zero.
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
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" const void* _Unwind_Find_FDE(std::uintptr_t call, void* bases);

void learn_layout(std::uintptr_t address, frame_rule& rule) noexcept {
  std::array<void*, 3> bases{};
  if (_Unwind_Find_FDE(address - 1, bases.data()) == nullptr) rule.how = frame_rule::no_table;
  frame_state state{};
  if (rule.how == frame_rule::no_table || __frame_state_for(address - 1, &state) == nullptr) return;
  const char pointer = state.saved[frame_state::frame_pointer];
  const auto frame = static_cast<std::uint64_t>(state.frame_offset);
  const auto saved = static_cast<std::uint64_t>(
      pointer == frame_state::at_offset ? -state.offsets[frame_state::frame_pointer] : 0);
  rule.frame_words = frame / 8 % (1U << 17U);
  rule.saved_pointer_words = saved / 8 % (1U << 4U);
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

frame_rule rule_in(std::size_t index) noexcept {
  const std::uint64_t word = rules[index].load(std::memory_order_relaxed);
  frame_rule rule{};
  std::memcpy(&rule, &word, sizeof word);
  return rule;
}

[[gnu::always_inline]] inline bool find_rule(std::uintptr_t address, frame_rule& rule) noexcept {
  const std::size_t index = frame_rule::index_of(address);
  rule = rule_in(index);
  if (rule.tag != frame_rule::tag_of(address)) rule = rule_in(index ^ 1U);
  return rule.tag == frame_rule::tag_of(address);
}

// The caller holds the process lock.
void store_rule(std::uintptr_t address, frame_rule rule) noexcept {
  const std::uint64_t tag = frame_rule::tag_of(address);
  rule.tag = tag % (std::uint64_t{1} << frame_rule::tag_width);
  if (rule.tag != tag) return;
  const std::size_t index = frame_rule::index_of(address);
  const std::uint64_t there = rule_in(index).tag;
  std::uint64_t word = 0;
  std::memcpy(&word, &rule, sizeof word);
  rules[there == 0 || there == tag ? index : index ^ 1U].store(word, std::memory_order_relaxed);
}

// Under the lock, so that no rule is stored for a module that is being forgotten.
[[gnu::noinline]] frame_rule learn(std::uintptr_t address) noexcept {
  frame_rule rule{};
  learn_layout(address, rule);
  const process_lock held;
  const known_module* module = module_with(address - 1);
  if (module == nullptr) return rule;
  rule.is_matching = module->lists(matching_code, address - 1);
  rule.is_doubtful = module->lists(doubtful_code, address - 1);
  store_rule(address, rule);
  return rule;
}

frame_rule rule_for(std::uintptr_t address) noexcept {
  frame_rule rule{};
  return find_rule(address, rule) ? rule : learn(address);
}

class stack_builder {
 public:
  stack_builder(call_stack& stack, const void* caller) noexcept
      : stack_{stack}, caller_{detail::address_of(caller)} {
    stack = {stack.addresses, stack.room};
  }

  // Takes an address as it lies on the stack, and returns the one that stands for its frame.
  std::uintptr_t meet(std::uintptr_t address, const return_mark* mark) noexcept {
    if (address == caller_) caller_ = stack_.depth = stack_.hash = 0;
    return mark != nullptr ? mark->exit_end.load(std::memory_order_relaxed) : address;
  }

  // If the stack is too deep, the first match takes the last place, or else a doubtful frame.
  void add(std::uintptr_t address, frame_rule rule) noexcept {
    if (stack_.depth < stack_.room) {
      stack_.addresses[stack_.depth++] = address;
    } else if (stack_.room != 0 && !stack_.is_in_matching_function &&
               (rule.is_matching || rule.is_doubtful)) {
      stack_.addresses[stack_.room - 1] = address;
    }
    stack_.hash = (stack_.hash ^ stack_.hash >> 29U ^ address) * 0x9E3779B97F4A7C15U;
    stack_.is_in_matching_function |= rule.is_matching != 0;
    stack_.has_doubtful_frame |= rule.is_doubtful != 0;
  }

 private:
  call_stack& stack_;
  std::uintptr_t caller_;
};

template <bool MayLearn>
[[gnu::noinline]] bool walk_by_rules([[maybe_unused]] call_stack& result,
                                     [[maybe_unused]] const void* caller) noexcept {
#if defined(__x86_64__)
  // A copy can stay in registers.
  call_stack stack = result;
  stack_builder builder{stack, caller};
  // Asking for its address gives this function a frame pointer, with the usual two words above it.
  const auto* top = static_cast<const std::uintptr_t*>(__builtin_frame_address(0)) + 2;
  std::uintptr_t frame_pointer = top[-2];
  for (std::uintptr_t next = top[-1]; next != 0;) {
    const return_mark* mark = mark_at(next);
    const std::uintptr_t address = builder.meet(next, mark);
    frame_rule rule{};
    if (!find_rule(address, rule)) {
      if (!MayLearn) return false;
      rule = learn(address);
    }
    builder.add(address, rule);
    if (mark != nullptr) {
      next = mark->real_address.load(std::memory_order_relaxed);
      continue;
    }
    if (rule.how == frame_rule::unusual) return false;
    if (rule.how == frame_rule::no_table) stack.broken_at = address;
    if (rule.how == frame_rule::outermost || rule.how == frame_rule::no_table) break;
    if (rule.how == frame_rule::from_frame_pointer) {
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      top = reinterpret_cast<const std::uintptr_t*>(frame_pointer);
    }
    top += rule.frame_words;
    if (rule.saved_pointer_words != 0) frame_pointer = *(top - rule.saved_pointer_words);
    next = top[-1];
  }
  result = stack;
  return true;
#else
  return false;
#endif
}

void walk_with_libgcc(call_stack& stack, const void* caller) noexcept {
  std::pair<stack_builder, std::uintptr_t&> progress{{stack, caller}, stack.broken_at};
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        // The last address is zero if the stack ends where it should.
        auto& [builder, last] = *static_cast<decltype(progress)*>(argument);
        int is_interrupted = 0;
        const std::uintptr_t found = _Unwind_GetIPInfo(context, &is_interrupted);
        // After a signal, the address is that of an instruction which has not run yet.
        last = found == 0 ? 0 : builder.meet(found + (is_interrupted != 0 ? 1 : 0), mark_at(found));
        if (last != 0) builder.add(last, rule_for(last));
        return _URC_NO_REASON;
      },
      &progress);
}

}  // namespace

bool take_known_stack(call_stack& stack, const void* caller) noexcept {
  return walk_by_rules<false>(stack, caller);
}

void take_stack(call_stack& stack, const void* caller) noexcept {
  if (!walk_by_rules<true>(stack, caller)) walk_with_libgcc(stack, caller);
}

bool settle_doubt(std::uintptr_t address) noexcept {
  frame_rule rule = rule_for(address);
  if (!rule.is_doubtful) return false;
  rule.is_doubtful = false;
  const process_lock held;
  if (held) store_rule(address, rule);
  return true;
}

void forget_unwinding_rules() noexcept {
  for (auto& rule : rules) {
    if (rule.load(std::memory_order_relaxed) != 0) rule.store(0, std::memory_order_relaxed);
  }
}

}  // namespace hardcap::tool
