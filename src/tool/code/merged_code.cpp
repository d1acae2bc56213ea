// Finds the code that a compiler may have merged with that of an inlined function.
//
// Take `if (a) plan(); else step();`, with both functions inlined. If both end in the same
// instructions, such as a call to `new`, the compiler may keep one copy for both paths. That is
// tail merging, or cross-jumping. DWARF can attribute the copy to only one of the functions, or to
// neither. So `--in step` could miss a stray of step(), or blame it for one of plan().
//
// Code that may have been merged is therefore set apart as doubtful: an allocation beneath it is
// neither a stray nor a pass. Clang shows such code by dropping its line or column. GCC leaves no
// such sign, so there it is inferred from the control-flow graph.
//
// In this file, "the instance" is the inlined instance under study, and its "own" code is what
// DWARF attributes to it. The result's inlined_code::own is that code without any shared tail.
#include <dwarf.h>

#include <set>

#include "function_body.hpp"
#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using flow = instruction::flow;
using iterator = function_body::iterator;
using function_instance = debug_info::function_instance;

bool has_call_column(Dwarf_Die inlined) { return dwarf_hasattr(&inlined, DW_AT_call_column) != 0; }

// Returns the compiler's name and, for GCC, its options. A space is appended, so that one follows
// every option.
std::string producer_of(Dwarf_Die die) {
  Dwarf_Die unit;
  const char* text = dwarf_diecu(&die, &unit, nullptr, nullptr) != nullptr
                         ? string_attribute(unit, DW_AT_producer)
                         : nullptr;
  return std::string{text != nullptr ? text : ""} + ' ';
}

// Whether GCC's options show a level below -O2, where it does not merge code. The last -O counts.
// No -O at all means -O0, but only if the options were recorded, which the presence of -g shows.
bool is_lightly_optimised(const std::string& producer) {
  const std::size_t level = producer.rfind(" -O");
  if (level == std::string::npos) return detail::has_part(producer, " -g");
  return detail::has_part("01g ", producer.substr(level + 3, 1));
}

// The searches for merged code around one inlined instance.
class merge_search {
 public:
  merge_search(debug_info& debug, const function_body& body, const function_instance& inlined)
      : debug_{debug}, body_{body}, instance_{inlined} {}

  // For Clang: finds the calls outside the instance that have lost their source location. Either
  // the call itself has no line or column, or it lies in another inlined instance whose call site
  // has no column.
  std::vector<code_range> find_by_source_location() {
    const std::vector<const function_instance*> ours =
        debug_.instances_at(instance_.ranges.front().begin);
    for (const decoded& each : body_) {
      if (is_own(each) || !may_call(each)) continue;
      // Find the outermost instance that contains this call but does not contain ours.
      const std::vector<const function_instance*> theirs = debug_.instances_at(each.address);
      const auto first_difference =
          std::mismatch(theirs.rbegin(), theirs.rend(), ours.rbegin(), ours.rend()).first;
      if (first_difference == theirs.rend()
              ? debug_.is_merged(each.address)
              : has_call_column(instance_.die) && !has_call_column((*first_difference)->die)) {
        add(each);
      }
    }
    return found_;
  }

  // For GCC, when it has attributed a merged tail to the instance. `start` is the instance's entry
  // point. Finds the own code that follows from there, but that can also be reached without passing
  // through `start`.
  std::set<iterator> find_shared_tail(iterator start) const {
    // What follows from `start`, up to the first call or branch of other code.
    const std::set<iterator> inside = reached_from(start, [this](const decoded& each) {
      return !is_own(each) && (each.is_call() || each.control_flow == flow::branch);
    });
    // GCC may have duplicated the instance's beginning, and records only one entry point. So an own
    // instruction that proves execution, and does not follow from `start`, counts as another entry.
    std::set<iterator> shared = reached_from(entry(), [&](const decoded& each) {
      return &each == &*start || (is_own(each) && each.proves_execution() &&
                                  inside.count(body_.lower_bound(each.address)) == 0);
    });
    for (auto each = shared.begin(); each != shared.end();)
      each = is_own(**each) && inside.count(*each) != 0 ? std::next(each) : shared.erase(each);
    return shared;
  }

  // For GCC, when it has attributed a merged tail to the other path. DWARF then shows nothing, but
  // the instance runs straight into code that can also be reached without it. Finds the first calls
  // in such code.
  std::vector<code_range> find_by_control_flow() {
    has_proof_ = std::any_of(body_.begin(), body_.end(), [this](const decoded& each) {
      return is_own(each) && each.proves_execution();
    });
    const auto is_ours = [this](const decoded& each) { return is_surely_own(each); };
    reachable_without_instance_ = reached_from(entry(), is_ours);
    for (auto each = body_.begin(); each != body_.end(); ++each) {
      if (!is_own(*each) || reachable_without_instance_.count(each) != 0) continue;
      for (const iterator next : successors_of(each)) {
        // If a case of the instance's own `switch` is attributed to other code, it is certainly
        // shared.
        if (each->control_flow == flow::indirect_jump && !is_own(*next))
          reachable_without_instance_.merge(reached_from(next, is_ours));
        add_shared_calls_from(next, 0, 0);
      }
      // The instance may have been reduced to setting up the arguments of a merged call. If nothing
      // in it proves execution, the call that it falls through to is doubtful.
      auto call = each;
      while (!has_proof_ && call->control_flow == flow::falls_through &&
             body_.is_reached_by_fall_through(call + 1))
        ++call;
      if (!has_proof_ && may_call(*call) && !is_own(*call)) add(*call);
    }
    return found_;
  }

