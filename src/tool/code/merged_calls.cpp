#include "merged_calls.hpp"

#include <dwarf.h>

#include <set>

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using flow = instruction::flow;
using iterator = function_body::iterator;
using function_code = debug_info::function_code;

bool has_call_column(Dwarf_Die inlined) { return dwarf_hasattr(&inlined, DW_AT_call_column) != 0; }

bool is_from_clang(Dwarf_Die entry) {
  Dwarf_Die unit;
  const char* producer = dwarf_diecu(&entry, &unit, nullptr, nullptr) != nullptr
                             ? text_of(unit, DW_AT_producer)
                             : nullptr;
  return producer != nullptr && detail::has_part(producer, "clang");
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

  // GCC leaves no trace. But where it has merged the ends of two paths, our code runs straight into
  // code that can also be reached without it.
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

std::vector<code_range> merged_calls(debug_info& debug, const function_body& body,
                                     const function_code& inlined) {
  merge_search search{debug, body, inlined};
  return is_from_clang(inlined.entry) ? search.find_by_place() : search.find_by_flow();
}

}  // namespace hardcap::tool
