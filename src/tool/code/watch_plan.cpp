// Finds a function's probes and exits in its machine code. watch_plan.hpp defines both.
#include "watch_plan.hpp"

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using flow = instruction::flow;
using stack_state = module_file::stack_state;

// The length of a jump to a stub. On x86-64 the recorder can usually patch a shorter instruction
// too, but that may fail.
#if defined(__x86_64__)
constexpr std::uint8_t stub_jump_bytes = 5;
#else
constexpr std::uint8_t stub_jump_bytes = 4;
#endif

// Whether a direct jump from outside `range` leads to this instruction.
bool is_entered_from_outside(const function_body& body, const decoded& code, code_range range) {
  const std::vector<std::uint64_t>& sources = body.jumps_to(code.address);
  return std::any_of(sources.begin(), sources.end(),
                     [range](std::uint64_t each) { return !range.contains(each); });
}

// Returns the first instruction of the basic block that `last` lies in, where a call also ends a
// block. If any instruction from there on runs, so does `last`.
function_body::iterator start_of_basic_block(const function_body& body,
                                             function_body::iterator last) {
  while (body.is_reached_by_fall_through(last) && last[-1].control_flow == flow::falls_through &&
         body.jumps_to(last->address).empty()) {
    --last;
  }
  return last;
}

}  // namespace

std::uint8_t watch_plan::patchable_bytes(const function_body& body, const decoded& code) const {
  const auto next_function = module_.function_after(code.address);
  const std::uint64_t limit =
      std::min(detail::align_up(code.end(), std::uint64_t{16}),
               next_function != module_.functions().end() ? next_function->code.begin : UINT64_MAX);
  std::uint64_t end = code.end();
  while (code.never_falls_through() && end < limit && body.jumps_to(end).empty()) {
    const std::string_view rest = module_.contents().code_in({end, limit});
    // Some linkers pad between functions with zeros.
    if (!rest.empty() && rest.find_first_not_of('\0') == std::string_view::npos &&
        !contains(body.ranges(), end))
      return static_cast<std::uint8_t>(end + rest.size() - code.address);
    const std::optional<decoded> next = decode(rest, end);
    // A one-byte `nop` inside the function may not be padding: unoptimised code has one for an
    // empty case of a `switch`, which a jump table leads to.
    if (!next || !next->is_padding || (next->length == 1 && contains(body.ranges(), end))) break;
    end = next->end();
  }
  return static_cast<std::uint8_t>(end - code.address);
}

watch_point& watch_plan::point_at(const function_body& body, const decoded& code) {
  const auto [entry, is_new] = points_.try_emplace(code.address);
  if (is_new) {
    entry->second.code = code;
    entry->second.patchable_bytes = patchable_bytes(body, code);
  }
  return entry->second;
}

// The instructions all run together, so any of them will do. One with room for a whole jump is
// best. If there is none, the two with the most room are taken, in case one cannot be patched.
bool watch_plan::probe_one_of(const function_body& body, iterator first, iterator last,
                              watched_code& result) {
  std::multimap<std::uint8_t, iterator, std::greater<>> by_room;
  for (auto each = first; each <= last; ++each) {
    if (each->is_relocatable)
      by_room.emplace(std::min(patchable_bytes(body, *each), stub_jump_bytes), each);
  }
  int chosen = 0;
  for (const auto& [room, code] : by_room) {
    result.probes.insert(point_at(body, *code).code.address);
    if (room == stub_jump_bytes || ++chosen == 2) break;
  }
  return !by_room.empty();
}

// A function may have been entered long before the rules apply, as with --after, and have looped
// ever since. A probe at its start would miss that. Such a loop calls something, if only to wait,
// so each loop with a call gets a probe. Loops without calls keep their full speed.
void watch_plan::add_loop_probes(const function_body& body, iterator first, iterator end,
                                 watched_code& result) {
  std::optional<std::uint64_t> last_call;
  for (auto each = first; each != end; ++each) {
    if (each->is_call()) last_call = each->address;
    if (last_call && each->is_direct_jump() && first->address <= each->target &&
        each->target <= *last_call) {
      // This is a backward jump over a call. The jump alone will not do as a probe, since the loop
      // may lie around an inlined function and not inside it.
      const auto call = body.lower_bound(*last_call);
      probe_one_of(body, call, call, result);
      if (each->proves_execution())
        probe_one_of(body, start_of_basic_block(body, each), each, result);
    }
  }
}

void watch_plan::add_probes(const function_body& body, watched_code& result) {
  for (const code_range range : body.ranges()) {
    const auto first = body.lower_bound(range.begin);
    const auto end = body.lower_bound(range.end);
    if (first == end) continue;
    add_loop_probes(body, first, end, result);
    const auto leaves = [](const decoded& each) {
      return each.control_flow != flow::falls_through;
    };
    probe_one_of(body, first, std::find_if(first, end - 1, leaves), result);
  }
}

