// The parts of a report page: one file, with no script and nothing to fetch. Every argument that is
// not called `html` is text, and is escaped.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace hardcap::tool {

std::string escaped(const std::string& text);

std::string whole_page(const std::string& title, const std::string& html);
std::string paragraph(const std::string& text, const char* style = "");
std::string heading(const std::string& text);
// The first row is the heading.
std::string table(const std::vector<std::vector<std::string>>& rows);

struct shown_stack {
  // May be empty.
  std::string caption;
  std::vector<std::string> frames;
  // This frame stands out.
  std::size_t marked;
};

// A line that opens to show numbered stacks.
std::string folded_stack(const std::string& summary, const std::string& note,
                         const std::vector<shown_stack>& stacks, bool is_open);

// On the second, a burst does not flatten the rest.
enum class scale { linear, logarithmic };

struct bar {
  std::string label;
  std::uint64_t value;
};

std::string bar_chart(const std::vector<bar>& bars, const char* unit, const char* axis);
// One value for each stretch of time. `highlighted` is empty, or a part of each value.
std::string time_chart(const std::vector<std::uint64_t>& values,
                       const std::vector<std::uint64_t>& highlighted, double seconds_each,
                       const char* unit, scale steps = scale::linear);

}  // namespace hardcap::tool
