#include "strays.hpp"

#include <sched.h>

#include <utility>

#include <hardcap/guard/scopes.hpp>

#include "next_functions.hpp"
#include "recorder_mutex.hpp"
#include "stack_counts.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {
namespace {

using detail::heap_event;

// A thread's cached name, and whether --thread or --realtime applies to it. Asking the kernel takes
// two system calls, so the answer is kept until the control page's `thread_epoch` changes. Relaxed:
// `state` is a single word, and `name` is read only by the thread that it describes.
struct thread_entry {
  // The thread's id in the high half, then the epoch, and in the lowest bit whether a rule applies.
  std::atomic<std::uint64_t> state;
  std::array<std::atomic<std::uint64_t>, 2> name;
};

// Indexed by the kernel's thread id, modulo the size.
std::array<thread_entry, 4096> threads{};

// Returns the `state` of an up-to-date entry for a thread to which no rule applies.
std::uint64_t state_key(const control_page& run, std::uint64_t id) noexcept {
  return id << 32U | (run.thread_epoch.load(std::memory_order_relaxed) & INT32_MAX) << 1U;
}

// Whether the cache alone shows that none of the command's rules applies to this thread.
bool is_known_to_be_exempt(const control_page& run) noexcept {
  if (run.has_function_rules || !run.has_thread_rules()) return false;
  const auto id = static_cast<std::uint64_t>(detail::kernel_thread_id());
  return threads[id % threads.size()].state.load(std::memory_order_relaxed) == state_key(run, id);
}

// Looks up the calling thread in the cache, and refreshes its entry if that is stale.
struct this_thread {
  explicit this_thread(control_page& run) noexcept {
    const auto id = static_cast<std::uint64_t>(detail::kernel_thread_id());
    const std::uint64_t key = state_key(run, id);
    entry = &threads[id % threads.size()];
    const std::uint64_t seen = entry->state.load(std::memory_order_relaxed);
    has_matching_rule = seen >> 1U == key >> 1U ? (seen & 1U) != 0 : ask_the_kernel(run, key);
  }

  [[gnu::noinline]] bool ask_the_kernel(control_page& run, std::uint64_t key) const noexcept {
    const errno_keeper kept;
    std::array<std::uint64_t, 2> words{};
    const thread_name letters = detail::thread_label::of_this_thread().name;
    std::memcpy(words.data(), letters.data(), letters.size());
    const bool applies = run.match_thread_rules(letters.data(), sched_getscheduler(0));
    entry->name[0].store(words[0], std::memory_order_relaxed);
    entry->name[1].store(words[1], std::memory_order_relaxed);
    entry->state.store(key | (applies ? 1U : 0U), std::memory_order_relaxed);
    return applies;
  }

  thread_name name() const noexcept {
    const std::array words{entry->name[0].load(std::memory_order_relaxed),
                           entry->name[1].load(std::memory_order_relaxed)};
    thread_name letters{};
    std::memcpy(letters.data(), words.data(), letters.size());
    return letters;
  }

  thread_entry* entry;
  bool has_matching_rule;
};

// How many allocations --skip has let through in this process. The child of a fork goes on from its
// parent's count. Guarded by the recorder mutex.
std::uint64_t warm_up_done = 0;

// Whether the warm-up of --skip is over. If it is not, an allocation counts towards it.
bool is_past_warm_up(const control_page& run, bool is_free) noexcept {
  if (run.warm_up == 0) return true;
  const mutex_guard held;
  if (warm_up_done >= run.warm_up) return true;
  warm_up_done += is_free ? 0 : 1;
  return false;
}

// Whether the present time lies between those of --after and --for.
bool are_rules_open(const control_page& run) noexcept {
  const control_page::phase now = run.current_phase.load(std::memory_order_relaxed);
  if (now != control_page::phase::near_boundary) return now == control_page::phase::open;
  return code_range{run.opening_time, run.closing_time}.contains(nanoseconds_now());
}

// Whether the time of --for has passed.
bool has_closed(const control_page& run) noexcept {
  return run.closing_time != UINT64_MAX && nanoseconds_now() >= run.closing_time;
}

// Decides from its stack whether one call is a stray, and records it. A stack that has been seen
// before takes little stack space and no system call. A new one is unwound a second time, on a
// scratch stack. `is_stray_anyway` means that a rule other than --in makes the call a stray.
class stack_check {
 public:
  stack_check(control_page& run, bool is_stray_anyway, bool is_free, std::size_t bytes) noexcept
      : run_{run}, is_stray_anyway_{is_stray_anyway}, is_free_{is_free}, bytes_{bytes} {}

