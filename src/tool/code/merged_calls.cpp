#include "merged_calls.hpp"

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using flow = instruction::flow;
using iterator = function_body::iterator;
using function_code = debug_info::function_code;

class merge_search {
 public:
  merge_search(debug_info& debug, const function_body& body, const function_code& inlined)
      : debug_{debug}, body_{body}, own_{inlined.ranges} {
    around_ = debug.functions_at(own_.front().begin);
    around_.erase(around_.begin(), std::find(around_.begin(), around_.end(), &inlined));
  }

  std::vector<code_range> run() {
    for (auto each = body_.begin(); each != body_.end(); ++each) {
      if (contains(own_, each->address)) {
        if (each->is_direct_jump()) follow(each, body_.from(each->target));
        if (body_.follows_another(each + 1)) follow(each, each + 1);
      } else if (calls(*each) && debug_.is_merged(each->address) && sibling_at(*each) == nullptr) {
        found_.push_back({each->address, each->end()});
      }
    }
    return found_;
  }

 private:
  bool calls(const decoded& code) const {
    return code.is_call() || code.then == flow::indirect_jump ||
           (code.then == flow::jump && !contains(body_.ranges(), code.target));
  }

  // The outermost inlined function at an instruction that is not around ours, if there is one.
  const function_code* sibling_at(const decoded& code) const {
    const function_code* sibling = nullptr;
    for (const function_code* each : debug_.functions_at(code.address)) {
      if (std::find(around_.begin(), around_.end(), each) == around_.end()) sibling = each;
    }
    return sibling;
  }

  // Whether our code, up to `last`, has prepared a call that it does not make.
  bool has_set_argument(iterator last) const {
    for (; !last->is_call() && contains(own_, last->address); --last) {
      if (last->sets_first_argument) return true;
      if (!body_.follows_another(last)) break;
    }
    return false;
  }

  // Whether another inlined function is already under way where it joins our path.
  bool joins_midway(iterator join, const decoded& call) const {
    const function_code* sibling = sibling_at(call);
    const auto is_in_sibling = [sibling](std::uint64_t address) {
      return sibling != nullptr && contains(sibling->ranges, address);
    };
    const std::vector<std::uint64_t>& sources = body_.jumps_to(join->address);
    return is_in_sibling(join->address) &&
           ((body_.follows_another(join) && is_in_sibling(join[-1].address)) ||
            std::any_of(sources.begin(), sources.end(), is_in_sibling));
  }

  // Goes from our `last` instruction to the next call, as long as there is only one way.
  void follow(iterator last, iterator next) {
    if (last->is_direct_jump() && !contains(body_.ranges(), last->target) && next != last + 1)
      return;
    bool has_argument = has_set_argument(last);
    std::optional<iterator> join;
    for (int jumps = 0; next != body_.end() && !contains(own_, next->address) && jumps < 4;) {
      const std::size_t ways_in =
          body_.jumps_to(next->address).size() + (body_.follows_another(next) ? 1 : 0);
      if (!join && ways_in > 1) join = next;
      if (calls(*next)) {
        if (!join || (!has_argument && !joins_midway(*join, *next))) return;
        found_.push_back({next->address, next->end()});
      }
      has_argument = has_argument && !next->sets_first_argument && !next->is_call();
      if (next->then == flow::jump && !calls(*next)) {
        next = body_.from(next->target);
        ++jumps;
      } else if (next->then == flow::onward || next->is_call()) {
        ++next;
      } else {
        return;
      }
    }
  }

  debug_info& debug_;
  const function_body& body_;
  const std::vector<code_range>& own_;
  // The inlined function, and those that it is inlined into.
  std::vector<const function_code*> around_;
  std::vector<code_range> found_;
};

}  // namespace

std::vector<code_range> merged_calls(debug_info& debug, const function_body& body,
                                     const function_code& inlined) {
  return merge_search{debug, body, inlined}.run();
}

}  // namespace hardcap::tool
