// The `hardcap` command. hardcap-size and hardcap-addr2line are links to it.
#include <fcntl.h>
#include <unistd.h>

#include <iostream>

#include "commands.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

constexpr const char* usage = R"(Usage: hardcap COMMAND [OPTIONS] -- PROGRAM [ARGUMENTS]

  hardcap check --in 'Controller::step' -- ./app    find every stray allocation
  hardcap size -o heap.hpp -- ./app                 measure a memory budget
  hardcap run --cap 64M -- ./app                    try a hard cap, with no rebuild

Each command takes --help.
)";

// Otherwise one of our own files would take a closed one's place, and get our messages. The program
// finds it closed as before.
void reserve_standard_streams() {
  int next = 0;
  while (next >= 0 && next <= STDERR_FILENO) next = open("/dev/null", O_RDWR | O_CLOEXEC);
  close(next);
}

int dispatch(std::vector<std::string> arguments) {
  const std::string_view called = program_invocation_short_name;
  if (called == "hardcap-size") {
    command_name = called;
    return size_command(arguments);
  }
  if (called == "hardcap-addr2line") return addr2line_command(arguments);
  const std::string name = arguments.empty() ? "" : arguments.front();
  if (name == "check" || name == "size" || name == "run") {
    command_name += " " + name;
    arguments.erase(arguments.begin());
    return (name == "check"  ? check_command
            : name == "size" ? size_command
                             : run_command)(arguments);
  }
  if (name == "--help" || name == "-h" || name == "help" || name == "--version") {
    std::cout << (name == "--version" ? "hardcap " HARDCAP_VERSION "\n" : usage);
    return 0;
  }
  std::cerr << usage;
  throw error{name.empty() ? "name a command." : "there is no command \"" + name + "\"."};
}

}  // namespace
}  // namespace hardcap::tool

int main(int argc, char** argv) try {
  hardcap::tool::reserve_standard_streams();
  return hardcap::tool::dispatch({argv + (argc > 0 ? 1 : 0), argv + argc});
} catch (const std::exception& fault) {
  hardcap::tool::say(fault.what());
  const auto* known = dynamic_cast<const hardcap::tool::error*>(&fault);
  return known != nullptr ? known->status() : hardcap::tool::status_tool_failed;
}
