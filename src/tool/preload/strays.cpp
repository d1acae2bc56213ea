#include "strays.hpp"

#include <sched.h>

#include <utility>

#include <hardcap/guard/scopes.hpp>

#include "next_functions.hpp"
#include "process_lock.hpp"
#include "stack_counts.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {
namespace {

using detail::heap_event;

// Asking the kernel takes two system calls, so each thread keeps the answer until the epoch
// changes. Relaxed: an entry is one word, and its name is read only by the thread that it names.
struct thread_facts {
  // The thread's id, the epoch, and in the lowest bit whether a rule applies to it.
  std::atomic<std::uint64_t> verdict;
  std::array<std::atomic<std::uint64_t>, 2> name;
};

std::array<thread_facts, 4096> threads{};

std::uint64_t verdict_key(const control_page& run, std::uint64_t id) noexcept {
  return id << 32U | (run.thread_epoch.load(std::memory_order_relaxed) & INT32_MAX) << 1U;
}

bool is_known_to_be_exempt(const control_page& run) noexcept {
  if (run.has_function_rules || !run.has_thread_rules()) return false;
  const auto id = static_cast<std::uint64_t>(detail::kernel_thread_id());
  return threads[id % threads.size()].verdict.load(std::memory_order_relaxed) ==
         verdict_key(run, id);
}

struct this_thread {
  explicit this_thread(control_page& run) noexcept {
    const auto id = static_cast<std::uint64_t>(detail::kernel_thread_id());
    const std::uint64_t key = verdict_key(run, id);
    facts = &threads[id % threads.size()];
    const std::uint64_t seen = facts->verdict.load(std::memory_order_relaxed);
    is_ruled = seen >> 1U == key >> 1U ? (seen & 1U) != 0 : ask_the_kernel(run, key);
  }

  [[gnu::noinline]] bool ask_the_kernel(control_page& run, std::uint64_t key) const noexcept {
    const errno_keeper kept;
    std::array<std::uint64_t, 2> words{};
    const thread_name letters = detail::thread_label::of_this_thread().name;
    std::memcpy(words.data(), letters.data(), letters.size());
    const bool applies = run.judge_thread(letters.data(), sched_getscheduler(0));
    facts->name[0].store(words[0], std::memory_order_relaxed);
    facts->name[1].store(words[1], std::memory_order_relaxed);
    facts->verdict.store(key | (applies ? 1U : 0U), std::memory_order_relaxed);
    return applies;
  }

  thread_name name() const noexcept {
    const std::array words{facts->name[0].load(std::memory_order_relaxed),
                           facts->name[1].load(std::memory_order_relaxed)};
    thread_name letters{};
    std::memcpy(letters.data(), words.data(), letters.size());
    return letters;
  }

  thread_facts* facts;
  bool is_ruled;
};

// Guarded by the process lock.
std::uint64_t warm_up_done = 0;

bool is_warm(const control_page& run, bool is_free) noexcept {
  if (run.warm_up == 0) return true;
  const process_lock held;
  if (warm_up_done >= run.warm_up) return true;
  warm_up_done += is_free ? 0 : 1;
  return false;
}

bool are_rules_open(const control_page& run) noexcept {
  const control_page::phase now = run.now.load(std::memory_order_relaxed);
  if (now != control_page::phase::near) return now == control_page::phase::open;
  return code_range{run.opening_time, run.closing_time}.contains(nanoseconds_now());
}

bool has_closed(const control_page& run) noexcept {
  return run.closing_time != UINT64_MAX && nanoseconds_now() >= run.closing_time;
}

// One call on its way to a verdict. What is known from earlier calls takes little stack and no
// system call. Anything new takes a second walk, on a side stack.
class examination {
 public:
  examination(control_page& run, bool is_ruled_anyway, bool is_free, std::size_t bytes) noexcept
      : run_{run}, is_ruled_anyway_{is_ruled_anyway}, is_free_{is_free}, bytes_{bytes} {}

  // False if it has to be written down.
  bool count_if_known(const call_stack& stack) noexcept {
    if (!is_ruled_anyway_ && !stack.is_in_matching_function) {
      return !stack.has_doubtful_frame && (stack.broken_at == 0 || is_known_break(stack.broken_at));
    }
    if (!std::exchange(is_judged_, true)) {
      if (!is_ruled_anyway_ && !is_warm(run_, is_free_)) return true;
      auto& count = run_.tallies[detail::hash_of_identity(detail::thread_identity())].strays;
      count.store(count.load(std::memory_order_relaxed) + (is_free_ ? 0 : 1),
                  std::memory_order_relaxed);
    }
    return count_known_stray(stack, stray());
  }

  void write_down(const void* caller) noexcept {
    std::array<std::uintptr_t, counted_stack::most_frames> addresses;  // NOLINT(*-member-init)
    call_stack stack{addresses.data(), addresses.size()};
    take_stack(stack, caller);
    if (count_if_known(stack)) return;
    if (is_judged_) return count_stray(stack, stray());
    for (std::size_t at = 0; at < stack.depth; ++at) {
      if (take_doubt(addresses[at])) note_frame(counted_stack::kind::doubt, addresses[at]);
    }
    if (stack.broken_at != 0) note_frame(counted_stack::kind::broken_stack, stack.broken_at);
  }

 private:
  counted_call stray() const noexcept {
    return {is_free_ ? counted_stack::kind::free : counted_stack::kind::allocation,
            this_thread{run_}.name(), bytes_};
  }

  control_page& run_;
  bool is_ruled_anyway_;
  bool is_free_;
  std::size_t bytes_;
  bool is_judged_ = false;
};

[[gnu::noinline]] void examine_stack(examination call, const void* caller) noexcept {
  call_stack outline;
  if (take_known_stack(outline, caller) && call.count_if_known(outline)) return;
  on_side_stack([&call, caller] { call.write_down(caller); });
}

[[gnu::noinline]] bool examine_fully(heap_event event, std::size_t bytes,
                                     const void* caller) noexcept {
  control_page& run = *control();
  const bool is_free = event == heap_event::free;
  const bool breaks_scope =
      detail::may_be_in_a_scope() && detail::breaks_rule(event, bytes, caller);
  const bool is_open = (!is_free || run.watches_frees) && are_rules_open(run);
  // --after by itself makes every later call a stray.
  const bool is_stray =
      (breaks_scope && !has_closed(run)) ||
      (is_open && (run.has_thread_rules() ? this_thread{run}.is_ruled : !run.has_function_rules));
  if (is_stray || (is_open && run.has_function_rules)) {
    examine_stack({run, is_stray, is_free, bytes}, caller);
  }
  return breaks_scope;
}

}  // namespace

bool examine(heap_event event, std::size_t bytes, const void* caller) noexcept {
  if (is_known_to_be_exempt(*control()) && !detail::may_be_in_a_scope()) return false;
  return examine_fully(event, bytes, caller);
}

void note_thread_change() noexcept {
  control_page* run = control();
  if (run == nullptr) return;
  run->thread_epoch.fetch_add(1, std::memory_order_relaxed);
  // A thread that never allocates must still be seen to meet its rule.
  if (run->has_thread_rules()) static_cast<void>(this_thread{*run});
}

}  // namespace hardcap::tool
