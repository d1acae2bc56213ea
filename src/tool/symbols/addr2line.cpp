// hardcap-addr2line, which the library's reports run to turn addresses into function names and
// lines. It prints what `addr2line -a -f -i -C -e FILE ADDRESS...` would, and accepts no other
// command line.
#include <fcntl.h>

#include <iostream>

#include "module_file.hpp"
#include "tool/commands.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {

int addr2line_command(const std::vector<std::string>& arguments) {
  const std::vector<std::string> options{"-a", "-f", "-i", "-C", "-e"};
  if (arguments.size() <= options.size() ||
      !std::equal(options.begin(), options.end(), arguments.begin()))
    throw error{"hardcap-addr2line takes -a -f -i -C -e FILE ADDRESS..."};
  const std::string& path = arguments[options.size()];
  module_file module{descriptor{open(path.c_str(), O_RDONLY | O_CLOEXEC)}, path, 1};
  if (!module.is_readable()) throw error{"cannot read " + path + " as a program or a library."};
  for (std::size_t at = options.size() + 1; at < arguments.size(); ++at) {
    const std::uint64_t address = std::strtoull(arguments[at].c_str(), nullptr, 16);
    std::cout << "0x" << std::hex << address << std::dec << '\n';
    for (const frame& each : module.frames_at(address)) {
      std::cout << (each.function.empty() ? "??" : printable(each.function)) << '\n'
                << (each.line == 0 ? "??" : printable(each.file)) << ':' << each.line << '\n';
    }
  }
  return 0;
}

}  // namespace hardcap::tool
