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

// A line that opens to show a numbered stack. The frame at `marked` stands out.
std::string folded_stack(const std::string& summary, const std::string& note,
                         const std::vector<std::string>& frames, std::size_t marked, bool is_open);

struct bar {
  std::string label;
  std::uint64_t value;
};

std::string bar_chart(const std::vector<bar>& bars, const char* unit, const char* axis);
// One value for each stretch of time. `highlighted` is empty, or a part of each value.
std::string time_chart(const std::vector<std::uint64_t>& values,
                       const std::vector<std::uint64_t>& highlighted, double seconds_each,
                       const char* unit);

}  // namespace hardcap::tool
