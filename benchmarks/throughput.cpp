// Times one pattern on one allocator, in a process of its own.
// Usage: throughput SUBJECT PATTERN [GOOGLE BENCHMARK FLAGS]
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "patterns.hpp"
#include "subjects.hpp"

namespace bench {
namespace {

subject chosen;

// One allocation, and a share of the reset that ends each batch.
void bump(benchmark::State& state, resource* heap) {
  while (state.KeepRunningBatch(batch_size)) {
    for (std::size_t count = 0; count < batch_size; ++count) {
      benchmark::DoNotOptimize(heap->allocate(block_bytes, alignment));
    }
    chosen.reset();
  }
}

// Runs the mixed pattern in a second process as well. Both add their steps up, so a
// lock that starves one of them does not look fast.
void mixed_in_two_processes(benchmark::State& state, resource* heap) {
  struct alignas(64) progress {
    std::atomic<std::int64_t> steps;
    std::atomic<bool> stop;
  };
  auto* other = new (mmap(nullptr, sizeof(progress), PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_ANONYMOUS, -1, 0)) progress{};
  const pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    // Relaxed: the count is only read as a figure.
    for (mixed_sizes<wide_sizes> workload{heap, 2}; !other->stop; workload.step()) {
      other->steps.store(other->steps.load(std::memory_order_relaxed) + 1,
                         std::memory_order_relaxed);
    }
    _exit(0);
  }
  mixed_sizes<wide_sizes> workload{heap, 1};
  while (other->steps == 0) std::this_thread::yield();
  const std::int64_t before = other->steps;
  for ([[maybe_unused]] auto step : state) workload.step();
  state.counters["other_steps"] = static_cast<double>(other->steps - before);
  other->stop = true;
  waitpid(child, nullptr, 0);
}

struct pattern {
  void (*run)(benchmark::State&, resource*);
  int threads;
};

const std::map<std::string, pattern> patterns{
    {"pair", {pair<>, 1}},
    {"batch", {batch<>, 1}},
    {"churn 1k", {churn<1000>, 1}},
    {"churn 60k", {churn<60'000>, 1}},
    {"list", {list_churn, 1}},
    {"map", {map_churn, 1}},
    {"2 threads", {churn<1000>, 2}},
    {"2 interleaved", {interleaved_churn, 2}},
    {"2 batches", {batch<>, 2}},
    {"handover", {producer_to_consumer, 2}},
    {"bursts", {bursts, 2}},
    {"small mixed", {mixed<small_sizes>, 1}},
    {"2 small mixed", {mixed<small_sizes>, 2}},
    {"8 small mixed", {mixed<small_sizes>, 8}},
    {"2 servers", {server, 2}},
    {"8 servers", {server, 8}},
    {"mixed", {mixed<wide_sizes>, 1}},
    {"2 mixed", {mixed<wide_sizes>, 2}},
    {"8 mixed", {mixed<wide_sizes>, 8}},
    {"2 processes", {mixed_in_two_processes, 1}},
    {"bump", {bump, 1}},
};

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  using namespace bench;
  benchmark::Initialize(&argc, argv);
  if (argc != 3 || patterns.count(argv[2]) == 0) {
    std::fputs("usage: throughput SUBJECT PATTERN\n", stderr);
    return 2;
  }
  // glibc skips its locks until a second thread has existed.
  std::thread{[] {}}.join();
  chosen = make_subject(argv[1]);
  if (chosen.heap == nullptr) return status_unavailable;
  const pattern& timed = patterns.at(argv[2]);
  benchmark::RegisterBenchmark(argv[2], timed.run, chosen.heap)
      ->Threads(timed.threads)
      ->UseRealTime();
  benchmark::RunSpecifiedBenchmarks();
}
