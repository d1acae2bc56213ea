// From the stacks that the recorders wrote to groups of strays, each with the frame to blame.
#include <algorithm>

#include "function_rules.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

// A library that starts a fiber makes up its outermost return address, so no call comes before it.
bool is_after_a_call(const module_file& module, std::uint64_t return_address) {
  constexpr std::uint64_t longest_call = 8;
  for (std::uint64_t start = return_address - longest_call; start != return_address; ++start) {
    const std::optional<decoded> code =
        decode(module.contents().code_in({start, return_address}), start);
    if (code && code->is_call() && code->end() == return_address) return true;
  }
  return false;
}

void judge_break(const frame& last, module_set& modules, findings& found) {
  // The runtimes have a few outermost frames without unwind tables.
  if (detail::is_runtime_library(last.module)) return;
  if (last.module_id != 0 && !is_after_a_call(modules.at(last.module_id), last.offset + 1)) return;
  found.run.blind_spots.insert(
      "a stack breaks off in " + (last.module_id != 0 ? last.module : "generated code") +
      ", in code without unwind tables, so --in cannot tell what called it. Compile that code with "
      "-fasynchronous-unwind-tables.");
}

// The user's innermost frame at or beneath the match. If all that is someone else's, the match
// itself is the one frame that the user knows.
void blame(stray_stack& stack, const std::vector<std::size_t>& matches) {
  named_stack candidates = stack.frames;
  if (!matches.empty()) {
    stack.match_position = matches.back();
    candidates.resize(matches.back() + 1);
  }
  stack.site_position = users_frame(candidates);
  if (!matches.empty() && stack.site().owner() != detail::frame_owner::user)
    stack.site_position = matches.front();
}

void warn_of_rules(const allow_list& allowed, findings& found) {
  for (const allow_rule& rule : allowed.rules()) {
    if (rule.uses_from_above != 0) {
      found.warnings.insert(rule.place + ": " + rule.text + " waives " +
                            counted(rule.uses_from_above, "stray") +
                            " from above the checked function, and would waive any other there.");
    }
    if (rule.places_found != 0 && rule.uses == 0) {
      found.warnings.insert(rule.place + ": " + rule.text +
                            " waives nothing, since such calls now come from " +
                            counted(rule.places_found, "place") + ".");
    }
  }
}

}  // namespace

void sort_strays(const stack_sums& stacks, function_rules& functions, allow_list& allowed,
                 module_set& modules, findings& found) {
  for (const auto& [key, sum] : stacks.by_stack) {
    stray_stack stack{sum, modules.name(key.second)};
    stack.is_free = key.first == counted_stack::kind::free;
    if (key.first == counted_stack::kind::broken_stack) {
      judge_break(*stack.frames.back(), modules, found);
    } else if (key.first == counted_stack::kind::doubt) {
      if (!allowed.waive_doubt(stack.frames)) functions.note_doubt(*stack.frames.back());
    } else {
      blame(stack, functions.note_matches_in(stack.frames));
      found.strays.push_back(std::move(stack));
    }
  }
  allowed.waive(found.strays, modules);
  warn_of_rules(allowed, found);
  // By the user's line, or failing that by the place in a module.
  std::map<std::tuple<bool, std::string, std::uint64_t>, stray_group> groups;
  for (const stray_stack& stack : found.strays) {
    found.allowed += stack.is_waived ? stack.count : 0;
    if (stack.is_waived) continue;
    const frame& site = stack.site();
    stray_group& group = site.line != 0 ? groups[{stack.is_free, site.file, site.line}]
                                        : groups[{stack.is_free, site.module, site.offset}];
    group.count += stack.count;
    group.bytes += stack.bytes;
    group.threads.insert(stack.threads.begin(), stack.threads.end());
    group.stacks.push_back(&stack);
  }
  std::multimap<double, stray_group*> by_time;
  for (auto& [key, group] : groups) {
    std::sort(group.stacks.begin(), group.stacks.end(), [](const auto* left, const auto* right) {
      return std::pair{right->count, left->first_seconds} <
             std::pair{left->count, right->first_seconds};
    });
    by_time.emplace(group.first().first_seconds, &group);
    const std::uint32_t module = group.site().module_id;
    if (module != 0 && modules.at(module).is_overwritten())
      found.warnings.insert(group.site().module +
                            " was overwritten during the run, so its frames have no names.");
  }
  for (const auto& each : by_time) found.groups.push_back(std::move(*each.second));
}

}  // namespace hardcap::tool
