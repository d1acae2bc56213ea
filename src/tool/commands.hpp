// The subcommands of `hardcap`. Each takes the arguments that follow its name and returns the exit
// status, or throws an `error`, which main() prints.
#pragma once

#include <string>
#include <vector>

namespace hardcap::tool {

int addr2line_command(const std::vector<std::string>& arguments);
int check_command(const std::vector<std::string>& arguments);
int run_command(const std::vector<std::string>& arguments);
int size_command(const std::vector<std::string>& arguments);

}  // namespace hardcap::tool
