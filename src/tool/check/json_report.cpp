// Writes the findings of a check as JSON, for CI. doc/internals/formats.md lists the members.
#include <nlohmann/json.hpp>

#include "findings.hpp"

namespace hardcap::tool {
namespace {

using nlohmann::ordered_json;

constexpr int json_version = 1;

// Serialises a value as ASCII. Bytes that are not UTF-8, which a file name may have, are replaced.
std::string dumped(const ordered_json& value, int indent = -1) {
  return value.dump(indent, ' ', true, ordered_json::error_handler_t::replace);
}

// Removes the closing brace from an object's text, so that more members can be appended.
std::string unclosed(std::string object) {
  return object.erase(object.find_last_not_of(" \n", object.size() - 2) + 1);
}

// Writes the groups of strays. Their stacks may have millions of frames in all, which is too many
// for a tree of JSON values. So each distinct frame is serialised once, and the text is joined by
// hand.
class stack_writer {
 public:
  explicit stack_writer(module_set& modules) : modules_{modules} {}

  ordered_json frame_json(const frame& each) const {
    const auto or_null = [](const std::string& text) {
      return text.empty() ? ordered_json{} : ordered_json(text);
    };
    return {
        {"function", or_null(each.function)},
        {"file", or_null(each.line != 0 ? each.file : "")},
        {"line", each.line != 0 ? ordered_json(each.line) : ordered_json{}},
        {"inlined", each.is_inlined},
        {"module", or_null(each.module)},
        {"build_id", or_null(each.module_id != 0 ? modules_.at(each.module_id).build_id() : "")},
        {"offset", each.offset}};
  }

  void append_frames(std::string& text, const named_stack& frames) {
    text += '[';
    for (const frame* each : frames) {
      std::string& made = frames_[each];
      if (made.empty()) made = "\n        " + dumped(frame_json(*each));
      text.append(text.back() == '[' ? "" : ",").append(made);
    }
    text += ']';
  }

  void append_group(std::string& text, const stray_group& group) {
    ordered_json entry = frame_json(group.site());
    entry.erase("inlined");
    entry.update({{"kind", group.commonest().is_free ? "free" : "allocation"},
                  {"count", group.count},
                  {"bytes", group.bytes},
                  {"threads", group.threads},
                  {"first_seconds", group.first().first_seconds},
                  {"stacks", group.stacks.size()}});
    text += "\n    " + unclosed(dumped(entry)) + ",\n      \"stack\":";
    append_frames(text, group.first().frames);
    text += ",\n      \"all_stacks\":[";
    for (const stray_stack* each : group.stacks) {
      const ordered_json totals{
          {"count", each->count}, {"bytes", each->bytes}, {"first_seconds", each->first_seconds}};
      text.append(text.back() == '[' ? "" : ",\n      ")
          .append(unclosed(dumped(totals)))
          .append(",\"stack\":");
      append_frames(text, each->frames);
      text += '}';
    }
    text += "]}";
  }

 private:
  module_set& modules_;
  std::unordered_map<const frame*, std::string> frames_;
};

}  // namespace

std::string json_report(const findings& found, module_set& modules) {
  const std::array<const char*, 3> verdicts{"clean", "strays", "could_not_see"};
  ordered_json document{{"format", "hardcap-check"},
                        {"version", json_version},
                        {"verdict", verdicts.at(static_cast<std::size_t>(found.result()))},
                        {"status", found.status()},
                        {"partial", found.run.is_partial},
                        {"program", found.program},
                        {"command", found.command},
                        {"rules", found.rules},
                        {"program_status", found.run.status()},
                        {"seconds", found.run.seconds},
                        {"allocations", found.rates.all_total},
                        {"matches", ordered_json::array()},
                        {"allowed", found.allowed},
                        {"allow_rules", ordered_json::array()},
                        {"warnings", found.warnings},
                        {"could_not_see", found.run.blind_spots}};
  for (const function_match& each : found.matches) {
    document["matches"].push_back({{"pattern", each.pattern},
                                   {"function", each.function},
                                   {"module", each.module},
                                   {"ran", each.has_run}});
  }
  for (const allow_rule& rule : found.allow_rules) {
    document["allow_rules"].push_back(
        {{"place", rule.place}, {"rule", rule.text}, {"uses", rule.uses}});
  }
  std::string text = unclosed(dumped(document, 2)) + ",\n  \"strays\": [";
  stack_writer writer{modules};
  for (const stray_group& group : found.groups) {
    if (text.back() != '[') text += ',';
    writer.append_group(text, group);
  }
  return text + "]\n}\n";
}

}  // namespace hardcap::tool
