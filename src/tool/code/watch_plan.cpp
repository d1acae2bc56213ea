#include "watch_plan.hpp"

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using flow = instruction::flow;
using stack_state = module_file::stack_state;

// A jump to a stub takes this much. On x86-64 a shorter instruction can mostly be diverted too.
#if defined(__x86_64__)
constexpr std::uint8_t ample_room = 5;
#else
constexpr std::uint8_t ample_room = 4;
#endif

// Whether control comes to an instruction from outside a range, by a jump.
bool is_entered(const function_body& body, const decoded& code, code_range range) {
  const std::vector<std::uint64_t>& sources = body.jumps_to(code.address);
  return std::any_of(sources.begin(), sources.end(),
                     [range](std::uint64_t each) { return !range.contains(each); });
}

// The first of the instructions that must lead to `last`, once they run.
function_body::iterator start_of_run(const function_body& body, function_body::iterator last) {
  while (body.follows_another(last) && last[-1].then == flow::onward &&
         body.jumps_to(last->address).empty()) {
    --last;
  }
  return last;
}

}  // namespace

std::uint8_t watch_plan::room_of(const function_body& body, const decoded& code) const {
  const auto next_function = module_.function_after(code.address);
  const std::uint64_t limit =
      std::min(detail::align_up(code.end(), std::uint64_t{16}),
               next_function != module_.functions().end() ? next_function->code.begin : UINT64_MAX);
  std::uint64_t end = code.end();
  while (code.never_goes_on() && end < limit && body.jumps_to(end).empty()) {
    const std::string_view rest = module_.contents().code_in({end, limit});
    // Some linkers fill with zeros.
    if (!rest.empty() && rest.find_first_not_of('\0') == std::string_view::npos &&
        !contains(body.ranges(), end))
      return static_cast<std::uint8_t>(end + rest.size() - code.address);
    const std::optional<decoded> next = decode(rest, end);
    // Unoptimised code has a one-byte `nop` for an empty case of a `switch`.
    if (!next || !next->is_filler || (next->length == 1 && contains(body.ranges(), end))) break;
    end = next->end();
  }
  return static_cast<std::uint8_t>(end - code.address);
}

watch_point& watch_plan::point_at(const function_body& body, const decoded& code) {
  const auto [entry, is_new] = points_.try_emplace(code.address);
  if (is_new) {
    entry->second.code = code;
    entry->second.room = room_of(body, code);
  }
  return entry->second;
}

// Any of them will do. If none has ample room, two give a second chance.
bool watch_plan::probe_one_of(const function_body& body, iterator first, iterator last,
                              watched_code& result) {
  std::multimap<std::uint8_t, iterator, std::greater<>> by_room;
  for (auto each = first; each <= last; ++each) {
    if (each->is_movable) by_room.emplace(std::min(room_of(body, *each), ample_room), each);
  }
  int chosen = 0;
  for (const auto& [room, code] : by_room) {
    result.probes.insert(point_at(body, *code).code.address);
    if (room == ample_room || ++chosen == 2) break;
  }
  return !by_room.empty();
}

// A function may have begun long before the rules apply, and loop ever since. Such a loop calls
// something, if only to wait. Those that do not are left at their full speed.
void watch_plan::add_loop_probes(const function_body& body, iterator first, iterator end,
                                 watched_code& result) {
  std::optional<std::uint64_t> last_call;
  for (auto each = first; each != end; ++each) {
    if (each->is_call()) last_call = each->address;
    if (last_call && each->is_direct_jump() && first->address <= each->target &&
        each->target <= *last_call) {
      // The jump alone will not do, if the loop is only around an inlined function.
      const auto call = body.from(*last_call);
      probe_one_of(body, call, call, result);
      if (each->is_evidence()) probe_one_of(body, start_of_run(body, each), each, result);
    }
  }
}

