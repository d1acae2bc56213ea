// Times direct calls to malloc or `new`, as a program makes them. Whatever is preloaded or linked
// in serves them.
// Usage: global_calls malloc:LIBRARY|new PATTERN [GOOGLE BENCHMARK FLAGS]
#include <cstdlib>

#include "patterns.hpp"
#include "subjects.hpp"

namespace bench {
namespace {

struct by_malloc {
  static void* allocate(std::size_t bytes, std::size_t /*alignment*/) { return std::malloc(bytes); }
  static void deallocate(void* block, std::size_t /*bytes*/, std::size_t /*alignment*/) {
    std::free(block);
  }
};

struct by_new {
  static void* allocate(std::size_t bytes, std::size_t /*alignment*/) {
    return operator new(bytes);
  }
  static void deallocate(void* block, std::size_t bytes, std::size_t /*alignment*/) {
    std::allocator<char>{}.deallocate(static_cast<char*>(block), bytes);
  }
};

template <class Route>
bool register_pattern(const std::string& name) {
  static Route route;
  const std::map<std::string, void (*)(benchmark::State&, Route*)> patterns{
      {"one block", pair<Route>},
      {"batches of 1,500", batch<1500, Route>},
      {"small mixed", mixed<small_sizes, Route>},
      {"mixed", mixed<wide_sizes, Route>}};
  if (patterns.count(name) == 0) return false;
  benchmark::RegisterBenchmark(name.c_str(), patterns.at(name), &route)->UseRealTime();
  return true;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  benchmark::Initialize(&argc, argv);
  const bool uses_new = argc == 3 && argv[1] == std::string{"new"};
  if (argc != 3 ||
      !(uses_new ? register_pattern<by_new>(argv[2]) : register_pattern<by_malloc>(argv[2]))) {
    std::fputs("usage: global_calls malloc:LIBRARY|new PATTERN\n", stderr);
    return 2;
  }
  if (!uses_new && make_peer(argv[1]).heap == nullptr) return status_unavailable;
  // glibc skips its locks until a second thread has existed.
  std::thread{[] {}}.join();
  benchmark::RunSpecifiedBenchmarks();
}
