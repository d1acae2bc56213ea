#pragma once

#include <stdexcept>
#include <string>

namespace hardcap::tool {

// Statuses as env(1) uses them, so that they stand apart from the program's own.
inline constexpr int status_found_faults = 1;
inline constexpr int status_tool_failed = 125;
inline constexpr int status_cannot_run = 126;
inline constexpr int status_not_found = 127;

// Ends the tool with a message for the user.
class error : public std::runtime_error {
 public:
  explicit error(const std::string& message, int status = status_tool_failed)
      : std::runtime_error{message}, status_{status} {}
  int status() const noexcept { return status_; }

 private:
  int status_;
};

}  // namespace hardcap::tool
