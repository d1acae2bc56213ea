// Hands each module's matches to the recorder, and afterwards explains what became of each pattern
// of --in.
#include "function_rules.hpp"

#include "tool/common/code_ranges.hpp"

namespace hardcap::tool {
namespace {

std::string file_name_of(const std::string& path) {
  return std::string{detail::last_component(path)};
}

bool has_any_run(const std::vector<function_match>& matches) {
  return std::any_of(matches.begin(), matches.end(),
                     [](const function_match& each) { return each.has_run; });
}

// Returns the end of a sentence about doubtful code: why it is doubtful, and what the user can do.
const char* explanation_of(doubt_cause cause) {
  switch (cause) {
    case doubt_cause::no_debug_info:
      return "has no debug information, so the function may be inlined there. Compile it with -g "
             "and keep any .dwo files, or install its debug symbols.";
    case doubt_cause::lines_only:
      return "has debug information for lines only, which does not tell whether it is that "
             "function. Compile it with -g.";
    case doubt_cause::folded:
      return "shares its code with an identical function. Build with -fno-ipa-icf for GCC, and "
             "link without --icf.";
    default:
      return "may make one call do for the inlined function and for other code. Mark the function "
             "[[gnu::noinline]], or compile with -fno-inline.";
  }
}

}  // namespace

function_rules::function_rules(const std::vector<std::string>& patterns) : texts_{patterns} {
  for (const std::string& each : patterns)
    patterns_.emplace_back(each, function_pattern::scopes::outer_ones_optional);
}

bool function_rules::watched_module::any_point_has(const std::set<std::uint64_t>& addresses,
                                                   volatile bool watch_point::* flag) const {
  return std::any_of(addresses.begin(), addresses.end(), [&](std::uint64_t address) {
    // Search the command's own copy, since the program could damage the shared one.
    const auto own = std::partition_point(
        matches.points.begin(), matches.points.end(),
        [address](const watch_point& each) { return each.code.address > address; });
    return points[own - matches.points.begin()].*flag;
  });
}

int function_rules::plan_for(module_file& module, bool is_executable, module_reply& reply) {
  if (patterns_.empty()) return -1;
  const bool is_system = detail::is_system_module(module.path());
  const bool lacks_debug_info =
      (is_executable || !is_system) &&
      (module.debug() == nullptr || module.debug()->has_missing_dwo_files());
  if (lacks_debug_info && first_without_debug_info_.empty())
    first_without_debug_info_ = file_name_of(module.path());
  if (lacks_debug_info && !module.is_packaged())
    user_modules_without_debug_info_.insert(file_name_of(module.path()));
  module_matches matches{module, patterns_};
  if (matches.functions.empty() && matches.doubtful.empty()) return -1;
  for (const auto& [key, function] : matches.functions) {
    if (!is_system)
      patterns_matching_user_code_.insert(function.patterns.begin(), function.patterns.end());
  }
  std::vector<code_range> doubtful;
  for (const auto& each : matches.doubtful)
    doubtful.insert(doubtful.end(), each.second.begin(), each.second.end());
  sort_and_merge(doubtful);
  reply.range_counts = {static_cast<std::uint32_t>(matches.matching.size()),
                        static_cast<std::uint32_t>(doubtful.size())};
  reply.point_count = static_cast<std::uint32_t>(matches.points.size());
  watched_module& added =
      modules_.emplace(module.id(), watched_module{&module, std::move(matches)}).first->second;
  if (reply.bytes() == 0) return -1;
  added.plan = std::make_unique<shared_memory>(reply.bytes());
  const std::vector<code_range>& matching = added.matches.matching;
  std::copy(doubtful.begin(), doubtful.end(),
            std::copy(matching.begin(), matching.end(), added.plan->as<code_range>()));
  added.points = reinterpret_cast<watch_point*>(added.plan->as<code_range>() + reply.range_count());
  std::copy(added.matches.points.begin(), added.matches.points.end(), added.points);
  return added.plan->file();
}

void function_rules::clear_run_flags() {
  for (const auto& [id, module] : modules_) {
    for (std::size_t at = 0; at < module.matches.points.size(); ++at)
      module.points[at].has_run = false;
  }
}

void function_rules::read_run_flags() {
  for (auto& [id, module] : modules_) {
    for (auto& [key, function] : module.matches.functions) {
      function.has_run = module.any_point_has(function.points.probes, &watch_point::has_run) ||
                         module.any_point_has(function.points.exits, &watch_point::has_run);
    }
  }
}

std::vector<std::size_t> function_rules::note_matches_in(const named_stack& stack) {
  std::vector<std::size_t> positions;
  for (std::size_t at = 0; at < stack.size(); ++at) {
    const frame& each = *stack[at];
    const auto module = modules_.find(each.module_id);
    if (module == modules_.end()) continue;
    const auto [known, is_new] = matching_frames_.try_emplace(&each);
    if (is_new && contains(module->second.matches.matching, each.offset)) {
      auto& functions = module->second.matches.functions;
      const auto function = functions.find(function_name{each.function}.canonical());
      known->second = std::any_of(patterns_.begin(), patterns_.end(), [&each](const auto& pattern) {
        return pattern.matches(each.function);
      });
      if (known->second && function != functions.end()) function->second.has_run = true;
    }
    if (known->second) positions.push_back(at);
  }
  return positions;
}

// Whether a pattern's matches in this module count towards "it ran". A pattern such as `write` also
// matches in the system's libraries. If it matches in the user's code, only that is meant.
bool function_rules::counts_for(std::size_t pattern, const watched_module& module) const {
  return patterns_matching_user_code_.count(pattern) == 0 ||
         !detail::is_system_module(module.file->path());
}

std::string function_rules::option(std::size_t pattern) const {
  return "--in '" + texts_[pattern] + "'";
}

void function_rules::note_doubt(const frame& above) {
  // These come from the C runtime's start files, which are linked into every module without debug
  // information. None of the user's functions can be inlined there.
  static const std::set<std::string> start_files{"_start", "_init", "_fini", "__libc_csu_init",
                                                 "__do_global_dtors_aux"};
  const auto module = modules_.find(above.module_id);
  if (module == modules_.end() || start_files.count(above.function) != 0) return;
  for (const auto& [key, ranges] : module->second.matches.doubtful) {
    if (!counts_for(key.first, module->second) || !contains(ranges, above.offset)) continue;
    doubts_.try_emplace(key, option(key.first) + " is undecided. The heap was called beneath " +
                                 above.description() + ", which " + explanation_of(key.second));
  }
}

std::string function_rules::why_not_seen_to_run(std::size_t pattern,
                                                const std::vector<function_match>& matches) const {
  const std::string hint =
      first_without_debug_info_.empty()
          ? ""
          : " A function of " + first_without_debug_info_ +
                " may be hidden, since it has no debug information. Compile it with -g.";
  for (const auto& [id, module] : modules_) {
    for (const doubt_cause cause : {doubt_cause::lines_only, doubt_cause::folded}) {
      if (!has_any_run(matches) && module.matches.doubtful.count({pattern, cause}) != 0) {
        return " was not seen to run. It may have run in code of " +
               file_name_of(module.file->path()) + " that " + explanation_of(cause);
      }
    }
  }
  if (matches.empty()) return " matches no function. Check the name." + hint;
  for (const function_match& each : matches) {
    if (each.has_run &&
        (user_modules_without_debug_info_.empty() || !detail::is_runtime_library(each.module)))
      return "";
  }
  if (!matches.front().has_run) return " was not seen to run while the rules applied." + hint;
  return " matches only in the C and C++ runtimes." + hint;
}

void function_rules::add_results_to(findings& found) {
  for (std::size_t pattern = 0; pattern < patterns_.size(); ++pattern) {
    std::vector<function_match> relevant;
    for (const auto& [id, module] : modules_) {
      for (const auto& [key, function] : module.matches.functions) {
        if (function.patterns.count(pattern) == 0) continue;
        const function_match match{texts_[pattern], function.name, module.file->path(),
                                   function.has_run};
        found.matches.push_back(match);
        if (!counts_for(pattern, module)) continue;
        relevant.push_back(match);
        const watched_code& points = function.points;
        const std::string place = std::string{detail::readable_name(match.function).c_str()} +
                                  " in " + file_name_of(match.module);
        const bool has_no_probe =
            !match.has_run && module.any_point_has(points.probes, &watch_point::has_failed);
        if (has_no_probe)
          found.warnings.insert(place + " could not be watched, so it may have run.");
        if ((match.has_run || has_no_probe) &&
            (points.has_unclear_exit ||
             module.any_point_has(points.exits, &watch_point::has_failed))) {
          found.run.blind_spots.insert(
              place +
              " may end in a tail call that cannot be followed. Compile it with "
              "-fno-optimize-sibling-calls -fasynchronous-unwind-tables.");
        }
      }
    }
    const std::string reason = why_not_seen_to_run(pattern, relevant);
    if (reason.empty()) continue;
    found.run.blind_spots.insert(option(pattern) + reason);
    if (!has_any_run(relevant)) found.has_unrun_pattern = true;
  }
  for (const std::string& each : user_modules_without_debug_info_) {
    if (found.run.blind_spots.empty() && doubts_.empty())
      found.warnings.insert(
          each + " lacks debug information, so --in cannot see a function that is hidden in it.");
  }
  for (const auto& each : doubts_) found.run.blind_spots.insert(each.second);
}

}  // namespace hardcap::tool
