// libgcc's unwinder decodes a function's unwind table for every frame, which takes far longer than
// an allocation. So we read the table once for each return address, and keep the answer. A stack
// with any frame that needs more than the usual rules goes to libgcc whole.
//
// This library has its own copy of libgcc's unwinder, with which no frames are registered. So it
// never allocates, and shares no mutex with the program.
#include "unwinder.hpp"

#include <unwind.h>

#include "frame_layout.hpp"
#include "known_modules.hpp"
#include "process_lock.hpp"
#include "report/located/stacks.hpp"
#include "return_marks.hpp"

namespace hardcap::tool {
namespace {

// Relaxed: an entry publishes nothing but itself. No code lies where the tag is zero.
std::array<std::atomic<std::uint64_t>, std::size_t{1} << frame_rule::index_width> rules{};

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
    stack = {stack.addresses, stack.capacity};
  }

  void begin_if_caller(std::uintptr_t address) noexcept {
    if (address == caller_) caller_ = stack_.depth = stack_.hash = 0;
  }

  // If the stack is too deep, the first match takes the last place, or else a doubtful frame.
  void add(std::uintptr_t address, frame_rule rule) noexcept {
    if (stack_.depth < stack_.capacity) {
      stack_.addresses[stack_.depth++] = address;
    } else if (stack_.capacity != 0 && !stack_.is_in_matching_function &&
               (rule.is_matching || rule.is_doubtful)) {
      stack_.addresses[stack_.capacity - 1] = address;
    }
    stack_.hash = detail::hash_with_frame(stack_.hash, address);
    stack_.is_in_matching_function |= rule.is_matching != 0;
    stack_.has_doubtful_frame |= rule.is_doubtful != 0;
  }

 private:
  call_stack& stack_;
  std::uintptr_t caller_;
};

// The frames of take_known_stack() itself are on no other walk, so the next one learns them from
// here. Relaxed: it publishes nothing.
std::atomic<std::uintptr_t> last_unknown{0};

template <bool MayLearn>
[[gnu::noinline]] bool walk_by_rules(call_stack& result, const void* caller) noexcept {
  // A copy can stay in registers.
  call_stack stack = result;
  stack_builder builder{stack, caller};
  // Asking for its address gives this function a frame record.
  for (frame_cursor cursor{__builtin_frame_address(0)}; cursor.return_address != 0;) {
    builder.begin_if_caller(cursor.return_address);
    const return_mark* mark = mark_at(cursor.return_address);
    const std::uintptr_t address =
        mark != nullptr ? mark->exit_end.load(std::memory_order_relaxed) : cursor.return_address;
    frame_rule rule{};
    if (!find_rule(address, rule)) {
      if (!MayLearn) last_unknown.store(address, std::memory_order_relaxed);
      if (!MayLearn) return false;
      rule = learn(address);
    }
    builder.add(address, rule);
    if (mark != nullptr) {
      cursor.return_address = mark->replaced.load(std::memory_order_relaxed);
      continue;
    }
    if (rule.how == frame_rule::unusual) return false;
    if (rule.how == frame_rule::no_table) stack.broken_at = address;
    if (rule.how == frame_rule::outermost || rule.how == frame_rule::no_table) break;
    cursor.step(rule);
  }
  result = stack;
  return true;
}

void walk_with_libgcc(call_stack& stack, const void* caller) noexcept {
  std::pair<stack_builder, std::uintptr_t&> progress{{stack, caller}, stack.broken_at};
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        // The last address is zero if the stack ends where it should.
        auto& [builder, last] = *static_cast<decltype(progress)*>(argument);
        int is_interrupted = 0;
        last = _Unwind_GetIPInfo(context, &is_interrupted);
        if (last == 0) return _URC_NO_REASON;
        builder.begin_if_caller(last);
        const return_mark* mark = mark_at(last);
        // After a signal, the address is that of an instruction which has not run yet.
        last += is_interrupted != 0 ? 1 : 0;
        if (mark == nullptr) builder.add(last, rule_for(last));
        for (; mark != nullptr; mark = mark_at(mark->replaced.load(std::memory_order_relaxed))) {
          const std::uintptr_t exit_end = mark->exit_end.load(std::memory_order_relaxed);
          builder.add(exit_end, rule_for(exit_end));
        }
        return _URC_NO_REASON;
      },
      &progress);
}

}  // namespace

bool take_known_stack(call_stack& stack, const void* caller) noexcept {
  return walk_by_rules<false>(stack, caller);
}

void take_stack(call_stack& stack, const void* caller) noexcept {
  if (const std::uintptr_t unknown = last_unknown.exchange(0, std::memory_order_relaxed))
    rule_for(unknown);
  if (!walk_by_rules<true>(stack, caller)) walk_with_libgcc(stack, caller);
}

bool take_doubt(std::uintptr_t address) noexcept {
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
