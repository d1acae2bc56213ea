// Writes the findings of a check as text for a terminal, and as an HTML page.
#include <algorithm>
#include <cmath>
#include <sstream>

#include "findings.hpp"
#include "tool/common/wording.hpp"
#include "tool/page/page.hpp"

namespace hardcap::tool {
namespace {

// Formats the few frames of a stack that the terminal shows: the innermost one, the call site's
// callee, the call site, its two nearest callers, and the frame that --in matches.
std::string shown_frames(const stray_stack& stack) {
  constexpr std::size_t most_callers = 2;
  const bool is_users = stack.site().owner() == detail::frame_owner::user && stack.site().line != 0;
  std::string lines;
  std::size_t callers = 0;
  for (std::size_t at = 0; at < stack.frames.size(); ++at) {
    const frame& each = *stack.frames[at];
    // If the call site is not a line of the user's, there is no telling which frames matter. So
    // more of those beneath it are shown, and its callers need not be the user's.
    const bool is_shown =
        at <= stack.site_position
            ? at == 0 || at + 1 >= stack.site_position ||
                  (!is_users && (at < 4 || at + 4 >= stack.site_position))
            : (!is_users || (each.owner() == detail::frame_owner::user && each.line != 0)) &&
                  ++callers <= most_callers;
    if (is_shown || at == stack.match_position) lines += numbered_line(stack.frames, at);
  }
  return lines;
}

// Stacks that differ only in frames that are not shown count as one.
void print_commonest_stacks(std::ostream& out, const stray_group& group) {
  constexpr std::size_t most_shown = 3;
  std::map<std::string, std::uint64_t> counts;
  for (const stray_stack* each : group.stacks) counts[shown_frames(*each)] += each->count;
  std::multimap<std::uint64_t, const std::string*, std::greater<>> by_count;
  for (const auto& [lines, count] : counts) by_count.emplace(count, &lines);
  std::size_t shown = 0;
  for (const auto& [count, lines] : by_count) {
    if (shown++ == most_shown) break;
    if (counts.size() > 1) out << "  " << with_commas(count) << " of them from\n";
    out << *lines;
  }
}

// Returns up to `most` groups, those with the most strays.
std::set<const stray_group*> commonest_of(const std::vector<stray_group>& groups,
                                          std::size_t most) {
  std::multimap<std::uint64_t, const stray_group*, std::greater<>> by_count;
  for (const stray_group& each : groups) by_count.emplace(each.count, &each);
  std::set<const stray_group*> chosen;
  for (const auto& each : by_count) {
    if (chosen.size() < most) chosen.insert(each.second);
  }
  return chosen;
}

// Returns a sentence for each pattern of --in, which says what it matched and whether that ran. If
// there are many matches, it names only a few, and prefers those that ran.
std::vector<std::string> match_summaries(const findings& found) {
  constexpr std::size_t most_named = 4;
  constexpr std::size_t longest_name = 120;
  std::map<std::string, std::vector<function_match>> by_pattern;
  for (const function_match& each : found.matches) by_pattern[each.pattern].push_back(each);
  std::vector<std::string> lines;
  for (auto& [pattern, matches] : by_pattern) {
    const auto have_run = static_cast<std::size_t>(
        std::partition(matches.begin(), matches.end(),
                       [](const function_match& each) { return each.has_run; }) -
        matches.begin());
    const std::size_t named = matches.size() <= most_named
                                  ? matches.size()
                                  : std::clamp<std::size_t>(have_run, 1, most_named);
    std::string line = "--in '" + pattern + "' matches ";
    for (std::size_t at = 0; at < named; ++at) {
      const std::string& name = matches[at].function;
      line.append(at == 0 ? "" : "; ")
          .append(name.size() <= longest_name ? name : detail::plain_name(name).c_str())
          .append(" in ")
          .append(detail::last_component(matches[at].module))
          .append(matches[at].has_run ? ", which ran" : ", not seen to run");
    }
    if (named < matches.size()) {
      line += "; and " + with_commas(matches.size() - named) + " more, of which " +
              with_commas(have_run - std::min(have_run, named)) + " ran";
    }
    lines.push_back(line + ".");
  }
  return lines;
}

// Returns a line for each unused allow rule, warning and blind spot.
std::vector<std::string> remarks(const findings& found) {
  std::vector<std::string> lines;
  for (const allow_rule& rule : found.allow_rules) {
    if (rule.uses == 0 && rule.places_found == 0)
      lines.push_back(rule.place + ": unused rule: " + rule.text);
  }
  for (const std::string& each : found.warnings) lines.push_back("warning: " + each);
  for (const std::string& each : found.run.blind_spots) lines.push_back("could not see: " + each);
  return lines;
}

std::string joined(const std::vector<std::string>& words) {
  std::string text;
  for (const std::string& each : words) text += (text.empty() ? "" : " ") + each;
  return text;
}

std::string collapsible_group(const stray_group& group, bool is_open) {
  constexpr std::size_t most_shown = 3;
  std::vector<shown_stack> shown;
  for (std::size_t at = 0; at < std::min(group.stacks.size(), most_shown); ++at) {
    const stray_stack& stack = *group.stacks[at];
    shown.push_back({group.stacks.size() > 1 ? with_commas(stack.count) + " of them from" : "",
                     {},
                     stack.site_position});
    for (const frame* each : stack.frames) shown.back().frames.push_back(each->description());
  }
  return collapsible_stacks(group.site().headline(group.amount()), group.threads_and_time(), shown,
                            is_open);
}

std::vector<std::uint64_t> per_second(std::vector<std::uint64_t> counts, double seconds_each) {
  for (std::uint64_t& each : counts) {
    each = static_cast<std::uint64_t>(std::ceil(static_cast<double>(each) / seconds_each));
  }
  return counts;
}

}  // namespace

std::string text_report(const findings& found) {
  const std::set<const stray_group*> with_stacks = commonest_of(found.groups, 20);
  std::ostringstream out;
  for (const stray_group& group : found.groups) {
    out << printable(group.site().headline(group.amount())) << '\n';
    if (with_stacks.count(&group) == 0) continue;
    out << "  " << printable(group.threads_and_time()) << '\n';
    print_commonest_stacks(out, group);
    out << '\n';
  }
  for (const std::vector<std::string>& lines : {match_summaries(found), remarks(found)}) {
    for (const std::string& line : lines) out << command_name << ": " << printable(line) << '\n';
  }
  out << command_name << ": " << printable(found.summary()) << '\n';
  return out.str();
}

std::string page_report(const findings& found) {
  std::string summary = found.summary();
  summary[0] = static_cast<char>(std::toupper(summary[0]));
  std::string html = paragraph(summary, found.run.is_partial ? "warning" : "");
  html += paragraph("Command: " + joined(found.command)) +
          paragraph("Rules: " + (found.rules.empty() ? "the program's forbid_allocation scopes"
                                                     : joined(found.rules)));
  for (const std::string& line : match_summaries(found)) html += paragraph(line);
  for (const std::string& line : remarks(found)) html += paragraph(line, "warning");
  if (!found.groups.empty()) html += heading("Strays, in order of their first time");
  for (const stray_group& group : found.groups)
    html += collapsible_group(group, found.groups.size() == 1);
  const allocation_rates& rates = found.rates;
  html += heading("Allocations over time") +
          paragraph(
              "Orange is the part that a rule applies to, allowed or not. Each line is ten times "
              "the one below.") +
          time_chart(per_second(rates.all, rates.seconds_each),
                     per_second(rates.strays, rates.seconds_each), rates.seconds_each,
                     "allocations per second", scale::logarithmic);
  if (!found.groups.empty()) {
    html += heading("Flame graph of the strays") +
            paragraph(
                "Callers are below, and your code is orange. A rare stray is too thin to "
                "show here, but is in the list above.") +
            flame_graph_of(found.strays);
  }
  return whole_page("Stray allocations in " + found.program, html);
}

}  // namespace hardcap::tool
