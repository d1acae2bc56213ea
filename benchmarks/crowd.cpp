// Prints the wall-clock nanoseconds of one step, when many busy threads share the steps.
// Usage: crowd SUBJECT THREADS STEPS
//
// Google Benchmark would time each thread only from when it first runs, which with more threads
// than cores leaves out most of the waiting.
#include <pthread.h>

#include <chrono>

#include "patterns.hpp"
#include "subjects.hpp"

namespace {

using namespace bench;  // NOLINT(google-build-using-namespace)

// Each thread holds 200 blocks of 16 bytes to 4 KiB, and replaces them at random.
void work(resource* heap, unsigned seed, unsigned steps, pthread_barrier_t* everyone) {
  std::minstd_rand random{seed};
  std::array<std::pair<void*, std::size_t>, 200> held{};
  const auto renew = [&](std::pair<void*, std::size_t>& block) {
    const std::size_t limit = std::size_t{16} << random() % 9;
    block.second = 16 + (random() & (limit - 1));
    block.first = touched(heap->allocate(block.second, alignment));
  };
  for (auto& block : held) renew(block);
  pthread_barrier_wait(everyone);
  pthread_barrier_wait(everyone);
  for (unsigned step = 0; step < steps; ++step) {
    auto& block = held[random() % held.size()];
    heap->deallocate(block.first, block.second, alignment);
    renew(block);
  }
  pthread_barrier_wait(everyone);
}

}  // namespace

int main(int argc, char** argv) {
  const auto number = [&](int at) {
    return static_cast<unsigned>(argc == 4 ? std::strtoul(argv[at], nullptr, 10) : 0);
  };
  const unsigned count = number(2);
  const unsigned all_steps = number(3);
  if (count == 0 || all_steps < count) {
    std::fputs("usage: crowd SUBJECT THREADS STEPS\n", stderr);
    return 2;
  }
  resource* heap = make_subject(argv[1]).heap;
  if (heap == nullptr) return status_unavailable;
  pthread_barrier_t everyone;
  pthread_barrier_init(&everyone, nullptr, count + 1);
  std::vector<std::thread> threads;
  threads.reserve(count);
  for (unsigned seed = 1; seed <= count; ++seed)
    threads.emplace_back(work, heap, seed, all_steps / count, &everyone);
  pthread_barrier_wait(&everyone);
  const auto start = std::chrono::steady_clock::now();
  pthread_barrier_wait(&everyone);
  pthread_barrier_wait(&everyone);
  const std::chrono::duration<double, std::nano> taken = std::chrono::steady_clock::now() - start;
  std::printf("%f\n", taken.count() / all_steps);
  for (std::thread& each : threads) each.join();
}