void watch_plan::add_probes(const function_body& body, watched_code& result) {
  for (const code_range range : body.ranges()) {
    const auto first = body.from(range.begin);
    const auto end = body.from(range.end);
    if (first == end) continue;
    add_loop_probes(body, first, end, result);
    const auto leaves = [](const decoded& each) { return each.then != flow::onward; };
    probe_one_of(body, first, std::find_if(first, end - 1, leaves), result);
  }
}

void watch_plan::add_probes(const function_body& body, const inlined_copy& copy,
                            watched_code& result) {
  bool has_evidence = false;
  for (const code_range range : copy.own) {
    const auto first = body.from(range.begin);
    const auto end = body.from(range.end);
    add_loop_probes(body, first, end, result);
    bool needs_probe = true;
    for (auto each = first; each != end; ++each) {
      needs_probe = needs_probe || is_entered(body, *each, range);
      has_evidence = has_evidence || each->is_evidence() || result.exits.count(each->address) != 0;
      if (needs_probe && each->is_evidence())
        needs_probe = !probe_one_of(body, start_of_run(body, each), each, result);
    }
  }
  if (has_evidence || !copy.start) return;
  // GCC's note may stand a little before our first instruction.
  auto start = body.from(*copy.start);
  while (start != body.end() && !contains(copy.own, start->address) &&
         start->then == flow::onward && body.follows_another(start + 1) &&
         body.jumps_to(start->end()).empty()) {
    ++start;
  }
  if (start != body.end() && contains(copy.own, start->address))
    probe_one_of(body, start_of_run(body, start), start, result);
}

// Hand-written code, such as a switch between fibers, often has a table that describes nothing.
bool watch_plan::has_credible_table(const function_body& body) const {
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

// Only with the frame gone is the return address where a stub looks for it.
watch_plan::jump_kind watch_plan::kind_of(const function_body& body, const decoded& jump) const {
  if (jump.is_direct_jump()) {
    // A jump to the cold part of a function keeps the frame.
    if (contains(body.ranges(), jump.target) || !module_.contents().is_code(jump.target) ||
        module_.stack_at(jump.target) == stack_state::has_frame) {
      return jump_kind::stays;
    }
  } else if (jump.then != flow::indirect_jump) {
    return jump_kind::stays;
  }
  const stack_state stack = module_.stack_at(jump.address);
  if (stack == stack_state::as_on_entry)
    return jump.is_movable && has_credible_table(body) ? jump_kind::exit : jump_kind::unclear;
  if (stack == stack_state::unknown || jump.is_direct_jump()) return jump_kind::unclear;
  // It is a `switch`, unless the table leaves out epilogues, as one for exceptions alone may.
  const auto a_return = std::find_if(
      body.begin(), body.end(), [](const decoded& each) { return each.then == flow::returns; });
  return a_return == body.end() || module_.stack_at(a_return->address) != stack_state::has_frame
             ? jump_kind::stays
             : jump_kind::unclear;
}

void watch_plan::add_exits(const function_body& body, const std::vector<code_range>& code,
                           bool is_inlined, watched_code& result) {
  result.has_unclear_exit = result.has_unclear_exit || !body.is_readable();
  for (const code_range range : code) {
    for (auto each = body.from(range.begin), end = body.from(range.end); each != end; ++each) {
      const jump_kind kind = kind_of(body, *each);
      // After a `switch`, a whole function is still itself, so a mark does no harm. The function
      // around an inlined one is not.
      const bool may_stay = is_inlined && each->then == flow::indirect_jump && !each->reads_stack;
      if (kind == jump_kind::stays) continue;
      if (kind == jump_kind::unclear || (may_stay && body.ranges().size() > 2)) {
        result.has_unclear_exit = true;
        continue;
      }
      watch_point& point = point_at(body, *each);
      // Of two matches that share the jump, one that is the whole function decides.
      if (!point.is_exit || !may_stay) point.may_stay = may_stay;
      if (may_stay) {
        std::copy(body.ranges().begin(), body.ranges().end(), point.own_code.begin());
        // A jump to the entry is a new call.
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
