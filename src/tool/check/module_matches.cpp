#include "module_matches.hpp"

#include <dwarf.h>

#include <filesystem>

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using function_code = debug_info::function_code;
using pattern_set = std::set<std::size_t>;

// Other units can have a copy only of a function that a header defines.
bool is_header(const std::string& file) {
  static const std::set<std::string> sources{".c", ".cc", ".cpp", ".cxx", ".c++", ".C", ".rs"};
  return !file.empty() && sources.count(std::filesystem::path{file}.extension()) == 0;
}

class search {
 public:
  using symbol = module_file::symbol;

  search(module_file& module, const std::vector<function_pattern>& patterns, module_matches& found)
      : module_{module}, patterns_{patterns}, found_{found}, plan_{module} {}

  void run() {
    if (debug_info* debug = module_.debug()) {
      debug->for_each_function([&](const function_code& code, const function_code& body) {
        look_at(*debug, code, body);
      });
    }
    for (const symbol& each : module_.functions()) look_at(each);
    doubt_undescribed_code();
    doubt_folded_callers();
    sort_and_merge(found_.matching);
    found_.points = plan_.points();
  }

 private:
  template <class Test>
  pattern_set patterns_that(Test test) const {
    pattern_set positions;
    for (std::size_t at = 0; at < patterns_.size(); ++at) {
      if (test(patterns_[at])) positions.insert(at);
    }
    return positions;
  }

  pattern_set patterns_matching(const std::string& name) const {
    return patterns_that([&name](const function_pattern& each) { return each.matches(name); });
  }

  // The copies in one function come one after the other.
  const function_body& body_of(const std::vector<code_range>& ranges) {
    if (!body_ || body_->ranges().front().begin != ranges.front().begin ||
        body_->ranges().size() != ranges.size()) {
      body_.emplace(module_, ranges);
    }
    return *body_;
  }

  // The symbols that begin at an address.
  std::vector<symbol> symbols_at(std::uint64_t address) const {
    const std::vector<symbol>& all = module_.functions();
    const auto [first, last] = std::equal_range(
        all.begin(), all.end(), symbol{{address, address}, ""},
        [](const symbol& left, const symbol& right) { return left.code.begin < right.code.begin; });
    return {first, last};
  }

  bool has_own_definition(const std::string& name) {
    if (debug_info* debug = module_.debug(); debug != nullptr && defined_names_.empty()) {
      debug->for_each_function([this](const function_code& code, const function_code& /*body*/) {
        if (const char* own = text_of(code.entry, DW_AT_name)) defined_names_.insert(own);
      });
    }
    return defined_names_.count(name) != 0;
  }

  // In C, two names may be aliases that were made on purpose, such as __foo for foo.
  bool are_distinct(const symbol& left, const symbol& right) {
    std::string longer = demangled(left.name);
    std::string shorter = demangled(right.name);
    if (longer.size() < shorter.size()) longer.swap(shorter);
    if (longer == shorter || detail::has_part(longer, "thunk to ")) return false;
    if (detail::has_part(shorter, "(") && detail::has_part(longer, "(")) return true;
    const debug_info* debug = module_.debug();
    if (debug != nullptr && contains(debug->described_code(), left.code.begin) &&
        !detail::has_part(longer + shorter, "("))
      return has_own_definition(longer) && has_own_definition(shorter);
    return longer.compare(longer.size() - shorter.size(), shorter.size(), shorter) != 0;
  }

  // The compiler or the linker has made one body do for several functions.
  bool is_folded(std::uint64_t entry) {
    const std::vector<symbol> names = symbols_at(entry);
    return !detail::is_runtime_library(module_.path()) &&
           std::any_of(names.begin(), names.end(),
                       [&](const symbol& each) { return are_distinct(each, names.back()); });
  }

  bool do_all_match(std::uint64_t entry) const {
    const std::vector<symbol> names = symbols_at(entry);
    return std::all_of(names.begin(), names.end(), [this](const symbol& each) {
      return !patterns_matching(demangled(each.name)).empty();
    });
  }

  void doubt(const pattern_set& patterns, doubt_cause cause, const std::vector<code_range>& code) {
    for (const std::size_t each : patterns) {
      std::vector<code_range>& ranges = found_.doubtful[{each, cause}];
      ranges.insert(ranges.end(), code.begin(), code.end());
    }
  }

  // Its tail calls are marked as well, so that its frame stays in sight.
  void doubt_and_watch(const pattern_set& patterns, doubt_cause cause,
                       const std::vector<code_range>& code, const std::vector<code_range>& body,
                       bool is_inlined) {
    if (patterns.empty() || code.empty()) return;
    doubt(patterns, cause, code);
    watched_code unused;
    plan_.add_exits(body_of(body), code, is_inlined, unused);
  }

  module_matches::function& note(const std::string& name, const pattern_set& patterns) {
    module_matches::function& function = found_.functions[function_name{name}.whole()];
    if (function.name.empty()) function.name = name;
    function.patterns.insert(patterns.begin(), patterns.end());
    return function;
  }

  // False if the code is in a body that a function which does not match shares.
  bool is_unshared(const pattern_set& patterns, const std::vector<code_range>& code,
                   const std::vector<code_range>& body, bool is_inlined) {
    if (!is_folded(body.front().begin) || do_all_match(body.front().begin)) return true;
    doubt_and_watch(patterns, doubt_cause::folded, code, body, is_inlined);
    return false;
  }

