// Runs each example of the headers' comments. Each gets a process of its own, since it may lock the
// global heap or install a handler.
#include <hardcap/c.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cassert>
#include <cstring>
#include <iostream>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include <boost/container/pmr/list.hpp>
#include <boost/container/vector.hpp>

#include <hardcap/boost.hpp>
#include <hardcap/global_new.hpp>
#include <hardcap/shared.hpp>
#include <hardcap/testing.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource);

namespace {

struct example {
  const char* place;
  void (*run)();
};

bool passes(const example& each) {
  const pid_t child = fork();
  if (child == 0) {
    each.run();
    _exit(0);
  }
  int status = 0;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

}  // namespace

int main() {
  const std::vector<example> examples{
#if !defined(__clang_analyzer__)  // clang-tidy runs before the build has written this file.
#include "header_examples.inc"
#endif
  };
  bool all_pass = !examples.empty();
  for (const example& each : examples) {
    if (passes(each)) continue;
    std::cerr << each.place << ": this example fails\n";
    all_pass = false;
  }
  return all_pass ? 0 : 1;
}
