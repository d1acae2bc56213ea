// The entry point of the `hardcap` command. hardcap-size and hardcap-addr2line are symbolic links
// to the same executable, which tells them apart by the name that it was started under.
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

// Opens /dev/null in the place of each standard stream that is closed. Otherwise the next file that
// the command opens would get that descriptor, and messages would be written into it. The
// descriptors are close-on-exec, so the program still finds those streams closed.
void reserve_standard_streams() {
  int next = 0;
  while (next >= 0 && next <= STDERR_FILENO) next = open("/dev/null", O_RDWR | O_CLOEXEC);
  close(next);
}

// Runs the subcommand that the executable's name or the first argument asks for.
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
