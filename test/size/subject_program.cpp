// A program for hardcap-size to measure. Its first argument says how it behaves.
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <string_view>
#include <thread>

template <class Tag>
[[gnu::noinline]] void busy_site(std::size_t count, std::size_t bytes) {
  static std::array<void* volatile, 1000> held;
  for (std::size_t at = 0; at < count; ++at) held[at] = operator new(bytes);
  for (std::size_t at = 0; at < count; ++at) operator delete(held[at]);
}

struct script;

namespace {

void hold(std::size_t count, std::size_t bytes) { busy_site<script>(count, bytes); }

// Each of its 2^levels allocations has another stack.
[[gnu::noinline]] void branch(unsigned long levels) {
  if (levels == 0) return hold(1, 16);
  branch(levels - 1);
  branch(levels - 1);
  // Or the second call would be a jump.
  __asm__ __volatile__("");
}

void churn(unsigned long steps) {
  std::minstd_rand random{1};
  std::array<std::pair<void*, std::align_val_t>, 500> held{};
  for (unsigned long step = 0; step < steps; ++step) {
    auto& [block, alignment] = held[random() % held.size()];
    if (block != nullptr) operator delete(block, alignment);
    alignment = std::align_val_t{random() % 50 == 0 ? 128U : 8U};
    block = operator new(random() % (std::size_t{16} << random() % 10), alignment);
  }
}

void churn_in_c() {
  std::minstd_rand random{1};
  static std::array<void*, 100> held;
  for (int step = 0; step < 5000; ++step) {
    void*& block = held[random() % held.size()];
    block = std::realloc(block, 1 + random() % 3000);  // NOLINT(bugprone-suspicious-realloc-usage)
    if (block == nullptr) std::abort();
  }
}

void print_peak_memory() {
  std::FILE* status = std::fopen("/proc/self/status", "r");
  for (std::array<char, 256> line{}; std::fgets(line.data(), line.size(), status) != nullptr;) {
    if (std::string_view{line.data(), 6} == "VmHWM:") std::fputs(&line[6], stdout);
  }
  std::fclose(status);
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view action = argc > 1 ? argv[1] : "";
  const auto number = [&](int index) { return std::strtoul(argv[index], nullptr, 10); };
  if (action == "hold") hold(number(2), number(3));
  if (action == "branch") branch(number(2));
  if (action == "branch_without_descriptors") {
    hold(1, 16);
    const rlimit none{0, 0};
    setrlimit(RLIMIT_NOFILE, &none);
    branch(number(2));
  }
  if (action == "late_fork") {
    for (int round = 0; round < 101; ++round) busy_site<void>(1000, 16);
    if (fork() == 0) hold(50, 1000);
    wait(nullptr);
  }
  if (action == "phases") {
    hold(100, 32);
    hold(80, 48);
  }
  if (action == "churn") {
    churn(number(2));
    print_peak_memory();
  }
  if (action == "calloc") {
    static void* volatile zeros = std::calloc(150, 1 << 20);
    if (zeros != nullptr) print_peak_memory();
  }
  if (action == "realloc") churn_in_c();
  if (action == "aligned")
    operator delete(operator new(1, std::align_val_t{8192}), std::align_val_t{8192});
  if (action == "threads") {
    std::array<std::thread, 4> threads;
    for (std::thread& thread : threads) {
      thread = std::thread{[] {
        for (int step = 0; step < 20'000; ++step) operator delete(operator new(500));
      }};
    }
    for (std::thread& thread : threads) thread.join();
  }
  if (action == "fork") {
    // The child inherits one block, adds 20, and then becomes a program that needs larger ones.
    void* volatile inherited = operator new(64);
    if (fork() == 0) {
      hold(20, 64);
      execl(argv[0], argv[0], "hold", "3", "4000", nullptr);
    }
    hold(10, 64);
    wait(nullptr);
    operator delete(inherited);
  }
  if (action == "echo") {
    hold(1, 1);
    for (int character = 0; (character = std::getchar()) != EOF;) std::putchar(character);
    std::printf("%s", argv[2]);
    std::fflush(stdout);
    _exit(7);
  }
  if (action == "crash") {
    hold(1, 1);
    std::raise(SIGSEGV);
  }
}
