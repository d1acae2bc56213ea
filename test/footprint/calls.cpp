// The worst of each call on each heap, in random work that fills it and empties it again and again.
// If the critical section is wrapped, it also finds the longest time for which that was held.
#include <algorithm>
#include <random>

#include <hardcap/hardcap.hpp>

#include "../../examples/cortex_m/board.hpp"
#include "meter.hpp"

using namespace hardcap;

namespace {

struct cost {
  std::uint32_t stack = 0;
  std::uint32_t instructions = 0;
  std::uint32_t masked = 0;
};

// A call reads its arguments here, and leaves its result.
struct block {
  void* start;
  std::size_t bytes;
};
block subject{};
std::size_t wanted = 0;

std::uint32_t masked_at = 0;
cost* measured = nullptr;
std::uint32_t instructions_of_nothing = 0;

[[gnu::noinline]] void measure(cost& worst, void (*volatile call)()) {
  measured = &worst;
  meter::paint_stack();
  const std::uint32_t start = meter::clock();
  call();
  const std::uint32_t instructions = meter::instructions_since(start) - instructions_of_nothing;
  worst.stack = std::max(worst.stack, meter::stack_used());
  worst.instructions = std::max(worst.instructions, instructions);
}

void print(const char* heap, const char* call, const cost& worst) {
  if (worst.instructions == 0) return;
  for (const char* part : {heap, "|", call, "\n"}) board::print(part);
  meter::print("stack", worst.stack);
  meter::print("instructions", worst.instructions);
  meter::print("masked", worst.masked);
}

template <class Heap>
Heap heap;

template <class Heap>
auto check_integrity(cost& worst, int /*preferred*/)
    -> decltype(void(heap<Heap>.check_integrity())) {
  measure(worst, [] { wanted = heap<Heap>.check_integrity() ? 1 : 0; });
}
template <class Heap>
void check_integrity(cost& /*worst*/, long /*otherwise*/) {}

// Only that gives an arena's memory back.
template <std::size_t Bytes>
void reset_if_arena(static_linear_resource<Bytes>& arena) {
  arena.reset();
}
void reset_if_arena(resource& /*other*/) {}

std::array<block, 4096> held;

template <class Heap>
void work_on(const char* name, std::size_t largest) {
  std::minstd_rand random;  // NOLINT(cert-msc32-c,cert-msc51-cpp): each run must be the same.
  cost allocating;
  cost freeing;
  cost resizing;
  cost counting;
  cost checking;
  std::size_t count = 0;
  unsigned refusals = 0;
  for (unsigned step = 0; step < 40'000; ++step) {
    const bool is_filling = refusals < 30;
    wanted = 1 + random() % std::max<std::size_t>(largest >> random() % 8, 8);
    if (count == 0 || random() % 4 < (is_filling ? 3U : 1U)) {
      measure(allocating, [] { subject.start = heap<Heap>.try_allocate(wanted); });
      if (subject.start == nullptr) ++refusals;
      if (subject.start != nullptr) held.at(count++) = {subject.start, wanted};
    } else if (block& chosen = held[random() % count]; step % 8 == 0) {
      subject = chosen;
      measure(resizing, [] {
        subject.start = heap<Heap>.try_reallocate(subject.start, subject.bytes, wanted);
      });
      if (subject.start != nullptr) chosen = {subject.start, wanted};
    } else {
      subject = chosen;
      measure(freeing, [] { heap<Heap>.deallocate(subject.start, subject.bytes); });
      chosen = held[--count];
      if (count == 0) refusals = 0;
      if (count == 0) reset_if_arena(heap<Heap>);
    }
    if (step % 128 != 0) continue;
    measure(counting, [] { wanted = heap<Heap>.stats().blocks_in_use; });
    check_integrity<Heap>(checking, 0);
  }
  cost locking;
  measure(locking, [] { heap<Heap>.lock(); });
  print(name, "try_allocate", allocating);
  print(name, "deallocate", freeing);
  print(name, "try_reallocate", resizing);
  print(name, "stats", counting);
  print(name, "check_integrity", checking);
  print(name, "lock", locking);
}

}  // namespace

// Nothing interrupts this program, so these need not mask anything.
// NOLINTBEGIN(bugprone-reserved-identifier): the linker's names.
extern "C" std::uint32_t __wrap_hardcap_enter_critical() noexcept {
  masked_at = meter::clock();
  return 0;
}
extern "C" void __wrap_hardcap_exit_critical(std::uint32_t /*saved*/) noexcept {
  measured->masked = std::max(measured->masked, meter::instructions_since(masked_at));
}
// NOLINTEND(bugprone-reserved-identifier)

int main() {
  cost of_nothing;
  measure(of_nothing, [] {});
  instructions_of_nothing = of_nothing.instructions;
  work_on<bounded_block_resource<1024, 64>>("pool", 64);
  work_on<size_class_resource<blocks<256, 32>, blocks<64, 128>, blocks<16, 1024>>>("size classes",
                                                                                   1000);
  work_on<static_buddy_resource<32768>>("buddy", 1000);
  work_on<static_general_resource<32768, thread_safe>>("general, `thread_safe`", 1000);
  work_on<static_general_resource<32768>>("general", 1000);
  work_on<static_linear_resource<32768>>("linear arena", 1000);
}
