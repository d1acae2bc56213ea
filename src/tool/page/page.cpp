// The style sheet and the text elements of a page. The charts are in charts.cpp.
#include "page.hpp"

#include <sstream>

#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

constexpr const char* style_sheet = R"(
:root { color-scheme: light dark; --mark: #2f74c0; --stray: #d9541e; --rule: #8884; }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1, p, td, summary, li { overflow-wrap: anywhere; }
h2 { margin-top: 2rem; }
.warning { border-left: 4px solid var(--stray); padding-left: .6rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid var(--rule); text-align: right; }
details { border-bottom: 1px solid var(--rule); padding: .4rem 0; }
summary { cursor: pointer; }
summary code, details ol { font: 13px/1.6 ui-monospace, monospace; }
summary small { display: block; margin-left: 1.1rem; font-size: 14px; }
details ol { margin: .4rem 0; padding-left: 3.5rem; }
details li { opacity: .75; }
details li.marked { opacity: 1; font-weight: bold; }
svg[role] { width: 100%; font-size: 13px; }
svg text { fill: currentColor; }
svg line { stroke: var(--rule); }
svg rect, svg path { fill: var(--mark); }
svg .highlighted { fill: var(--stray); }
.flames svg text { fill: #111; font-size: 12px; }
.flames rect { fill: #b9cfe8; stroke: Canvas; }
.flames .users rect { fill: #f6b48d; }
)";

}  // namespace

std::string escaped(const std::string& text) {
  std::string result;
  for (const char character : printable(text)) {
    const bool is_markup = std::string_view{"&<>\"'"}.find(character) != std::string_view::npos;
    result += is_markup ? "&#" + std::to_string(int{character}) + ";" : std::string{character};
  }
  return result;
}

std::string whole_page(const std::string& title, const std::string& html) {
  std::ostringstream page;
  page << "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
       << R"(<meta name="viewport" content="width=device-width, initial-scale=1">)"
       << "\n<title>" << escaped(title) << "</title>\n<style>" << style_sheet << "</style>\n<h1>"
       << escaped(title) << "</h1>\n"
       << html << "</html>\n";
  return page.str();
}

std::string paragraph(const std::string& text, const char* style) {
  return "<p class=\"" + escaped(style) + "\">" + escaped(text) + "</p>\n";
}

std::string heading(const std::string& text) { return "<h2>" + escaped(text) + "</h2>\n"; }

std::string table(const std::vector<std::vector<std::string>>& rows) {
  std::ostringstream html;
  html << "<table>\n";
  for (const std::vector<std::string>& row : rows) {
    const char* cell_tag = &row == rows.data() ? "th" : "td";
    html << "<tr>";
    for (const std::string& cell : row) {
      html << "<" << cell_tag << ">" << escaped(cell) << "</" << cell_tag << ">";
    }
    html << "</tr>\n";
  }
  html << "</table>\n";
  return html.str();
}

std::string collapsible_stacks(const std::string& summary, const std::string& note,
                               const std::vector<shown_stack>& stacks, bool is_open) {
  std::ostringstream html;
  html << (is_open ? "<details open>" : "<details>") << "<summary><code>" << escaped(summary)
       << "</code><small>" << escaped(note) << "</small></summary>\n";
  for (const shown_stack& stack : stacks) {
    html << (stack.caption.empty() ? "" : paragraph(stack.caption)) << "<ol start=\"0\">\n";
    for (std::size_t at = 0; at < stack.frames.size(); ++at)
      html << (at == stack.marked ? "<li class=\"marked\">" : "<li>") << escaped(stack.frames[at])
           << "</li>\n";
    html << "</ol>\n";
  }
  html << "</details>\n";
  return html.str();
}

}  // namespace hardcap::tool
