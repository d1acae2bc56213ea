// Searches a module for the functions that --in names.
//
// DWARF is searched first, since only it shows inlined instances. The symbol table then adds the
// functions that DWARF does not describe. Last comes the code where a match could be hidden: code
// without debug information, and bodies that identical code folding has shared.
#include "module_matches.hpp"

#include <dwarf.h>

#include <filesystem>

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

using function_instance = debug_info::function_instance;
// The indices of some patterns.
using pattern_set = std::set<std::size_t>;

// Whether a file seems to be a header. Only a function that a header defines is taken to be inlined
// into other compilation units.
bool is_header(const std::string& file) {
  static const std::set<std::string> sources{".c", ".cc", ".cpp", ".cxx", ".c++", ".C", ".rs"};
  return !file.empty() && sources.count(std::filesystem::path{file}.extension()) == 0;
}

class module_matcher {
 public:
  using symbol = module_file::symbol;

  module_matcher(module_file& module, const std::vector<function_pattern>& patterns,
                 module_matches& found)
      : module_{module}, patterns_{patterns}, found_{found}, plan_{module} {}

  void run() {
    if (debug_info* debug = module_.debug()) {
      debug->for_each_instance([&](const function_instance& code, const function_instance& body) {
        match_instance(*debug, code, body);
      });
    }
    for (const symbol& each : module_.functions()) match_symbol(each);
    doubt_code_without_debug_info();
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

  // Decodes a function. Caching the last one is enough, since the instances in one function are
  // visited in a row. The result is valid until a call for another function.
  const function_body& body_of(const std::vector<code_range>& ranges) {
    if (!body_ || body_->ranges().front().begin != ranges.front().begin ||
        body_->ranges().size() != ranges.size()) {
      body_.emplace(module_, ranges);
    }
    return *body_;
  }

  // Returns the function symbols that begin at an address.
  std::vector<symbol> symbols_at(std::uint64_t address) const {
    const std::vector<symbol>& all = module_.functions();
    const auto [first, last] = std::equal_range(
        all.begin(), all.end(), symbol{{address, address}, ""},
        [](const symbol& left, const symbol& right) { return left.code.begin < right.code.begin; });
    return {first, last};
  }

  // Whether the DWARF defines a function with this unqualified name. An alias has no definition.
  bool has_own_definition(const std::string& name) {
    if (debug_info* debug = module_.debug(); debug != nullptr && defined_names_.empty()) {
      debug->for_each_instance(
          [this](const function_instance& code, const function_instance& /*body*/) {
            if (const char* own = string_attribute(code.die, DW_AT_name))
              defined_names_.insert(own);
          });
    }
    return defined_names_.count(name) != 0;
  }

  // Whether two symbols at one address are different functions in the source, and not two names for
  // one. Clones, a constructor's variants and thunks are not different. Nor are aliases in C, such
  // as __foo for foo: DWARF tells those apart if there is any, and otherwise a name that ends in
  // the other is taken for one.
  bool are_distinct(const symbol& left, const symbol& right) {
    std::string longer = demangled(left.name);
    std::string shorter = demangled(right.name);
    if (longer.size() < shorter.size()) longer.swap(shorter);
    if (longer == shorter || detail::has_part(longer, "thunk to ")) return false;
    if (detail::has_part(shorter, "(") && detail::has_part(longer, "(")) return true;
    const debug_info* debug = module_.debug();
    if (debug != nullptr && contains(debug->code_with_debug_info(), left.code.begin) &&
        !detail::has_part(longer + shorter, "("))
      return has_own_definition(longer) && has_own_definition(shorter);
    return longer.compare(longer.size() - shorter.size(), shorter.size(), shorter) != 0;
  }

  // Whether identical code folding, in the compiler or the linker, has made the body at `entry`
  // serve several functions.
  bool is_folded(std::uint64_t entry) {
    const std::vector<symbol> names = symbols_at(entry);
    return !detail::is_runtime_library(module_.path()) &&
           std::any_of(names.begin(), names.end(),
                       [&](const symbol& each) { return are_distinct(each, names.back()); });
  }

  // Whether every function that begins at `entry` matches some pattern.
  bool do_all_match(std::uint64_t entry) const {
    const std::vector<symbol> names = symbols_at(entry);
    return std::all_of(names.begin(), names.end(), [this](const symbol& each) {
      return !patterns_matching(demangled(each.name)).empty();
    });
  }

  void add_doubtful(const pattern_set& patterns, doubt_cause cause,
                    const std::vector<code_range>& code) {
    for (const std::size_t each : patterns) {
      std::vector<code_range>& ranges = found_.doubtful[{each, cause}];
      ranges.insert(ranges.end(), code.begin(), code.end());
    }
  }

  // Makes `code`, which lies in the function `body`, doubtful. Its exits are patched too, or a tail
  // call would take the doubtful frame off the stack.
  void add_doubtful_with_exits(const pattern_set& patterns, doubt_cause cause,
                               const std::vector<code_range>& code,
                               const std::vector<code_range>& body, bool is_inlined) {
    if (patterns.empty() || code.empty()) return;
    add_doubtful(patterns, cause, code);
    watched_code unused;
    plan_.add_exits(body_of(body), code, is_inlined, unused);
  }

  // Returns the entry for a matching function, and adds it if it is new.
  module_matches::function& record_match(const std::string& name, const pattern_set& patterns) {
    module_matches::function& function = found_.functions[function_name{name}.canonical()];
    if (function.name.empty()) function.name = name;
    function.patterns.insert(patterns.begin(), patterns.end());
    return function;
  }

  // Returns true if `code` can count as matching code. If its function `body` is folded with one
  // that does not match, this makes the code doubtful instead, and returns false.
  bool accept_unless_folded(const pattern_set& patterns, const std::vector<code_range>& code,
                            const std::vector<code_range>& body, bool is_inlined) {
    if (!is_folded(body.front().begin) || do_all_match(body.front().begin)) return true;
    add_doubtful_with_exits(patterns, doubt_cause::folded, code, body, is_inlined);
    return false;
  }

  // Adds a matching out-of-line function. `body` is empty if the function has no code of its own.
  void add_body(const std::string& name, const pattern_set& patterns,
                const std::vector<code_range>& body) {
    watched_code& points = record_match(name, patterns).points;
    if (body.empty() || !accept_unless_folded(patterns, body, body, false)) return;
    found_.matching.insert(found_.matching.end(), body.begin(), body.end());
    plan_.add_exits(body_of(body), body, false, points);
    plan_.add_probes(body_of(body), points);
  }

  void add_inlined_instance(const std::string& name, const pattern_set& patterns,
                            const function_instance& code, const function_instance& body) {
    watched_code& points = record_match(name, patterns).points;
    if (code.ranges.empty() || !accept_unless_folded(patterns, code.ranges, body.ranges, true))
      return;
    const inlined_code split = find_merged_code(*module_.debug(), body_of(body.ranges), code);
    found_.matching.insert(found_.matching.end(), split.own.begin(), split.own.end());
    plan_.add_exits(body_of(body.ranges), split.own, true, points);
    plan_.add_probes(body_of(body.ranges), split, points);
    // Inside another match, the merged code is matching code anyway, so there is no doubt.
    if (!contains(enclosing_match_, code.ranges.front().begin))
      add_doubtful_with_exits(patterns, doubt_cause::merged, split.doubtful, body.ranges, true);
  }

  // Tests one instance from the DWARF against the patterns. `body` is the function that contains
  // it.
  void match_instance(debug_info& debug, const function_instance& code,
                      const function_instance& body) {
    const char* own = string_attribute(code.die, DW_AT_name);
    // Building a qualified name is slow, so filter by the unqualified one first. A name that begins
    // with two underscores always passes, since GCC may call a constructor __ct_base.
    const pattern_set candidates = patterns_that([own](const function_pattern& each) {
      return own == nullptr || detail::starts_with(own, "__") || each.may_match_unqualified(own);
    });
    if (candidates.empty()) return;
    const die_name& name = debug.name_of(code.die);
    const bool is_inlined = &code != &body;
    // An out-of-line function has a symbol, which says more than an unqualified name. Leave it to
    // match_symbol().
    if (name.is_unqualified && !is_inlined) return;
    const pattern_set matching = patterns_that([&name](const function_pattern& each) {
      return name.is_unqualified ? each.is_unqualified() && each.matches(name.with_parameters)
                                 : each.matches(name.with_parameters);
    });
    if (name.is_unqualified && matching.empty()) {
      const auto may_be = [&name](const function_pattern& each) {
        return each.may_match_unqualified(name.with_parameters);
      };
      add_doubtful_with_exits(patterns_that(may_be), doubt_cause::lines_only, code.ranges,
                              body.ranges, true);
    }
    if (matching.empty()) return;
    is_inlined ? add_inlined_instance(name.with_parameters, matching, code, body)
               : add_body(name.with_parameters, matching, code.ranges);
    if (name.is_unqualified || is_header(debug.file_defining(code.die)))
      may_be_inlined_anywhere_.insert(matching.begin(), matching.end());
    if (is_inlined || code.ranges.empty())
      inlined_somewhere_.insert(matching.begin(), matching.end());
    if (!code.ranges.empty() && !contains(enclosing_match_, code.ranges.front().begin))
      enclosing_match_ = code.ranges;
  }

  // Tests one function from the symbol table against the patterns.
  void match_symbol(const symbol& candidate) {
    if (patterns_that([&](const function_pattern& each) {
          return each.may_match_symbol(candidate.name);
        }).empty())
      return;
    const std::string name = demangled(candidate.name);
    const pattern_set matching = patterns_matching(name);
    // The recorder replaces `new` and the malloc family, so no call is ever seen beneath those.
    if (matching.empty() || detail::is_replaced_function(name)) return;
    debug_info* debug = module_.debug();
    if (debug == nullptr || !contains(debug->code_with_debug_info(), candidate.code.begin))
      may_be_inlined_anywhere_.insert(matching.begin(), matching.end());
    // Skip a function that match_instance() has dealt with. It knew the parameters, which a C
    // symbol lacks.
    const std::vector<const function_instance*> instances =
        debug != nullptr ? debug->instances_at(candidate.code.begin)
                         : std::vector<const function_instance*>{};
    const bool is_handled_by_die = !instances.empty() &&
                                   !debug->name_of(instances.back()->die).is_unqualified &&
                                   debug->name_of(instances.back()->die).display == name;
    if (!is_handled_by_die) add_body(name, matching, {candidate.code});
  }

  // Code without debug information may contain an inlined instance of any function that its source
  // could see.
  void doubt_code_without_debug_info() {
    if (may_be_inlined_anywhere_.empty() || detail::is_runtime_library(module_.path())) return;
    const debug_info* debug = module_.debug();
    const std::vector<code_range> without_debug_info =
        complement_of(debug != nullptr ? debug->code_with_debug_info() : std::vector<code_range>{});
    add_doubtful(may_be_inlined_anywhere_, doubt_cause::no_debug_info, without_debug_info);
    // Patch that code's exits, or a tail call from there could leave only frames with debug
    // information on the stack. In a module with no DWARF at all, every frame is doubtful anyway.
    if (debug == nullptr) return;
    watched_code unused;
    for (const symbol& each : module_.functions()) {
      if (contains(without_debug_info, each.code.begin))
        plan_.add_exits(body_of({each.code}), {each.code}, false, unused);
    }
  }

  // When a function is folded into an identical one, nothing records what was inlined into it. So
  // if a matching function is inlined anywhere, each folded body in the user's code may contain it.
  void doubt_folded_callers() {
    const std::vector<symbol>& all = module_.functions();
    for (std::size_t at = 1; at < all.size() && !inlined_somewhere_.empty(); ++at) {
      const code_range code = all[at].code;
      if (code.begin != all[at - 1].code.begin || !are_distinct(all[at - 1], all[at])) continue;
      if (module_.frames_at(code.begin).back().owner() == detail::frame_owner::user)
        add_doubtful_with_exits(inlined_somewhere_, doubt_cause::folded, {code}, {code}, false);
    }
  }

  module_file& module_;
  const std::vector<function_pattern>& patterns_;
  module_matches& found_;
  watch_plan plan_;
  // The cache of body_of().
  std::optional<function_body> body_;
  // The cache of has_own_definition().
  std::set<std::string_view> defined_names_;
  // The code of the latest match that does not lie inside another.
  std::vector<code_range> enclosing_match_;
  // The patterns that match a function which other units may have inlined: it is defined in a
  // header, or it is not known where.
  pattern_set may_be_inlined_anywhere_;
  // The patterns that match an inlined instance, or a definition with no out-of-line body.
  pattern_set inlined_somewhere_;
};

}  // namespace

module_matches::module_matches(module_file& module, const std::vector<function_pattern>& patterns) {
  module_matcher{module, patterns, *this}.run();
}

}  // namespace hardcap::tool