  void add_body(const std::string& name, const pattern_set& patterns,
                const std::vector<code_range>& body) {
    watched_code& points = note(name, patterns).points;
    if (body.empty() || !is_unshared(patterns, body, body, false)) return;
    found_.matching.insert(found_.matching.end(), body.begin(), body.end());
    plan_.add_exits(body_of(body), body, false, points);
    plan_.add_probes(body_of(body), points);
  }

  void add_copy(const std::string& name, const pattern_set& patterns, const function_code& code,
                const function_code& body) {
    watched_code& points = note(name, patterns).points;
    if (code.ranges.empty() || !is_unshared(patterns, code.ranges, body.ranges, true)) return;
    const inlined_copy copy = find_merged_code(*module_.debug(), body_of(body.ranges), code);
    found_.matching.insert(found_.matching.end(), copy.own.begin(), copy.own.end());
    plan_.add_exits(body_of(body.ranges), copy.own, true, points);
    plan_.add_probes(body_of(body.ranges), copy, points);
    // What lies inside another match is that one's, merged or not.
    if (!contains(last_outermost_, code.ranges.front().begin))
      doubt_and_watch(patterns, doubt_cause::merged, copy.doubtful, body.ranges, true);
  }

  void look_at(debug_info& debug, const function_code& code, const function_code& body) {
    // GCC may call a constructor __ct_base.
    const char* own = text_of(code.entry, DW_AT_name);
    const pattern_set candidates = patterns_that([own](const function_pattern& each) {
      return own == nullptr || detail::starts_with(own, "__") || each.may_match(own);
    });
    if (candidates.empty()) return;
    const entry_name& name = debug.name_of(code.entry);
    const bool is_inlined = &code != &body;
    // A body of its own has a symbol, which says more than a partial name.
    if (name.is_partial && !is_inlined) return;
    const pattern_set matching = patterns_that([&name](const function_pattern& each) {
      return name.is_partial ? each.is_one_word() && each.matches(name.whole)
                             : each.matches(name.whole);
    });
    if (name.is_partial && matching.empty()) {
      const auto may_be = [&name](const function_pattern& each) {
        return each.may_match(name.whole);
      };
      doubt_and_watch(patterns_that(may_be), doubt_cause::lines_only, code.ranges, body.ranges,
                      true);
    }
    if (matching.empty()) return;
    is_inlined ? add_copy(name.whole, matching, code, body)
               : add_body(name.whole, matching, code.ranges);
    if (name.is_partial || is_header(debug.file_defining(code.entry)))
      may_be_in_any_unit_.insert(matching.begin(), matching.end());
    if (is_inlined || code.ranges.empty())
      inlined_somewhere_.insert(matching.begin(), matching.end());
    if (!code.ranges.empty() && !contains(last_outermost_, code.ranges.front().begin))
      last_outermost_ = code.ranges;
  }

  void look_at(const symbol& candidate) {
    if (patterns_that([&](const function_pattern& each) {
          return each.may_match_symbol(candidate.name);
        }).empty())
      return;
    const std::string name = demangled(candidate.name);
    const pattern_set matching = patterns_matching(name);
    // The recorder stands before these, so no call is ever seen beneath them.
    if (matching.empty() || detail::is_replaced_function(name)) return;
    debug_info* debug = module_.debug();
    if (debug == nullptr || !contains(debug->described_code(), candidate.code.begin))
      may_be_in_any_unit_.insert(matching.begin(), matching.end());
    // The debug information has named it already, with the parameters that a C symbol lacks.
    const std::vector<const function_code*> described =
        debug != nullptr ? debug->functions_at(candidate.code.begin)
                         : std::vector<const function_code*>{};
    const bool is_judged = !described.empty() &&
                           !debug->name_of(described.back()->entry).is_partial &&
                           debug->name_of(described.back()->entry).shown == name;
    if (!is_judged) add_body(name, matching, {candidate.code});
  }

  // Code without debug information may have any function inlined that its source could see.
  void doubt_undescribed_code() {
    if (may_be_in_any_unit_.empty() || detail::is_runtime_library(module_.path())) return;
    const debug_info* debug = module_.debug();
    const std::vector<code_range> undescribed =
        complement_of(debug != nullptr ? debug->described_code() : std::vector<code_range>{});
    doubt(may_be_in_any_unit_, doubt_cause::no_debug_info, undescribed);
    // A tail call from there could leave only described frames on the stack.
    if (debug == nullptr) return;
    watched_code unused;
    for (const symbol& each : module_.functions()) {
      if (contains(undescribed, each.code.begin))
        plan_.add_exits(body_of({each.code}), {each.code}, false, unused);
    }
  }

  // A function that was folded into its twin leaves no word of what was inlined into it.
  void doubt_folded_callers() {
    const std::vector<symbol>& all = module_.functions();
    for (std::size_t at = 1; at < all.size() && !inlined_somewhere_.empty(); ++at) {
      const code_range code = all[at].code;
      if (code.begin != all[at - 1].code.begin || !are_distinct(all[at - 1], all[at])) continue;
      if (module_.frames_at(code.begin).back().owner() == detail::frame_owner::user)
        doubt_and_watch(inlined_somewhere_, doubt_cause::folded, {code}, {code}, false);
    }
  }

  module_file& module_;
  const std::vector<function_pattern>& patterns_;
  module_matches& found_;
  watch_plan plan_;
  std::optional<function_body> body_;
  std::set<std::string_view> defined_names_;
  std::vector<code_range> last_outermost_;
  pattern_set may_be_in_any_unit_;
  pattern_set inlined_somewhere_;
};

}  // namespace

module_matches::module_matches(module_file& module, const std::vector<function_pattern>& patterns) {
  search{module, patterns, *this}.run();
}

}  // namespace hardcap::tool
