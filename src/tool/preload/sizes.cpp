#include "sizes.hpp"

#include <pthread.h>
#include <sys/mman.h>

#include <numeric>

#include "link.hpp"
#include "next_functions.hpp"
#include "process_lock.hpp"
#include "report/located/stacks.hpp"
#include "stack_counts.hpp"
#include "tally.hpp"
#include "tool/common/growing_map.hpp"

namespace hardcap::tool {
namespace {

struct live_block {
  void* address;
  std::uint64_t bytes : 56;
  std::uint64_t alignment_shift : 8;
};

// Guarded by the process lock.
process_results* current = nullptr;
// What a child would come from, as call_log has it. Relaxed: only a child reads it.
std::atomic<std::uint64_t> origin_of_a_child{0};
std::uint64_t allocation_count = 0;
tally totals;
detail::address_map<live_block> live_blocks;

std::uint64_t next_number() noexcept {
  return control()->last_number.fetch_add(1, std::memory_order_relaxed) + 1;
}

// Waits while the log is full. If the tool reads nothing for about ten seconds, it is gone.
void write_call(void* block, void* old_block, std::size_t bytes,
                unsigned alignment_shift) noexcept {
  call_log& log = current->log;
  const std::uint64_t written = log.written.load(std::memory_order_relaxed);
  for (unsigned naps = 0; written - log.read.load(std::memory_order_acquire) >= log.calls.size();
       ++naps) {
    if (naps == 100'000) log.is_closed.store(true, std::memory_order_relaxed);
    if (log.is_closed.load(std::memory_order_relaxed)) return;
    detail::sleep_briefly();
  }
  log.calls[written % log.calls.size()] = {block, old_block, bytes & (2 * largest_recordable - 1),
                                           alignment_shift & 0xFFU, detail::thread_identity()};
  log.written.store(written + 1, std::memory_order_release);
}

// The child of a fork starts its own record, from the blocks that it has inherited.
void start_record() noexcept {
  const bool was_complete =
      current == nullptr || (current->sizes.flags & record::has_lost_blocks) == 0;
  if (current != nullptr) detail::unmap(current, sizeof *current);
  current = static_cast<process_results*>(ask_for_memory(sizeof *current));
  if (current == nullptr) {
    control()->lost_requests.fetch_add(1, std::memory_order_relaxed);
    return;
  }
  allocation_count = 0;
  totals.start(current->sizes);
  keep_stacks_in({current->stacks.data(), current->stacks.size()});
  current->log.number = next_number();
  current->log.origin = origin_of_a_child.exchange(current->log.number, std::memory_order_relaxed);
  live_blocks.repair();
  live_blocks.for_each([](const live_block& block) {
    totals.add(block.bytes, std::size_t{1} << block.alignment_shift, 0);
  });
  // The parent has counted them.
  for (bucket& each : current->sizes.live.buckets) each.allocations = 0;
  if (!was_complete) current->sizes.flags |= record::has_lost_blocks;
}

bool is_recording(const process_lock& held) noexcept {
  if (!held) {
    tell(request_kind::blind_spot, 0,
         {program_path(), " allocated in a signal handler that interrupted an allocation."});
    return false;
  }
  if (!std::exchange(process_lock::has_own_results(), true)) on_side_stack([] { start_record(); });
  return current != nullptr;
}

std::uint64_t forget(void* address) noexcept {
  live_block* block = live_blocks.find(address);
  if (block == nullptr) return 0;
  const std::uint64_t in_buddy =
      totals.remove(block->bytes, std::size_t{1} << block->alignment_shift);
  live_blocks.erase(*block);
  return in_buddy;
}

// Returns how many allocations this one's stack should stand for: each at first, then one in 128,
// spread so that no loop keeps in step with it.
std::uint64_t remember(void* address, std::size_t bytes, std::size_t alignment,
                       std::uint64_t also_in_buddy) noexcept {
  // It is still listed if the program freed it by another route, such as free() after new.
  forget(address);
  // The block counts have 31 bits.
  if (block_size_for(bytes, alignment) > largest_recordable || live_blocks.size() >= INT32_MAX ||
      !make_room(live_blocks)) {
    current->sizes.flags |= record::has_lost_blocks;
    return 0;
  }
  live_blocks.insert(
      {address, bytes & (2 * largest_recordable - 1), detail::floor_log2(alignment) & 0xFFU});
  totals.add(bytes, alignment, also_in_buddy);
  if (!control()->wants_stacks) return 0;
  if (++allocation_count <= 100'000) return 1;
  return allocation_count * 0x9E3779B97F4A7C15U >> 57U == 0 ? 128 : 0;
}

[[gnu::noinline]] void sample_stack(std::uint64_t weight, std::size_t bytes,
                                    const void* caller) noexcept {
  std::array<std::uintptr_t, sampled_frames> addresses{};
  call_stack stack{addresses.data(), addresses.size()};
  if (!take_known_stack(stack, caller))
    on_side_stack([&stack, caller] { take_stack(stack, caller); });
  // Of these frames alone, or a deep recursion would have no end of distinct stacks.
  stack.hash = std::accumulate(addresses.begin(), addresses.begin() + stack.depth, std::uint64_t{0},
                               &detail::hash_with_frame);
  if (const process_lock held; is_recording(held))
    count_call(held, stack, {counted_stack::kind::allocation, {}, weight * bytes, weight});
}

void mark_fork() noexcept {
  const process_lock held;
  if (!held || !process_lock::has_own_results() || current == nullptr) return;
  const std::uint64_t number = next_number();
  write_call(nullptr, nullptr, number, 0);
  origin_of_a_child.store(number, std::memory_order_relaxed);
}

void unmark_fork() noexcept {
  const process_lock held;
  if (held && process_lock::has_own_results() && current != nullptr)
    origin_of_a_child.store(current->log.number, std::memory_order_relaxed);
}

// A child that returns from a signal handler would finish the interrupted update in its parent's
// record. So it gets a copy in that place.
void leave_the_parents_record() noexcept {
  if (!process_lock::is_held_by_this_thread() || current == nullptr) return;
  void* copy = detail::map_zeroed(sizeof *current);
  if (copy == nullptr) return;
  std::memcpy(copy, &current->sizes, sizeof(record));
  static_cast<process_results*>(copy)->log.is_closed.store(true, std::memory_order_relaxed);
  mremap(copy, sizeof *current, sizeof *current, MREMAP_MAYMOVE | MREMAP_FIXED, current);
}

}  // namespace

void start_recording_sizes() noexcept {
  pthread_atfork(&mark_fork, &unmark_fork, &leave_the_parents_record);
}

void note_allocation(void* block, std::size_t bytes, std::size_t alignment,
                     const void* caller) noexcept {
  if (block == nullptr) return;
  const errno_keeper kept;
  std::uint64_t weight = 0;
  if (const process_lock held; is_recording(held)) {
    alignment = std::max(alignment, least_alignment);
    write_call(block, nullptr, bytes, detail::floor_log2(alignment));
    weight = remember(block, bytes, alignment, 0);
  }
  if (weight != 0) sample_stack(weight, bytes, caller);
}

void note_free(void* block) noexcept {
  const errno_keeper kept;
  if (const process_lock held; is_recording(held)) {
    write_call(nullptr, block, 0, 0);
    forget(block);
  }
}

// Size classes resize in place within a class and otherwise move, so a class never holds both
// blocks at once. A buddy heap may.
void* note_reallocation(void* block, std::size_t bytes, const void* caller) noexcept {
  std::uint64_t weight = 0;
  void* result = nullptr;
  {
    const process_lock held;
    result = next.realloc(block, bytes);
    const errno_keeper kept;
    if (result != nullptr && is_recording(held)) {
      write_call(result, block, bytes, detail::floor_log2(least_alignment));
      weight = remember(result, bytes, least_alignment, forget(block));
    }
  }
  if (weight != 0) sample_stack(weight, bytes, caller);
  return result;
}

}  // namespace hardcap::tool
