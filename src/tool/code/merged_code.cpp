// Finds the code that a compiler has merged with an inlined function's.
#include <dwarf.h>

#include <set>

#include "function_body.hpp"
#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using flow = instruction::flow;
using iterator = function_body::iterator;
using function_code = debug_info::function_code;

bool has_call_column(Dwarf_Die inlined) { return dwarf_hasattr(&inlined, DW_AT_call_column) != 0; }

// The compiler's name and, for GCC, its options.
std::string producer_of(Dwarf_Die entry) {
  Dwarf_Die unit;
  const char* text = dwarf_diecu(&entry, &unit, nullptr, nullptr) != nullptr
                         ? text_of(unit, DW_AT_producer)
                         : nullptr;
  return std::string{text != nullptr ? text : ""} + ' ';
}

// GCC merges code from -O2 up. The last level on its command line counts.
bool is_lightly_optimised(const std::string& producer) {
  const std::size_t level = producer.rfind(" -O");
  if (level == std::string::npos) return detail::has_part(producer, " -g");
  return detail::has_part("01g ", producer.substr(level + 3, 1));
}

class merge_search {
 public:
  merge_search(debug_info& debug, const function_body& body, const function_code& inlined)
      : debug_{debug}, body_{body}, own_{inlined} {}

  // Clang gives what it merges no line, or at least no column.
  std::vector<code_range> find_by_place() {
    const std::vector<const function_code*> ours = debug_.functions_at(own_.ranges.front().begin);
    for (const decoded& each : body_) {
      if (is_own(each) || !calls(each)) continue;
      // The outermost inlined function there that is not around ours.
      const std::vector<const function_code*> theirs = debug_.functions_at(each.address);
      const auto apart =
          std::mismatch(theirs.rbegin(), theirs.rend(), ours.rbegin(), ours.rend()).first;
      if (apart == theirs.rend()
              ? debug_.is_merged(each.address)
              : has_call_column(own_.entry) && !has_call_column((*apart)->entry)) {
        add(each);
      }
    }
    return found_;
  }

  // GCC notes where our function begins. Code of ours that follows from there, but that can also be
  // reached without passing it, is the merged end of two paths.
  std::set<iterator> find_shared_end(iterator start) const {
    const std::set<iterator> inside = reached_from(start, [this](const decoded& each) {
      return !is_own(each) && (each.is_call() || each.then == flow::branch);
    });
    // Other evidence of ours belongs to a duplicate of the beginning.
    std::set<iterator> shared = reached_from(entry(), [&](const decoded& each) {
      return &each == &*start ||
             (is_own(each) && each.is_evidence() && inside.count(body_.from(each.address)) == 0);
    });
    for (auto each = shared.begin(); each != shared.end();)
      each = is_own(**each) && inside.count(*each) != 0 ? std::next(each) : shared.erase(each);
    return shared;
  }

  // If GCC gives the merged end to the other path, it leaves no trace. But where it has merged the
  // ends of two paths, our code runs straight into code that can also be reached without it.
  std::vector<code_range> find_by_flow() {
    has_evidence_ = std::any_of(body_.begin(), body_.end(), [this](const decoded& each) {
      return is_own(each) && each.is_evidence();
    });
    const auto is_ours = [this](const decoded& each) { return is_surely_own(each); };
    bypassing_ = reached_from(entry(), is_ours);
    for (auto each = body_.begin(); each != body_.end(); ++each) {
      if (!is_own(*each) || bypassing_.count(each) != 0) continue;
      for (const iterator next : successors_of(each)) {
        // A case of our own `switch` that is someone else's code is surely shared.
        if (each->then == flow::indirect_jump && !is_own(*next))
          bypassing_.merge(reached_from(next, is_ours));
        follow(next, 0, 0);
      }
      // All that may be left of a copy is the argument of its call.
      auto call = each;
      while (!has_evidence_ && call->then == flow::onward && body_.follows_another(call + 1))
        ++call;
      if (!has_evidence_ && calls(*call) && !is_own(*call)) add(*call);
    }
    return found_;
  }