 private:
  bool is_own(const decoded& code) const { return contains(instance_.ranges, code.address); }
  // Whether reaching this instruction means that the instance is running. Hoisted arithmetic does
  // not show that, but it has to do if the instance has nothing better.
  bool is_surely_own(const decoded& code) const {
    return is_own(code) &&
           (!has_proof_ || code.proves_execution() || code.control_flow == flow::indirect_jump);
  }
  iterator entry() const { return body_.lower_bound(body_.ranges().front().begin); }
  void add(const decoded& call) { found_.push_back({call.address, call.end()}); }

  // Whether the instruction is a call, or a jump that may be a tail call.
  bool may_call(const decoded& code) const {
    return code.is_call() || code.control_flow == flow::indirect_jump ||
           (code.is_direct_jump() && !contains(body_.ranges(), code.target));
  }

  // Returns the instructions of this function that may run right after `code`.
  std::vector<iterator> successors_of(iterator code) const {
    std::vector<iterator> next;
    if (code->is_direct_jump() && !may_call(*code)) next.push_back(body_.lower_bound(code->target));
    if (body_.is_reached_by_fall_through(code + 1)) next.push_back(code + 1);
    // Jump tables are not read. An indirect jump is assumed to lead to each instruction that
    // neither a direct jump nor falling through leads to.
    for (auto each = body_.begin() + 1;
         code->control_flow == flow::indirect_jump && each != body_.end(); ++each) {
      if (!each->is_padding && (!body_.is_reached_by_fall_through(each) || each[-1].is_padding) &&
          body_.jumps_to(each->address).empty())
        next.push_back(each);
    }
    next.erase(std::remove(next.begin(), next.end(), body_.end()), next.end());
    return next;
  }

  // Returns the instructions that can be reached from `start` without meeting one for which
  // `is_barrier` is true.
  template <class IsBarrier>
  std::set<iterator> reached_from(iterator start, IsBarrier is_barrier) const {
    std::set<iterator> reached;
    for (std::vector<iterator> pending{start}; !pending.empty();) {
      const iterator code = pending.back();
      pending.pop_back();
      if (code == body_.end() || is_barrier(*code) || !reached.insert(code).second) continue;
      for (const iterator next : successors_of(code)) pending.push_back(next);
    }
    return reached;
  }

  // Whether every path from the function's entry to the instance passes this call. Such a call, at
  // the top of a loop around the instance, follows the instance too, but is not its tail.
  bool dominates_instance(const decoded& call) const {
    const std::set<iterator> reached =
        reached_from(entry(), [&call](const decoded& each) { return &each == &call; });
    return std::none_of(reached.begin(), reached.end(),
                        [this](iterator each) { return is_surely_own(*each); });
  }

  // Walks on from the end of some own code, and adds the calls that may be part of a merged tail.
  // Nothing tells how long such a tail is, so the walk stops after two calls or four jumps.
  void add_shared_calls_from(iterator code, int calls_passed, int jumps_passed) {
    for (; !is_surely_own(*code) && calls_passed < 2 && jumps_passed < 4; ++code) {
      const bool is_shared = reachable_without_instance_.count(code) != 0;
      // A call or branch of other code that only the instance leads to shows that the instance has
      // ended.
      if (!is_shared && (may_call(*code) || code->control_flow == flow::branch)) return;
      if (may_call(*code) && dominates_instance(*code)) return;
      if (may_call(*code)) add(*code);
      calls_passed += may_call(*code) ? 1 : 0;
      if (code->is_direct_jump()) {
        for (const iterator next : successors_of(code))
          add_shared_calls_from(next, calls_passed, jumps_passed + 1);
        return;
      }
      if (!body_.is_reached_by_fall_through(code + 1)) return;
    }
  }

  debug_info& debug_;
  const function_body& body_;
  const function_instance& instance_;
  // Whether any own instruction proves execution.
  bool has_proof_ = false;
  // The instructions that can run although the instance has not.
  std::set<iterator> reachable_without_instance_;
  std::vector<code_range> found_;
};

}  // namespace

inlined_code find_merged_code(debug_info& debug, const function_body& body,
                              const function_instance& inlined) {
  inlined_code split{inlined.ranges, {}, inlined.ranges.front().begin};
  merge_search search{debug, body, inlined};
  const std::string producer = producer_of(inlined.die);
  if (!body.is_decoded()) return split;
  if (detail::has_part(producer, "clang")) {
    split.doubtful = search.find_by_source_location();
    return split;
  }
  if (is_lightly_optimised(producer)) return split;
  split.doubtful = search.find_by_control_flow();
  split.start.reset();
  Dwarf_Die die = inlined.die;
  Dwarf_Attribute found;
  Dwarf_Addr start = 0;
  if (dwarf_formaddr(dwarf_attr(&die, DW_AT_entry_pc, &found), &start) != 0 ||
      !contains(body.ranges(), start))
    return split;
  const std::set<iterator> shared = search.find_shared_tail(body.lower_bound(start));
  split.own.clear();
  for (const code_range range : inlined.ranges) {
    for (auto each = body.lower_bound(range.begin), end = body.lower_bound(range.end); each != end;
         ++each)
      (shared.count(each) != 0 ? split.doubtful : split.own)
          .push_back({each->address, each->end()});
  }
  sort_and_merge(split.own);
  split.start = start;
  return split;
}

}  // namespace hardcap::tool
