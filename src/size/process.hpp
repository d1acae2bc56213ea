// Running other programs. No shell is involved.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

namespace hardcap::size {

struct finished_process {
  pid_t id;
  // As waitpid gives it.
  int status;
};

// `settings` are NAME=value pairs added to the environment. With an `output_file`, standard output
// goes there and standard error nowhere; without, all three streams are the caller's.
finished_process run_process(const std::vector<std::string>& command,
                             const std::vector<std::string>& settings = {},
                             const std::string& output_file = {});

}  // namespace hardcap::size