 private:
  bool is_own(const decoded& code) const { return contains(own_.ranges, code.address); }
  bool is_surely_own(const decoded& code) const {
    return is_own(code) &&
           (!has_evidence_ || code.is_evidence() || code.then == flow::indirect_jump);
  }
  iterator entry() const { return body_.from(body_.ranges().front().begin); }
  void add(const decoded& call) { found_.push_back({call.address, call.end()}); }

  bool calls(const decoded& code) const {
    return code.is_call() || code.then == flow::indirect_jump ||
           (code.is_direct_jump() && !contains(body_.ranges(), code.target));
  }

  std::vector<iterator> successors_of(iterator code) const {
    std::vector<iterator> next;
    if (code->is_direct_jump() && !calls(*code)) next.push_back(body_.from(code->target));
    if (body_.follows_another(code + 1)) next.push_back(code + 1);
    // A table leads to what nothing else does.
    for (auto each = body_.begin() + 1; code->then == flow::indirect_jump && each != body_.end();
         ++each) {
      if (!each->is_filler && (!body_.follows_another(each) || each[-1].is_filler) &&
          body_.jumps_to(each->address).empty())
        next.push_back(each);
    }
    next.erase(std::remove(next.begin(), next.end(), body_.end()), next.end());
    return next;
  }

  // The instructions that control can come to, and pass no barrier.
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

  // One at the top of a loop around our code comes before it on every path.
  bool comes_first(const decoded& call) const {
    const std::set<iterator> reached =
        reached_from(entry(), [&call](const decoded& each) { return &each == &call; });
    return std::none_of(reached.begin(), reached.end(),
                        [this](iterator each) { return is_surely_own(*each); });
  }

  // How far a merged end reaches is not known either. It is taken to have at most two calls.
  void follow(iterator code, int calls_passed, int jumps_passed) {
    for (; !is_surely_own(*code) && calls_passed < 2 && jumps_passed < 4; ++code) {
      const bool is_shared = bypassing_.count(code) != 0;
      // Whatever decides or calls on our path alone shows that our function has ended.
      if (!is_shared && (calls(*code) || code->then == flow::branch)) return;
      if (calls(*code) && comes_first(*code)) return;
      if (calls(*code)) add(*code);
      calls_passed += calls(*code) ? 1 : 0;
      if (code->is_direct_jump()) {
        for (const iterator next : successors_of(code))
          follow(next, calls_passed, jumps_passed + 1);
        return;
      }
      if (!body_.follows_another(code + 1)) return;
    }
  }

  debug_info& debug_;
  const function_body& body_;
  const function_code& own_;
  bool has_evidence_ = false;
  // What can run though our code has not.
  std::set<iterator> bypassing_;
  std::vector<code_range> found_;
};

}  // namespace

inlined_copy find_merged_code(debug_info& debug, const function_body& body,
                              const function_code& inlined) {
  inlined_copy copy{inlined.ranges, {}, inlined.ranges.front().begin};
  merge_search search{debug, body, inlined};
  const std::string producer = producer_of(inlined.entry);
  if (!body.is_readable()) return copy;
  if (detail::has_part(producer, "clang")) {
    copy.doubtful = search.find_by_place();
    return copy;
  }
  if (is_lightly_optimised(producer)) return copy;
  copy.doubtful = search.find_by_flow();
  copy.start.reset();
  Dwarf_Die entry = inlined.entry;
  Dwarf_Attribute found;
  Dwarf_Addr start = 0;
  if (dwarf_formaddr(dwarf_attr(&entry, DW_AT_entry_pc, &found), &start) != 0 ||
      !contains(body.ranges(), start))
    return copy;
  const std::set<iterator> shared = search.find_shared_end(body.from(start));
  copy.own.clear();
  for (const code_range range : inlined.ranges) {
    for (auto each = body.from(range.begin), end = body.from(range.end); each != end; ++each)
      (shared.count(each) != 0 ? copy.doubtful : copy.own).push_back({each->address, each->end()});
  }
  sort_and_merge(copy.own);
  copy.start = start;
  return copy;
}

}  // namespace hardcap::tool
