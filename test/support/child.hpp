// Runs code that may abort, or another program, in a child process.
#pragma once

#include <sys/types.h>

#include <functional>
#include <string>
#include <vector>

#include <boost/test/tools/assertion_result.hpp>

namespace support {

struct outcome {
  // The exit status, or 128 plus the signal.
  int status;
  std::string out;
  std::string err;
};

// The child exits with 0 if `body` returns, and is killed after two minutes.
outcome in_child(const std::function<void()>& body);
// `settings` are NAME=value pairs for the environment.
outcome run(const std::vector<std::string>& command, const std::vector<std::string>& settings = {});

// A child that runs alongside the test, and that wait_for() collects.
pid_t start_child(const std::function<void()>& body);
int wait_for(pid_t child);
// For use in a child, where Boost.Test's assertions would be lost. Exits with 99.
void child_requires(bool condition, int line = __builtin_LINE());

using verdict = boost::test_tools::predicate_result;

verdict contains(const std::string& text, const std::string& part);
verdict contains_in_order(const std::string& text, const std::vector<std::string>& parts);
verdict ends_with_status(const outcome& result, int status, const std::string& part_of_err = {});
verdict aborts_with(const std::string& message, const std::function<void()>& body);

}  // namespace support
