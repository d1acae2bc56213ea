// The recorder is linked with its own copy of libgcc's unwinder. No frames are ever registered with
// that copy, so it never allocates, and it shares no mutex with the program.
#include "unwinder.hpp"

#include <unwind.h>

#include "frame_layout.hpp"
#include "known_modules.hpp"
#include "recorder_mutex.hpp"
#include "report/located/stacks.hpp"
#include "return_trampolines.hpp"

namespace hardcap::tool {
namespace {

// The cache of unwind rules. An empty entry has the tag zero, which matches only addresses too low
// to hold code. Relaxed: an entry is one word, and publishes no other data.
std::array<std::atomic<std::uint64_t>, std::size_t{1} << unwind_rule::index_width> rules{};

unwind_rule rule_in(std::size_t index) noexcept {
  const std::uint64_t word = rules[index].load(std::memory_order_relaxed);
  unwind_rule rule{};
  std::memcpy(&rule, &word, sizeof word);
  return rule;
}

[[gnu::always_inline]] inline bool find_rule(std::uintptr_t address, unwind_rule& rule) noexcept {
  const std::size_t index = unwind_rule::index_of(address);
  rule = rule_in(index);
  if (rule.tag != unwind_rule::tag_of(address)) rule = rule_in(index ^ 1U);
  return rule.tag == unwind_rule::tag_of(address);
}

// Caches a rule, unless its address is too wide for the tag. The caller holds the recorder mutex.
void store_rule(std::uintptr_t address, unwind_rule rule) noexcept {
  const std::uint64_t tag = unwind_rule::tag_of(address);
  rule.tag = tag % (std::uint64_t{1} << unwind_rule::tag_width);
  if (rule.tag != tag) return;
  const std::size_t index = unwind_rule::index_of(address);
  const std::uint64_t there = rule_in(index).tag;
  std::uint64_t word = 0;
  std::memcpy(&word, &rule, sizeof word);
  rules[there == 0 || there == tag ? index : index ^ 1U].store(word, std::memory_order_relaxed);
}

// Computes the rule for a return address, and caches it if the address lies in a known module. The
// mutex keeps a rule from being stored for a module that is just being forgotten.
[[gnu::noinline]] unwind_rule compute_rule(std::uintptr_t address) noexcept {
  unwind_rule rule{};
  find_frame_layout(address, rule);
  const mutex_guard held;
  const known_module* module = module_with(address - 1);
  if (module == nullptr) return rule;
  rule.is_matching = module->is_in_list(matching_code, address - 1);
  rule.is_doubtful = module->is_in_list(doubtful_code, address - 1);
  store_rule(address, rule);
  return rule;
}

unwind_rule rule_for(std::uintptr_t address) noexcept {
  unwind_rule rule{};
  return find_rule(address, rule) ? rule : compute_rule(address);
}

// Fills in a call_stack, one frame at a time from the innermost.
class stack_builder {
 public:
  stack_builder(call_stack& stack, const void* caller) noexcept
      : stack_{stack}, caller_{detail::address_of(caller)} {
    stack = {stack.addresses, stack.capacity};
  }

  // Discards the frames so far, which are the recorder's own, on first reaching `caller`.
  void begin_if_caller(std::uintptr_t address) noexcept {
    if (address == caller_) caller_ = stack_.depth = stack_.hash = 0;
  }

  // Once the buffer is full, its last element is given to the first matching frame, or failing that
  // to a doubtful one. The command needs that frame to explain the result.
  void add(std::uintptr_t address, unwind_rule rule) noexcept {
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

// The return address that the fast path last missed in the cache, for the slow path to compute. The
// slow path's own walk may not meet it, since the recorder's frames differ between the two paths.
// Relaxed: it publishes no other data.
std::atomic<std::uintptr_t> last_unknown{0};

// Unwinds with unwind rules. Returns false at a frame that needs libgcc, and unless `MayCompute`,
// at one whose rule is not cached.
template <bool MayCompute>
[[gnu::noinline]] bool walk_by_rules(call_stack& result, const void* caller) noexcept {
  // A local copy can stay in registers.
  call_stack stack = result;
  stack_builder builder{stack, caller};
  // Using __builtin_frame_address makes the compiler give this function a frame record.
  for (frame_cursor cursor{__builtin_frame_address(0)}; cursor.return_address != 0;) {
    builder.begin_if_caller(cursor.return_address);
    const trampoline_entry* trampoline = trampoline_at(cursor.return_address);
    const std::uintptr_t address = trampoline != nullptr
                                       ? trampoline->exit_end.load(std::memory_order_relaxed)
                                       : cursor.return_address;
    unwind_rule rule{};
    if (!find_rule(address, rule)) {
      if (!MayCompute) last_unknown.store(address, std::memory_order_relaxed);
      if (!MayCompute) return false;
      rule = compute_rule(address);
    }
    builder.add(address, rule);
    if (trampoline != nullptr) {
      cursor.return_address = trampoline->replaced.load(std::memory_order_relaxed);
      continue;
    }
    if (rule.layout == unwind_rule::needs_libgcc) return false;
    if (rule.layout == unwind_rule::no_table) stack.broken_at = address;
    if (rule.layout == unwind_rule::outermost || rule.layout == unwind_rule::no_table) break;
    cursor.step(rule);
  }
  result = stack;
  return true;
}

void walk_with_libgcc(call_stack& stack, const void* caller) noexcept {
  std::pair<stack_builder, std::uintptr_t&> progress{{stack, caller}, stack.broken_at};
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        // `last` is the stack's `broken_at`. libgcc ends a complete stack with the address zero.
        auto& [builder, last] = *static_cast<decltype(progress)*>(argument);
        int is_interrupted = 0;
        last = _Unwind_GetIPInfo(context, &is_interrupted);
        if (last == 0) return _URC_NO_REASON;
        builder.begin_if_caller(last);
        const trampoline_entry* trampoline = trampoline_at(last);
        // In a frame that a signal interrupted, the address is that of the next instruction to run.
        // Add one, since a return address is always looked up at the byte before it.
        last += is_interrupted != 0 ? 1 : 0;
        if (trampoline == nullptr) builder.add(last, rule_for(last));
        for (; trampoline != nullptr;
             trampoline = trampoline_at(trampoline->replaced.load(std::memory_order_relaxed))) {
          const std::uintptr_t exit_end = trampoline->exit_end.load(std::memory_order_relaxed);
          builder.add(exit_end, rule_for(exit_end));
        }
        return _URC_NO_REASON;
      },
      &progress);
}

}  // namespace

bool capture_stack_from_cache(call_stack& stack, const void* caller) noexcept {
  return walk_by_rules<false>(stack, caller);
}

void capture_stack(call_stack& stack, const void* caller) noexcept {
  if (const std::uintptr_t unknown = last_unknown.exchange(0, std::memory_order_relaxed))
    rule_for(unknown);
  if (!walk_by_rules<true>(stack, caller)) walk_with_libgcc(stack, caller);
}

bool test_and_clear_doubtful(std::uintptr_t address) noexcept {
  unwind_rule rule = rule_for(address);
  if (!rule.is_doubtful) return false;
  rule.is_doubtful = false;
  const mutex_guard held;
  if (held) store_rule(address, rule);
  return true;
}

void forget_unwind_rules() noexcept {
  for (auto& rule : rules) {
    if (rule.load(std::memory_order_relaxed) != 0) rule.store(0, std::memory_order_relaxed);
  }
}

}  // namespace hardcap::tool
