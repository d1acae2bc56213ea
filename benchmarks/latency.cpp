// Times each allocation on its own, and prints p50, p99, p99.99 and the maximum in nanoseconds.
// Usage: latency SUBJECT growing|steady
#include <algorithm>
#include <chrono>

#include "patterns.hpp"
#include "subjects.hpp"

int main(int argc, char** argv) {
  using namespace bench;
  using clock = std::chrono::steady_clock;
  if (argc != 3) return 2;
  constexpr std::size_t live = 60'000;
  const bool is_steady = std::string{argv[2]} == "steady";
  const auto script = random_script(live, 1);
  std::vector<void*> held(live);
  std::vector<std::int64_t> times(is_steady ? 1'000'000 : live, 1);
  std::thread{[] {}}.join();
  resource* heap = make_subject(argv[1]).heap;
  if (heap == nullptr) return status_unavailable;

  if (is_steady) {
    for (void*& block : held) block = touched(heap->allocate(block_bytes, alignment));
  }
  for (std::size_t step = 0; step < times.size(); ++step) {
    void*& block = held[is_steady ? script[step % script_length] : step];
    const clock::time_point start = clock::now();
    if (is_steady) heap->deallocate(block, block_bytes, alignment);
    block = touched(heap->allocate(block_bytes, alignment));
    times[step] = std::chrono::nanoseconds{clock::now() - start}.count();
  }
  std::sort(times.begin(), times.end());
  for (const std::size_t rank : {5000U, 9900U, 9999U, 10'000U}) {
    std::printf("%s ", std::to_string(times[(times.size() - 1) * rank / 10'000]).c_str());
  }
}
