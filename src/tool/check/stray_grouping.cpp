// Turns the stacks that the recorders counted into groups of strays, each with a call site to
// blame.
//
// The recorders also write down single frames, where they could not tell whether a call lay beneath
// a function of --in: a frame in doubtful code, or the last frame of a stack that could not be
// unwound further. Those become blind spots.
#include <algorithm>

#include "function_rules.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

// Whether a call instruction ends at `return_address`. A library that starts a fiber makes up the
// fiber's outermost return address, so usually none does there.
bool is_after_a_call(const module_file& module, std::uint64_t return_address) {
  constexpr std::uint64_t longest_call = 8;
  for (std::uint64_t start = return_address - longest_call; start != return_address; ++start) {
    const std::optional<decoded> code =
        decode(module.contents().code_in({start, return_address}), start);
    if (code && code->is_call() && code->end() == return_address) return true;
  }
  return false;
}

// Reports a blind spot for a stack whose unwinding stopped at the frame `last`, unless that frame
// really is the outermost one.
void check_truncated_stack(const frame& last, module_set& modules, findings& found) {
  // The C and C++ runtimes have a few outermost frames without unwind tables.
  if (detail::is_runtime_library(last.module)) return;
  if (last.module_id != 0 && !is_after_a_call(modules.at(last.module_id), last.offset + 1)) return;
  found.run.blind_spots.insert(
      "a stack breaks off in " + (last.module_id != 0 ? last.module : "generated code") +
      ", in code without unwind tables, so --in cannot tell what called it. Compile that code with "
      "-fasynchronous-unwind-tables.");
}

// Chooses the call site. `matches` are the positions of the frames that --in matches, innermost
// first. The site is the user's innermost frame at or beneath the outermost match. If there is
// none, it is the innermost match, since the user at least knows that function by name.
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

// Warns of allow rules that excuse too much, and of those that have stopped excusing.
void warn_of_rules(const allow_list& allowed, findings& found) {
  for (const allow_rule& rule : allowed.rules()) {
    if (rule.uses_from_above != 0) {
      found.warnings.insert(rule.place + ": " + rule.text + " excuses " +
                            counted(rule.uses_from_above, "stray") +
                            " from above the checked function, and would excuse any other there.");
    }
    if (rule.places_found != 0 && rule.uses == 0) {
      found.warnings.insert(rule.place + ": " + rule.text +
                            " excuses nothing, since such calls now come from " +
                            counted(rule.places_found, "place") + ".");
    }
  }
}

}  // namespace

void group_strays(const stack_sums& stacks, function_rules& functions, allow_list& allowed,
                  module_set& modules, findings& found) {
  for (const auto& [key, sum] : stacks.by_stack) {
    stray_stack stack{sum, modules.symbolize(key.second)};
    stack.is_free = key.first == counted_stack::kind::free;
    if (key.first == counted_stack::kind::broken_stack) {
      check_truncated_stack(*stack.frames.back(), modules, found);
    } else if (key.first == counted_stack::kind::doubt) {
      if (!allowed.excuses_doubtful_frame(stack.frames)) functions.note_doubt(*stack.frames.back());
    } else {
      blame(stack, functions.note_matches_in(stack.frames));
      found.strays.push_back(std::move(stack));
    }
  }
  allowed.excuse(found.strays, modules);
  warn_of_rules(allowed, found);
  // Strays are grouped by their call site's file and line, or failing that by its module and
  // offset.
  std::map<std::tuple<bool, std::string, std::uint64_t>, stray_group> groups;
  for (const stray_stack& stack : found.strays) {
    found.allowed += stack.is_excused ? stack.count : 0;
    if (stack.is_excused) continue;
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
