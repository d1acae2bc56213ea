#include "module_matches.hpp"

#include <dwarf.h>

#include <filesystem>

#include "tool/code/merged_calls.hpp"
#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using function_code = debug_info::function_code;
using pattern_set = std::set<std::size_t>;
using symbol = module_file::symbol;

// Other units can have a copy only of a function that a header defines.
bool is_header(const std::string& file) {
  static const std::set<std::string> sources{".c", ".cc", ".cpp", ".cxx", ".c++", ".C", ".rs"};
  return !file.empty() && sources.count(std::filesystem::path{file}.extension()) == 0;
}

// An alias that was made on purpose, such as __foo for foo, has the other name in its own.
bool are_distinct(const symbol& left, const symbol& right) {
  const std::string first = demangled(left.name);
  const std::string second = demangled(right.name);
  const bool are_mangled =
      detail::starts_with(left.name, "_Z") && detail::starts_with(right.name, "_Z");
  return are_mangled ? first != second
                     : !detail::has_part(first, second) && !detail::has_part(second, first);
}

class search {
 public:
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

  // The compiler or the linker has made one body do for several functions.
  bool is_folded(std::uint64_t entry) const {
    const std::vector<symbol> names = symbols_at(entry);
    return !detail::is_runtime_library(module_.path()) &&
           std::any_of(names.begin(), names.end(),
                       [&names](const symbol& each) { return are_distinct(each, names.back()); });
  }

  bool do_all_match(std::uint64_t entry) const {
    const std::vector<symbol> names = symbols_at(entry);
    return std::all_of(names.begin(), names.end(), [this](const symbol& each) {
      const std::string name = demangled(each.name);
      return !patterns_that([&name](const function_pattern& pattern) {
                return pattern.matches(name);
              }).empty();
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
                       const std::vector<code_range>& code, const std::vector<code_range>& body) {
    if (patterns.empty() || code.empty()) return;
    doubt(patterns, cause, code);
    watched_code unused;
    plan_.add_exits(body_of(body), code, true, unused);
  }

  void add(const std::string& name, const pattern_set& patterns,
           const std::vector<code_range>& code, const std::vector<code_range>& body,
           bool is_inlined) {
    module_matches::function& function = found_.functions[function_name{name}.whole()];
    if (function.name.empty()) function.name = name;
    function.patterns.insert(patterns.begin(), patterns.end());
    if (code.empty()) return;
    if (is_folded(body.front().begin) && !do_all_match(body.front().begin))
      return doubt_and_watch(patterns, doubt_cause::folded, code, body);
    found_.matching.insert(found_.matching.end(), code.begin(), code.end());
    plan_.add_exits(body_of(body), code, is_inlined, function.points);
    plan_.add_probes(body_of(body), code, is_inlined, function.points);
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
      doubt_and_watch(patterns_that(may_be), doubt_cause::lines_only, code.ranges, body.ranges);
    }
    if (matching.empty()) return;
    add(name.whole, matching, code.ranges, body.ranges, is_inlined);
    if (name.is_partial || is_header(debug.file_defining(code.entry)))
      open_to_other_units_.insert(matching.begin(), matching.end());
    if (is_inlined || code.ranges.empty())
      inlined_somewhere_.insert(matching.begin(), matching.end());
    // What lies inside another match is that one's, merged or not.
    if (code.ranges.empty() || contains(last_outermost_, code.ranges.front().begin)) return;
    last_outermost_ = code.ranges;
    if (is_inlined && body_of(body.ranges).is_readable()) {
      doubt_and_watch(matching, doubt_cause::merged,
                      merged_calls(debug, body_of(body.ranges), code), body.ranges);
    }
  }

  void look_at(const symbol& candidate) {
    if (patterns_that([&](const function_pattern& each) {
          return each.may_match_symbol(candidate.name);
        }).empty())
      return;
    const std::string name = demangled(candidate.name);
    const pattern_set matching =
        patterns_that([&name](const function_pattern& each) { return each.matches(name); });
    if (matching.empty()) return;
    debug_info* debug = module_.debug();
    if (debug == nullptr || !contains(debug->described_code(), candidate.code.begin))
      open_to_other_units_.insert(matching.begin(), matching.end());
    // The debug information has named it already, with the parameters that a C symbol lacks.
    const std::vector<const function_code*> described =
        debug != nullptr ? debug->functions_at(candidate.code.begin)
                         : std::vector<const function_code*>{};
    const bool is_judged = !described.empty() &&
                           !debug->name_of(described.back()->entry).is_partial &&
                           debug->name_of(described.back()->entry).shown == name;
    if (!is_judged) add(name, matching, {candidate.code}, {candidate.code}, false);
  }

  // Code without debug information may have any function inlined that its source could see.
  void doubt_undescribed_code() {
    if (open_to_other_units_.empty() || detail::is_runtime_library(module_.path())) return;
    const debug_info* debug = module_.debug();
    const std::vector<code_range> undescribed =
        complement_of(debug != nullptr ? debug->described_code() : std::vector<code_range>{});
    doubt(open_to_other_units_, doubt_cause::no_debug_info, undescribed);
    if (detail::is_system_module(module_.path())) return;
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
        doubt_and_watch(inlined_somewhere_, doubt_cause::folded, {code}, {code});
    }
  }

  module_file& module_;
  const std::vector<function_pattern>& patterns_;
  module_matches& found_;
  watch_plan plan_;
  std::optional<function_body> body_;
  std::vector<code_range> last_outermost_;
  pattern_set open_to_other_units_;
  pattern_set inlined_somewhere_;
};

}  // namespace

module_matches::module_matches(module_file& module, const std::vector<function_pattern>& patterns) {
  search{module, patterns, *this}.run();
}

}  // namespace hardcap::tool
