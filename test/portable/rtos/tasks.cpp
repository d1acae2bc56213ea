// Two preempting tasks and an interrupt use one pool, which is the global heap. Each forbids
// allocation now and then, and that must bind nobody else. With WITHOUT_TASK_STATE it must fail.
#include <hardcap/global_new.hpp>

#include "../check.hpp"
#include "scheduler.hpp"

namespace {

constexpr std::size_t most_held = 16;

// Each of the three has at most most_held blocks or calls in flight, so the pool is just enough.
using pool_type = hardcap::bounded_block_resource<3 * most_held, 32>;

}  // namespace

HARDCAP_GLOBAL_NEW(heap, pool_type);

namespace {

using portable::check;
using scheduler::context;

// Only its own context writes to it.
class user {
 public:
  void step() {
    replace_a_block();
    if (steps % 4 == 0) try_while_forbidden();
    steps = steps + 1;
  }

  void free_all() {
    for (message*& each : held_) delete std::exchange(each, nullptr);
  }

  hardcap::task_state state;
  volatile unsigned steps = 0;
  volatile bool is_forbidding = false;
  volatile bool is_in_a_call = false;
  unsigned served = 0;
  unsigned wrongly_served = 0;
  unsigned damaged = 0;
  // These two show that the test met what it is about.
  unsigned calls_while_another_forbids = 0;
  unsigned calls_within_anothers_call = 0;

 private:
  struct message {
    const void* owner;
    std::size_t place;
  };

  void replace_a_block();

  void try_while_forbidden() {
    const hardcap::forbid_allocation forbidden{hardcap::on_violation::throw_error};
    is_forbidding = true;
    if (portable::allocates() || forbidden.count() != 1) ++wrongly_served;
    is_forbidding = false;
  }

  std::array<message*, most_held> held_{};
};

std::array<user, 3> users;

user& user_in(context where) { return users[static_cast<std::size_t>(where)]; }

void user::replace_a_block() {
  for (const user& other : users) {
    calls_while_another_forbids += other.is_forbidding ? 1 : 0;
    calls_within_anothers_call += other.is_in_a_call ? 1 : 0;
  }
  const std::size_t place = steps * 7 % most_held;
  message*& block = held_[place];
  if (block != nullptr && (block->owner != this || block->place != place)) ++damaged;
  is_in_a_call = true;
  delete block;
  block = new (std::nothrow) message{this, place};
  is_in_a_call = false;
  ++served;
  // At once, since scopes that tasks share soon end out of order.
  if (block == nullptr)
    hardcap::detail::abort_with("another's scope, or a full pool, refused a call");
}

constexpr unsigned steps_of_a_task = 50'000;

void work_as_task() {
  user& own = user_in(scheduler::current());
  while (own.steps < steps_of_a_task) own.step();
}

}  // namespace

#if !defined(WITHOUT_TASK_STATE)
hardcap::task_state* hardcap_task_state() noexcept { return &user_in(scheduler::current()).state; }
#endif

int main() {
  scheduler::start(
      [] {
        work_as_task();
        for (;;) __asm__ __volatile__("");
      },
      [] { user_in(context::interrupt).step(); });
  work_as_task();
  while (user_in(context::second_task).steps < steps_of_a_task) {
  }
  scheduler::stop();

  std::uint64_t served = 0;
  for (user& each : users) {
    check(each.wrongly_served == 0, "a scope missed a call or counted another's");
    check(each.damaged == 0, "two owners had one block");
    check(each.calls_while_another_forbids > 100 && each.calls_within_anothers_call > 100,
          "too few preemptions");
    served += each.served;
    each.free_all();
  }
  check(heap().alloc_count() == served && heap().blocks_in_use() == 0);
  return portable::finish();
}
