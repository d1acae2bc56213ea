// An interrupt that the critical section does not mask uses the same heap as a task. A pool serves
// both. Another heap may abort, but must name that cause and no other.
#include <optional>

#include <hardcap/hardcap.hpp>

#include "../aborts.hpp"
#include "../check.hpp"
#include "scheduler.hpp"

// As a kernel's: it masks the tick, and not the timer.
// NOLINTBEGIN(bugprone-reserved-identifier): the linker's names.
extern "C" std::uint32_t __wrap_hardcap_enter_critical() noexcept {
  std::uint32_t saved = 0;
  __asm__ __volatile__("mrs %0, basepri\n msr basepri, %1" : "=&r"(saved) : "r"(0x80) : "memory");
  return saved;
}
extern "C" void __wrap_hardcap_exit_critical(std::uint32_t saved) noexcept {
  __asm__ __volatile__("msr basepri, %0" : : "r"(saved) : "memory");
}
// NOLINTEND(bugprone-reserved-identifier)

namespace {

using portable::check;

// Frees its oldest block and takes another, of ever other sizes.
class user {
 public:
  void step(hardcap::resource& heap) {
    const std::size_t bytes = 8 + steps_ % held_.size() * 9;
    void*& block = held_[steps_++ % held_.size()];
    if (block != nullptr) heap.deallocate(block, bytes);
    block = heap.try_allocate(bytes);
  }

 private:
  std::array<void*, 7> held_{};
  std::size_t steps_ = 0;
};

hardcap::resource* volatile shared_heap = nullptr;
user of_interrupt;
volatile unsigned interrupts = 0;
unsigned named_causes = 0;
unsigned other_reports = 0;

void on_interrupt() {
  if (shared_heap == nullptr) return;
  interrupts = interrupts + 1;
  const std::uint32_t saved = hardcap_enter_critical();
  if (portable::aborts([] { of_interrupt.step(*shared_heap); })) shared_heap = nullptr;
  hardcap_exit_critical(saved);
}

// Starts again with a new heap after each abort.
template <class Heap>
unsigned aborts_of() {
  static std::optional<Heap> heap;
  named_causes = 0;
  for (interrupts = 0; interrupts < 1000; shared_heap = nullptr) {
    user of_task = of_interrupt = {};
    heap.emplace();
    hardcap::detail::compiler_barrier();
    shared_heap = &*heap;
    while (shared_heap != nullptr && interrupts < 1000) of_task.step(*heap);
  }
  return named_causes;
}

}  // namespace

int main() {
  hardcap::set_report_sink([](std::string_view report) {
    const bool is_named = report.find("an interrupt or another task") != std::string_view::npos;
    ++(is_named ? named_causes : other_reports);
  });
  scheduler::start(
      [] {
        for (;;) __asm__ __volatile__("");
      },
      on_interrupt);
  const std::array aborts{aborts_of<hardcap::bounded_block_resource<16, 64>>(),
                          aborts_of<hardcap::static_buddy_resource<4096>>(),
                          aborts_of<hardcap::static_general_resource<4096, hardcap::thread_safe>>(),
                          aborts_of<hardcap::static_general_resource<32768>>()};
  scheduler::stop();
  hardcap::set_report_sink(nullptr);
  check(other_reports == 0, "an abort blamed something else");
  check(aborts[0] == 0, "a pool aborted");
  check(aborts[1] > 100 && aborts[2] > 100 && aborts[3] > 10, "too few calls were interrupted");
  return portable::finish();
}