  // Returns true if the call has been dealt with: it is no stray and leaves nothing new to report,
  // or it has been added to an existing entry. Otherwise record_new_stack() is needed.
  bool count_if_known(const call_stack& stack) noexcept {
    if (!is_stray_anyway_ && !stack.is_in_matching_function) {
      return !stack.has_doubtful_frame &&
             (stack.broken_at == 0 || is_known_unwind_failure(stack.broken_at));
    }
    if (!std::exchange(is_in_totals_, true)) {
      if (!is_stray_anyway_ && !is_past_warm_up(run_, is_free_)) return true;
      auto& count = run_.counter_shards[detail::hash_of_identity(detail::thread_identity())].strays;
      count.store(count.load(std::memory_order_relaxed) + (is_free_ ? 0 : 1),
                  std::memory_order_relaxed);
    }
    return count_known_stray(stack, stray());
  }

  // The slow path, which needs a scratch stack. Records the call's stack if it is a stray, and
  // otherwise any frames that leave this uncertain.
  void record_new_stack(const void* caller) noexcept {
    std::array<std::uintptr_t, counted_stack::most_frames> addresses;  // NOLINT(*-member-init)
    call_stack stack{addresses.data(), addresses.size()};
    capture_stack(stack, caller);
    if (count_if_known(stack)) return;
    if (is_in_totals_) return count_stray(stack, stray());
    for (std::size_t at = 0; at < stack.depth; ++at) {
      if (test_and_clear_doubtful(addresses[at]))
        note_frame(counted_stack::kind::doubt, addresses[at]);
    }
    if (stack.broken_at != 0) note_frame(counted_stack::kind::broken_stack, stack.broken_at);
  }

 private:
  counted_call stray() const noexcept {
    return {is_free_ ? counted_stack::kind::free : counted_stack::kind::allocation,
            this_thread{run_}.name(), bytes_};
  }

  control_page& run_;
  bool is_stray_anyway_;
  bool is_free_;
  std::size_t bytes_;
  // The call has been added to the warm-up or to the total of strays. count_if_known() may run
  // twice, and must not add it again.
  bool is_in_totals_ = false;
};

[[gnu::noinline]] void check_stack(stack_check call, const void* caller) noexcept {
  // Without a buffer for addresses, this gets only the stack's hash and flags.
  call_stack summary;
  if (capture_stack_from_cache(summary, caller) && call.count_if_known(summary)) return;
  on_scratch_stack([&call, caller] { call.record_new_stack(caller); });
}

[[gnu::noinline]] bool check_against_rules_slow(heap_event event, std::size_t bytes,
                                                const void* caller) noexcept {
  control_page& run = *control();
  const bool is_free = event == heap_event::free;
  const bool breaks_scope =
      detail::may_be_in_a_scope() && detail::breaks_rule(event, bytes, caller);
  const bool is_open = (!is_free || run.watches_frees) && are_rules_open(run);
  // With no rule about threads or functions, as with --after alone, every call is a stray while the
  // rules apply.
  const bool is_stray = (breaks_scope && !has_closed(run)) ||
                        (is_open && (run.has_thread_rules() ? this_thread{run}.has_matching_rule
                                                            : !run.has_function_rules));
  if (is_stray || (is_open && run.has_function_rules)) {
    check_stack({run, is_stray, is_free, bytes}, caller);
  }
  return breaks_scope;
}

}  // namespace

bool check_against_rules(heap_event event, std::size_t bytes, const void* caller) noexcept {
  if (is_known_to_be_exempt(*control()) && !detail::may_be_in_a_scope()) return false;
  return check_against_rules_slow(event, bytes, caller);
}

void note_thread_change() noexcept {
  control_page* run = control();
  if (run == nullptr) return;
  run->thread_epoch.fetch_add(1, std::memory_order_relaxed);
  // The look-up notes which rules match this thread, even if it never allocates.
  if (run->has_thread_rules()) static_cast<void>(this_thread{*run});
}

}  // namespace hardcap::tool
