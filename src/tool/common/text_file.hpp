#pragma once

#include <string>
#include <vector>

namespace hardcap::tool {

// The lines of a file that a person wrote, in UTF-8. The file may be UTF-8 or UTF-16, and end its
// lines in any way. Unusual spaces become plain ones, and invisible marks are dropped.
std::vector<std::string> read_lines(const std::string& path);

}  // namespace hardcap::tool
