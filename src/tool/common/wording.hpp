// Formats and prints text for the user. Names that come from the program or from a file may hold
// any bytes, so they go through printable() and cannot send escape sequences to a terminal.
#pragma once

#include <cstdint>
#include <string>

#include "base/strings.hpp"

namespace hardcap::tool {

// Formats 1234567 as "1,234,567".
std::string with_commas(std::uint64_t number);
// Formats a number with its noun, as in "1 block" or "2,000 blocks".
std::string counted(std::uint64_t number, const std::string& noun);
// Formats a duration with three significant digits, in s, ms or us.
std::string duration_text(double seconds);

// Returns `text` as one line of valid UTF-8. It replaces control characters, and bytes that are not
// valid UTF-8, which file names may contain.
std::string printable(const std::string& text);

using detail::trimmed;

// The name that messages begin with. main() sets it to include the subcommand.
inline std::string command_name = "hardcap";

// Writes a line on standard error, after the name of the command.
void say(const std::string& message);
// Writes several lines on standard error, each through printable() and without the command's name.
void pass_on_lines(const std::string& lines);

}  // namespace hardcap::tool
