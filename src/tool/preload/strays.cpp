#include "strays.hpp"

#include <dlfcn.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <hardcap/guard/scopes.hpp>

#include "core/growing_map.hpp"
#include "known_modules.hpp"
#include "next_functions.hpp"
#include "process_lock.hpp"
#include "tool/common/thread_rules.hpp"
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

// From a thread's identity to where the C library keeps its id, or zero. Set before the first call.
std::uintptr_t distance_to_id = 0;

std::uint32_t stored_thread_id() noexcept {
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return *reinterpret_cast<const std::uint32_t*>(detail::thread_identity() + distance_to_id);
}

std::uint64_t verdict_key(const control_page& run, std::uint64_t id) noexcept {
  return id << 32U | (run.thread_epoch.load(std::memory_order_relaxed) & INT32_MAX) << 1U;
}

bool is_known_to_be_exempt(const control_page& run) noexcept {
  if (distance_to_id == 0 || run.has_function_rules || !has_thread_rules(run)) return false;
  const std::uint64_t id = stored_thread_id();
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
    next.syscall(SYS_prctl, PR_GET_NAME, words.data());
    const bool applies =
        judge_thread(run, reinterpret_cast<const char*>(words.data()), sched_getscheduler(0));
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

// Guarded by the process lock. The sites lie in pieces of the tool's memory that double in size,
// since a program that calls mlockall would pin a large piece whole.
struct site_entry {
  // The hash of the stack and all else that tells sites apart.
  void* address;
  stray_site* site;
};
detail::address_map<site_entry> sites;
char* room = nullptr;
std::size_t room_left = 0;
std::size_t piece_bytes = 0;
std::uint64_t warm_up_done = 0;
bool has_told_of_broken_stack = false;

void* hash_of(const call_stack& stack, const thread_name& thread, bool is_free) noexcept {
  std::uint64_t hash = std::hash<std::string_view>{}({thread.data(), thread.size()}) +
                       2 * module_generation() + (is_free ? 1U : 0U);
  for (std::size_t at = 0; at < stack.depth; ++at) {
    hash = (hash ^ hash >> 29U ^ stack.addresses[at]) * 0x9E3779B97F4A7C15U;
  }
  return reinterpret_cast<void*>(hash | 1U);  // NOLINT(performance-no-int-to-ptr)
}

stray_site* add_site(const call_stack& stack, const thread_name& thread, bool is_free) noexcept {
  const std::size_t most = 2 * sizeof(stray_site) + (stack.depth + 1) * sizeof(packed_frame);
  if (room_left < most) {
    piece_bytes = std::clamp<std::size_t>(2 * piece_bytes, 1 << 16, 1 << 24);
    room = static_cast<char*>(ask_for_memory(piece_bytes));
    room_left = room != nullptr ? piece_bytes : 0;
    if (room == nullptr) return nullptr;
  }
  auto* site = ::new (room) stray_site{0, is_free, thread, nanoseconds_now(), 0, 0};
  const std::size_t count =
      std::max<std::size_t>(pack_frames(stack.addresses.data(), stack.depth, site->frames()), 1);
  detail::compiler_barrier();
  site->frame_count = static_cast<std::uint32_t>(count);
  room += sizeof(stray_site) + count * sizeof(packed_frame);
  room_left -= sizeof(stray_site) + count * sizeof(packed_frame);
  return site;
}

bool write_down(const call_stack& stack, const thread_name& thread, bool is_free,
                std::size_t bytes) noexcept {
  void* hash = hash_of(stack, thread, is_free);
  const process_lock held;
  if (!held) return false;
  // The child of a fork leaves its parent's sites alone.
  if (!std::exchange(process_lock::has_own_results(), true)) {
    sites = {};
    room_left = piece_bytes = 0;
  }
  const site_entry* entry = sites.find(hash);
  stray_site* site = entry != nullptr ? entry->site : nullptr;
  if (site == nullptr) {
    site = make_room(sites) ? add_site(stack, thread, is_free) : nullptr;
    if (site == nullptr) return false;
    sites.insert({hash, site});
  }
  ++site->count;
  site->bytes += bytes;
  return true;
}

// The runtimes have a few outermost frames without unwind tables.
void complain_of_broken_stack(std::uintptr_t address) noexcept {
  const process_lock held;
  const known_module* module = module_with(address - 1);
  if (module != nullptr && module->is_runtime) return;
  if (std::exchange(has_told_of_broken_stack, true)) return;
  tell(request_kind::blind_spot, 0,
       {"a stack in ", program_path(),
        " breaks off in code without unwind tables, so --in cannot tell what called it. Compile "
        "that code with -fasynchronous-unwind-tables."});
}

bool is_warm(const control_page& run, bool is_free) noexcept {
  if (run.warm_up == 0) return true;
  const process_lock held;
  if (warm_up_done >= run.warm_up) return true;
  warm_up_done += is_free ? 0 : 1;
  return false;
}

bool are_rules_open(const control_page& run) noexcept {
  const control_page::phase now = run.now.load(std::memory_order_relaxed);
  return now == control_page::phase::open ||
         (now == control_page::phase::near && nanoseconds_now() >= run.opening_time);
}

[[gnu::noinline]] void examine_stack(control_page& run, bool is_stray, bool is_free,
                                     std::size_t bytes, const void* caller) noexcept {
  const errno_keeper kept;
  call_stack stack;
  take_stack(stack, caller);
  if (!is_stray && !stack.is_in_matching_function) {
    if (stack.broken_at != 0) complain_of_broken_stack(stack.broken_at);
    return;
  }
  if (!is_stray && !is_warm(run, is_free)) return;
  if (!write_down(stack, this_thread{run}.name(), is_free, bytes)) {
    run.lost_strays.fetch_add(1, std::memory_order_relaxed);
  }
  if (is_free) return;
  auto& count = run.tallies[detail::hash_of_identity(detail::thread_identity())].strays;
  count.store(count.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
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
      breaks_scope ||
      (is_open && (has_thread_rules(run) ? this_thread{run}.is_ruled : !run.has_function_rules));
  if (is_stray || (is_open && run.has_function_rules)) {
    examine_stack(run, is_stray, is_free, bytes, caller);
  }
  return breaks_scope;
}

}  // namespace

bool examine(heap_event event, std::size_t bytes, const void* caller) noexcept {
  if (is_known_to_be_exempt(*control()) && !detail::may_be_in_a_scope()) return false;
  return examine_fully(event, bytes, caller);
}

// glibc describes the field for debuggers, as its width, count and offset.
void prepare_checks() noexcept {
  const auto* field =
      static_cast<const std::uint32_t*>(dlsym(RTLD_DEFAULT, "_thread_db_pthread_tid"));
  if (field == nullptr || field[0] != 32) return;
  distance_to_id = pthread_self() + field[2] - detail::thread_identity();
  if (stored_thread_id() != static_cast<std::uint32_t>(gettid())) distance_to_id = 0;
}

void note_thread_change() noexcept {
  control_page* run = control();
  if (run == nullptr) return;
  run->thread_epoch.fetch_add(1, std::memory_order_relaxed);
  // A thread that never allocates must still be seen to meet its rule.
  if (has_thread_rules(*run)) static_cast<void>(this_thread{*run});
}

}  // namespace hardcap::tool
