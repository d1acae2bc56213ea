// The findings for a terminal, for CI and for a browser.
#include <cmath>
#include <sstream>

#include <nlohmann/json.hpp>

#include "findings.hpp"
#include "tool/common/wording.hpp"
#include "tool/page/page.hpp"

namespace hardcap::tool {
namespace {

using json = nlohmann::ordered_json;

constexpr int json_version = 1;

std::string headline(const stray_group& group) {
  const frame& site = group.site();
  return site.place() + ": " + group.amount() + (site.function.empty() ? "" : " in " + site.name());
}

// What allocated, what the user's line called, that line, and its callers in the user's code.
void print_stack(std::ostream& out, const stray_group& group) {
  constexpr std::size_t most_callers = 2;
  std::size_t callers = 0;
  for (std::size_t at = 0; at < group.stack.size(); ++at) {
    const frame& each = *group.stack[at];
    const bool is_shown = at <= group.site_position
                              ? at == 0 || at + 1 >= group.site_position
                              : each.owner() == detail::frame_owner::user && each.line != 0 &&
                                    ++callers <= most_callers;
    const bool stands_in = group.site().line == 0 && at > group.site_position &&
                           at <= group.site_position + most_callers;
    if (is_shown || stands_in) out << "    #" << at << ' ' << printable(each.description()) << '\n';
  }
}

std::vector<std::string> remarks(const findings& found) {
  std::vector<std::string> lines;
  for (const allow_rule& rule : found.allow_rules) {
    if (rule.uses == 0) lines.push_back(rule.place + ": unused rule: " + rule.text);
  }
  for (const std::string& each : found.warnings) lines.push_back("warning: " + each);
  for (const std::string& each : found.run.blind_spots) lines.push_back("could not see: " + each);
  return lines;
}

json frame_json(const frame& each) {
  const auto or_null = [](const std::string& text) { return text.empty() ? json{} : json(text); };
  return {{"function", or_null(each.function)},
          {"file", or_null(each.line != 0 ? each.file : "")},
          {"line", each.line != 0 ? json(each.line) : json{}},
          {"inlined", each.is_inlined},
          {"module", or_null(each.module)},
          {"offset", each.offset}};
}

std::vector<std::uint64_t> per_second(std::vector<std::uint64_t> counts, double seconds_each) {
  for (std::uint64_t& each : counts) {
    each = static_cast<std::uint64_t>(std::ceil(static_cast<double>(each) / seconds_each));
  }
  return counts;
}

}  // namespace

std::string text_report(const findings& found) {
  constexpr std::size_t most_with_stacks = 20;
  std::ostringstream out;
  for (const stray_group& group : found.groups) {
    out << printable(headline(group)) << '\n';
    if (static_cast<std::size_t>(&group - found.groups.data()) >= most_with_stacks) continue;
    out << "  " << printable(group.circumstances()) << '\n';
    print_stack(out, group);
    out << '\n';
  }
  for (const std::string& line : remarks(found))
    out << command_name() << ": " << printable(line) << '\n';
  out << command_name() << ": " << printable(found.summary()) << '\n';
  return out.str();
}

std::string json_report(const findings& found) {
  const std::array<const char*, 3> verdicts{"clean", "strays", "could_not_see"};
  json document{{"format", "hardcap-check"},
                {"version", json_version},
                {"verdict", verdicts.at(static_cast<std::size_t>(found.result()))},
                {"status", found.status()},
                {"partial", found.run.is_partial},
                {"program", found.program},
                {"program_status", found.run.status()},
                {"seconds", found.run.seconds},
                {"allocations", found.rates.all_total},
                {"strays", json::array()},
                {"allowed", found.allowed},
                {"allow_rules", json::array()},
                {"warnings", found.warnings},
                {"could_not_see", found.run.blind_spots}};
  for (const stray_group& group : found.groups) {
    json entry = frame_json(group.site());
    entry.erase("inlined");
    entry.update({{"kind", group.is_free ? "free" : "allocation"},
                  {"count", group.count},
                  {"bytes", group.bytes},
                  {"threads", group.threads},
                  {"first_seconds", group.first_seconds},
                  {"stacks", group.stack_count}});
    for (const frame* each : group.stack) entry["stack"].push_back(frame_json(*each));
    document["strays"].push_back(std::move(entry));
  }
  for (const allow_rule& rule : found.allow_rules) {
    document["allow_rules"].push_back(
        {{"place", rule.place}, {"rule", rule.text}, {"uses", rule.uses}});
  }
  return document.dump(2, ' ', true, json::error_handler_t::replace) + "\n";
}

std::string page_report(const findings& found) {
  std::string summary = found.summary();
  summary[0] = static_cast<char>(std::toupper(summary[0]));
  std::string html = paragraph(summary, found.run.is_partial ? "warning" : "");
  for (const std::string& line : remarks(found)) html += paragraph(line, "warning");
  if (!found.groups.empty()) html += heading("Strays, in order of their first time");
  for (const stray_group& group : found.groups) {
    std::vector<std::string> frames;
    for (const frame* each : group.stack) frames.push_back(each->description());
    html += folded_stack(headline(group), group.circumstances(), frames, group.site_position,
                         found.groups.size() == 1);
  }
  const allocation_rates& rates = found.rates;
  html += heading("Allocations over time") +
          paragraph("Orange is the part that a rule applies to, allowed or not.") +
          time_chart(per_second(rates.all, rates.seconds_each),
                     per_second(rates.strays, rates.seconds_each), rates.seconds_each,
                     "allocations per second");
  if (!found.groups.empty()) {
    html += heading("Flame graph of the strays") +
            paragraph(
                "Callers are below, and your code is orange. A rare stray is too thin to "
                "show here, but is in the list above.") +
            found.flames.html("stray");
  }
  return whole_page("Stray allocations in " + found.program, html);
}

}  // namespace hardcap::tool
