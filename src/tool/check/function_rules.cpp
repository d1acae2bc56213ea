#include "function_rules.hpp"

#include <algorithm>
#include <map>

#include "global_new/symbol_names.hpp"

namespace hardcap::tool {
namespace {

void sort_and_merge(std::vector<code_range>& ranges) {
  std::sort(ranges.begin(), ranges.end(),
            [](code_range left, code_range right) { return left.begin < right.begin; });
  std::vector<code_range> merged;
  for (const code_range each : ranges) {
    if (merged.empty() || merged.back().end < each.begin) merged.push_back(each);
    merged.back().end = std::max(merged.back().end, each.end);
  }
  ranges = std::move(merged);
}

void append(std::vector<code_range>& to, const std::vector<code_range>& more) {
  to.insert(to.end(), more.begin(), more.end());
}

// Demangling every symbol would take longer than many a run. So a symbol must first contain the
// pattern's last word, unless that is one which mangling may spell otherwise.
std::string_view word_to_find(std::string_view pattern) {
  if (detail::has_part(pattern, "std") || detail::has_part(pattern, "operator")) return {};
  constexpr std::string_view letters =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_";
  pattern = pattern.substr(0, pattern.find_first_of("(<{"));
  pattern = pattern.substr(0, pattern.find_last_of(letters) + 1);
  return pattern.substr(pattern.find_last_not_of(letters) + 1);
}

}  // namespace

bool function_rules::matches(const std::string& function) {
  bool is_matched = false;
  for (std::size_t at = 0; at < patterns_.size(); ++at) {
    if (detail::has_part(function, word_to_find(patterns_[at])) &&
        names_function(patterns_[at], function, true)) {
      is_used_[at] = is_matched = true;
    }
  }
  return is_matched;
}

range_lists function_rules::ranges_in(module_file& module) {
  range_lists lists;
  if (patterns_.empty()) return lists;
  std::vector<std::string_view> words(patterns_.size());
  std::transform(patterns_.begin(), patterns_.end(), words.begin(), word_to_find);
  for (const module_file::symbol& each : module.functions()) {
    const auto is_in_symbol = [&each](std::string_view word) {
      return detail::has_part(each.name, word);
    };
    if (std::none_of(words.begin(), words.end(), is_in_symbol) || !matches(demangled(each.name)))
      continue;
    lists[matching_code].push_back(each.code);
    lists[matching_entries].push_back({each.code.begin, each.code.begin + 1});
  }
  if (module.debug() != nullptr) {
    add_from_debug_info(*module.debug(), lists);
  } else if (!lists[matching_code].empty()) {
    warnings_.insert(module.path() +
                     " has no debug information, so --in cannot see where a function was inlined "
                     "or makes a tail call. Compile with -g.");
  }
  for (std::vector<code_range>& list : lists) sort_and_merge(list);
  return lists;
}

void function_rules::add_from_debug_info(debug_info& debug, range_lists& lists) {
  std::unordered_map<const std::string*, bool> verdicts;
  std::multimap<std::string_view, const debug_info::function_code*> bodies;
  // Calls still to be followed, with the matching function that leads to each.
  std::vector<std::pair<Dwarf_Die, std::string>> pending;
  debug.for_each_function([&](const debug_info::function_code& code, bool is_inlined) {
    const std::string& name = debug.name_of(code.entry);
    if (!is_inlined) bodies.emplace(name, &code);
    const auto [verdict, is_new] = verdicts.try_emplace(&name);
    if (is_new) verdict->second = matches(name);
    if (!verdict->second) return;
    append(lists[matching_code], code.ranges);
    for (const Dwarf_Die& call : code.tail_calls) pending.emplace_back(call, name);
  });
  std::set<std::string> followed;
  while (!pending.empty()) {
    const auto [call, origin] = pending.back();
    pending.pop_back();
    const std::string callee = debug.callee_of(call);
    // Nothing lies beneath these but a free.
    if (callee == "free" || detail::starts_with(callee, "operator delete") ||
        detail::is_one_of(callee, {"memcpy", "memmove", "memset"})) {
      continue;
    }
    if (bodies.count(callee) == 0 || callee.empty()) {
      warnings_.insert(std::string{detail::readable_name(origin).c_str()} +
                       " ends in a tail call to " +
                       (callee.empty() ? "a pointer" : detail::readable_name(callee).c_str()) +
                       ". Unless it is itself called directly, what that allocates is missed. "
                       "Compile with -fno-optimize-sibling-calls.");
    } else if (followed.insert(callee).second) {
      for (auto [each, end] = bodies.equal_range(callee); each != end; ++each) {
        append(lists[tail_callees], each->second->ranges);
        for (const Dwarf_Die& next : each->second->tail_calls) pending.emplace_back(next, origin);
      }
    }
  }
}

std::vector<std::string> function_rules::unmatched() const {
  std::vector<std::string> left;
  for (std::size_t at = 0; at < patterns_.size(); ++at) {
    if (!is_used_[at]) left.push_back(patterns_[at]);
  }
  return left;
}

}  // namespace hardcap::tool