void watch_plan::add_probes(const function_body& body, const inlined_code& instance,
                            watched_code& result) {
  bool has_proof = false;
  for (const code_range range : instance.own) {
    const auto first = body.lower_bound(range.begin);
    const auto end = body.lower_bound(range.end);
    add_loop_probes(body, first, end, result);
    // Probe the first instruction that proves execution after each way into the range.
    bool needs_probe = true;
    for (auto each = first; each != end; ++each) {
      needs_probe = needs_probe || is_entered_from_outside(body, *each, range);
      has_proof = has_proof || each->proves_execution() || result.exits.count(each->address) != 0;
      if (needs_probe && each->proves_execution())
        needs_probe = !probe_one_of(body, start_of_basic_block(body, each), each, result);
    }
  }
  // An instance that only computes gets a probe at its start, for want of anything better.
  if (has_proof || !instance.start) return;
  // The entry point that GCC records may lie a little before the instance's first instruction.
  auto start = body.lower_bound(*instance.start);
  while (start != body.end() && !contains(instance.own, start->address) &&
         start->control_flow == flow::falls_through && body.is_reached_by_fall_through(start + 1) &&
         body.jumps_to(start->end()).empty()) {
    ++start;
  }
  if (start != body.end() && contains(instance.own, start->address))
    probe_one_of(body, start_of_basic_block(body, start), start, result);
}

// Whether the CFI (call frame information, the unwind table) can be believed when it says that the
// function has no frame. Hand-written code, such as a switch between fibers, often moves the stack
// pointer while its CFI never shows a frame.
bool watch_plan::has_credible_cfi(const function_body& body) const {
  bool moves_stack = false;
  for (const decoded& each : body) {
    if (!each.moves_stack) continue;
    moves_stack = true;
    if (module_.stack_at(each.address) == stack_state::has_frame ||
        module_.stack_at(each.end()) == stack_state::has_frame)
      return true;
  }
  return !moves_stack;
}

// A jump can be an exit only where the function has no frame. That is so for every tail call, and
// only then is the return address where the stub looks for it.
watch_plan::jump_kind watch_plan::classify(const function_body& body, const decoded& jump) const {
  if (jump.is_direct_jump()) {
    // A target that has a frame is not the start of a function, but the cold part of this one.
    if (contains(body.ranges(), jump.target) || !module_.contents().is_code(jump.target) ||
        module_.stack_at(jump.target) == stack_state::has_frame) {
      return jump_kind::stays;
    }
  } else if (jump.control_flow != flow::indirect_jump) {
    return jump_kind::stays;
  }
  const stack_state stack = module_.stack_at(jump.address);
  if (stack == stack_state::as_on_entry)
    return jump.is_relocatable && has_credible_cfi(body) ? jump_kind::exit : jump_kind::unclear;
  if (stack == stack_state::unknown || jump.is_direct_jump()) return jump_kind::unclear;
  // An indirect jump with a frame is a `switch`, provided that the CFI describes epilogues. CFI
  // that is meant only for exceptions may not, and then it shows a frame even at a return.
  const auto first_return = std::find_if(body.begin(), body.end(), [](const decoded& each) {
    return each.control_flow == flow::returns;
  });
  return first_return == body.end() ||
                 module_.stack_at(first_return->address) != stack_state::has_frame
             ? jump_kind::stays
             : jump_kind::unclear;
}

void watch_plan::add_exits(const function_body& body, const std::vector<code_range>& code,
                           bool is_inlined, watched_code& result) {
  result.has_unclear_exit = result.has_unclear_exit || !body.is_decoded();
  for (const code_range range : code) {
    for (auto each = body.lower_bound(range.begin), end = body.lower_bound(range.end); each != end;
         ++each) {
      const jump_kind kind = classify(body, *each);
      // An indirect jump without a frame may be a `switch` too. In an out-of-line function,
      // treating it as a tail call does no harm, since all that follows is still beneath that
      // function. In an inlined instance it would put the rest of the enclosing function beneath
      // the instance. So the stub compares the target with the function's ranges, of which a watch
      // point holds two.
      const bool may_be_switch =
          is_inlined && each->control_flow == flow::indirect_jump && !each->has_stack_operand;
      if (kind == jump_kind::stays) continue;
      if (kind == jump_kind::unclear || (may_be_switch && body.ranges().size() > 2)) {
        result.has_unclear_exit = true;
        continue;
      }
      watch_point& point = point_at(body, *each);
      // If the jump belongs both to a matching function and to a matching instance inside it, the
      // out-of-line function decides.
      if (!point.is_exit || !may_be_switch) point.may_be_switch = may_be_switch;
      if (may_be_switch) {
        std::copy(body.ranges().begin(), body.ranges().end(), point.own_code.begin());
        // A jump to the entry point is a recursive tail call, so that address counts as outside.
        ++point.own_code[0].begin;
      }
      point.is_exit = true;
      result.exits.insert(each->address);
    }
  }
}

std::vector<watch_point> watch_plan::points() const {
  std::vector<watch_point> all;
  all.reserve(points_.size());
  for (const auto& each : points_) all.push_back(each.second);
  return all;
}

}  // namespace hardcap::tool
