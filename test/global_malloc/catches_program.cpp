// Prints the table in doc/resources/global-heap.md: which everyday things each macro sees
// allocating.
#include <cstdio>
#include <functional>
#include <sstream>
#include <thread>

#include <Eigen/Core>

#if defined(REPLACES_MALLOC)
#include <hardcap/global_malloc.hpp>
HARDCAP_GLOBAL_MALLOC(heap, hardcap::system_resource);
#else
#include <hardcap/global_new.hpp>
HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource);
#endif

namespace {

const void* volatile escaped = nullptr;

template <class Action>
void row(const char* name, Action action) {
  const std::uint64_t before = heap().stats().alloc_count;
  action();
  std::printf("%s: %s\n", name, heap().stats().alloc_count != before ? "caught" : "missed");
}

}  // namespace

int main() {
  row("`std::function` with a large capture", [] {
    const std::function<char()> call = [state = std::array<char, 100>{}] { return state[0]; };
    escaped = &call;
    hardcap::detail::compiler_barrier();
  });
  row("`std::thread`", [] { std::thread{[] {}}.join(); });
  row("`std::ostringstream`", [] { std::ostringstream{} << "more than fits in a short string"; });
  row("`std::fopen`", [] { std::fclose(std::fopen("/dev/null", "r")); });
  row("`throw 1`", [] {
    try {
      throw 1;
    } catch (const int& thrown) {
      escaped = &thrown;
    }
  });
  row("`strdup`", [] {
    char* copy = strdup("text");
    escaped = copy;
    std::free(copy);
  });
  row("`Eigen::VectorXd`", [] { escaped = Eigen::VectorXd(100).data(); });
}
