// The command's own exit statuses, and the exception that ends it.
#pragma once

#include <stdexcept>
#include <string>

namespace hardcap::tool {

// `check` has found strays, or `size --check` has found the program over its budget.
inline constexpr int status_found_faults = 1;
// The other statuses follow env(1), so that they are unlikely to be taken for the program's own.
inline constexpr int status_tool_failed = 125;
inline constexpr int status_cannot_run = 126;
inline constexpr int status_not_found = 127;

// Thrown to end the command. main() prints the message for the user, and exits with the status.
class error : public std::runtime_error {
 public:
  explicit error(const std::string& message, int status = status_tool_failed)
      : std::runtime_error{message}, status_{status} {}
  int status() const noexcept { return status_; }

 private:
  int status_;
};

}  // namespace hardcap::tool
