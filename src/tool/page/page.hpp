// Building blocks for the pages that --html writes. A page is one file, with no script and nothing
// to fetch.
//
// Each function returns HTML. Names from the program may contain any character, so every argument
// is taken as plain text and escaped, unless it is called `html`.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace hardcap::tool {

// Makes text printable, and replaces the characters that mean something in HTML with entities.
std::string escaped(const std::string& text);

// Wraps `html` in a complete document, with the style sheet and with `title` as its main heading.
std::string whole_page(const std::string& title, const std::string& html);
// `style` is a CSS class, such as "warning".
std::string paragraph(const std::string& text, const char* style = "");
std::string heading(const std::string& text);
// The first row holds the column headings.
std::string table(const std::vector<std::vector<std::string>>& rows);

// A call stack, ready for display.
struct shown_stack {
  // Text above the stack. It may be empty.
  std::string caption;
  std::vector<std::string> frames;
  // The index of the frame to show in bold.
  std::size_t marked;
};

// A line with `summary` and `note`, which expands on a click to show the stacks.
std::string collapsible_stacks(const std::string& summary, const std::string& note,
                               const std::vector<shown_stack>& stacks, bool is_open);

// The scale of a chart's vertical axis. On a logarithmic one, a burst does not flatten the rest.
enum class scale { linear, logarithmic };

struct bar {
  std::string label;
  std::uint64_t value;
};

// `unit` labels the vertical axis, and `axis` the horizontal one.
std::string bar_chart(const std::vector<bar>& bars, const char* unit, const char* axis);
// A step chart with one value for each interval of `seconds_each`. `highlighted` is either empty,
// or gives the part of each value to draw in a second colour.
std::string time_chart(const std::vector<std::uint64_t>& values,
                       const std::vector<std::uint64_t>& highlighted, double seconds_each,
                       const char* unit, scale steps = scale::linear);

}  // namespace hardcap::tool
