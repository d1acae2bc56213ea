// Text for people. Whatever comes from a program or a file stays plain text.
#pragma once

#include <cstdint>
#include <string>

#include "base/strings.hpp"

namespace hardcap::tool {

// 1234567 as "1,234,567".
std::string with_commas(std::uint64_t number);
// "1 block" or "2,000 blocks".
std::string counted(std::uint64_t number, const std::string& noun);
// Three significant digits, in s, ms or us.
std::string duration_text(double seconds);

// One line of UTF-8, without control characters. It replaces each byte that is not part of a UTF-8
// sequence, since file names may hold any.
std::string printable(const std::string& text);

using detail::trimmed;

inline std::string command_name = "hardcap";

// Writes a line on standard error, after the name of the command.
void say(const std::string& message);
// Writes lines from the recorder on standard error.
void pass_on_lines(const std::string& lines);

}  // namespace hardcap::tool
