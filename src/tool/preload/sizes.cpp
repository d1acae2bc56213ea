#include "sizes.hpp"

#include <pthread.h>
#include <sys/mman.h>

#include <numeric>

#include "next_functions.hpp"
#include "recorder_mutex.hpp"
#include "report/located/stacks.hpp"
#include "request_client.hpp"
#include "size_statistics.hpp"
#include "stack_counts.hpp"
#include "tool/common/growing_map.hpp"

namespace hardcap::tool {
namespace {

struct live_block {
  void* address;
  std::uint64_t bytes : 56;
  std::uint64_t alignment_shift : 8;
};

// The recorder mutex guards these variables, other than the atomic one.
process_results* current = nullptr;
// The call_log::origin for a child that is forked now. Relaxed: only that child reads it.
std::atomic<std::uint64_t> origin_of_a_child{0};
std::uint64_t allocation_count = 0;
size_statistics statistics;
detail::address_map<live_block> live_blocks;

std::uint64_t next_number() noexcept {
  return control()->last_number.fetch_add(1, std::memory_order_relaxed) + 1;
}

// Appends a call to the ring buffer, and waits while that is full. If the command reads nothing for
// about ten seconds, it is taken to be gone, and the buffer is closed.
void write_call(void* block, void* old_block, std::size_t bytes,
                unsigned alignment_shift) noexcept {
  call_log& log = current->log;
  const std::uint64_t written = log.written.load(std::memory_order_relaxed);
  for (unsigned sleeps = 0; written - log.read.load(std::memory_order_acquire) >= log.calls.size();
       ++sleeps) {
    if (sleeps == 100'000) log.is_closed.store(true, std::memory_order_relaxed);
    if (log.is_closed.load(std::memory_order_relaxed)) return;
    detail::sleep_briefly();
  }
  log.calls[written % log.calls.size()] = {block, old_block, bytes & (2 * largest_recordable - 1),
                                           alignment_shift & 0xFFU, detail::thread_identity()};
  log.written.store(written + 1, std::memory_order_release);
}

// Gets this process its own memory for results. The child of a fork starts with the blocks that it
// has inherited counted as live.
void start_record() noexcept {
  const bool was_complete =
      current == nullptr || (current->sizes.flags & record::has_lost_blocks) == 0;
  if (current != nullptr) detail::unmap(current, sizeof *current);
  current = static_cast<process_results*>(request_shared_memory(sizeof *current));
  if (current == nullptr) {
    control()->lost_requests.fetch_add(1, std::memory_order_relaxed);
    return;
  }
  allocation_count = 0;
  statistics.start(current->sizes);
  keep_stacks_in({current->stacks.data(), current->stacks.size()});
  current->log.number = next_number();
  current->log.origin = origin_of_a_child.exchange(current->log.number, std::memory_order_relaxed);
  live_blocks.repair();
  live_blocks.for_each([](const live_block& block) {
    statistics.add(block.bytes, std::size_t{1} << block.alignment_shift, 0);
  });
  // The inherited blocks are the parent's allocations, which it has counted already.
  for (bucket& each : current->sizes.live.buckets) each.allocations = 0;
  if (!was_complete) current->sizes.flags |= record::has_lost_blocks;
}

// Whether a call can be recorded under this guard. Sets up the results on first use.
bool is_recording(const mutex_guard& held) noexcept {
  if (!held) {
    send_request(
        request_kind::blind_spot, 0,
        {program_path(), " allocated in a signal handler that interrupted an allocation."});
    return false;
  }
  if (!std::exchange(mutex_guard::has_own_results(), true))
    on_scratch_stack([] { start_record(); });
  return current != nullptr;
}

// Removes a block from the live blocks and the statistics. Returns the bytes that it would take in
// a buddy heap, or zero if it was not listed.
std::uint64_t remove_live_block(void* address) noexcept {
  live_block* block = live_blocks.find(address);
  if (block == nullptr) return 0;
  const std::uint64_t buddy_bytes =
      statistics.remove(block->bytes, std::size_t{1} << block->alignment_shift);
  live_blocks.erase(*block);
  return buddy_bytes;
}

// Adds a block to the live blocks and the statistics. Returns its sampling weight: how many
// allocations its stack is to stand for, or zero if the stack is not wanted. The first 100,000 are
// all sampled, and then one in 128. A hash picks those, so that no loop keeps in step with it.
std::uint64_t add_live_block(void* address, std::size_t bytes, std::size_t alignment,
                             std::uint64_t extra_buddy_bytes) noexcept {
  // The address is still listed if its last block was freed unseen, such as by free() after `new`.
  remove_live_block(address);
  // The statistics count blocks in signed 32-bit integers.
  if (block_size_for(bytes, alignment) > largest_recordable || live_blocks.size() >= INT32_MAX ||
      !make_room(live_blocks)) {
    current->sizes.flags |= record::has_lost_blocks;
    return 0;
  }
  live_blocks.insert(
      {address, bytes & (2 * largest_recordable - 1), detail::floor_log2(alignment) & 0xFFU});
  statistics.add(bytes, alignment, extra_buddy_bytes);
  if (!control()->wants_stacks) return 0;
  if (++allocation_count <= 100'000) return 1;
  return allocation_count * 0x9E3779B97F4A7C15U >> 57U == 0 ? 128 : 0;
}

[[gnu::noinline]] void sample_stack(std::uint64_t weight, std::size_t bytes,
                                    const void* caller) noexcept {
  std::array<std::uintptr_t, sampled_frames> addresses{};
  call_stack stack{addresses.data(), addresses.size()};
  if (!capture_stack_from_cache(stack, caller))
    on_scratch_stack([&stack, caller] { capture_stack(stack, caller); });
  // Hash only the frames that are kept, or a recursion would give a distinct stack for each depth.
  stack.hash = std::accumulate(addresses.begin(), addresses.begin() + stack.depth, std::uint64_t{0},
                               &detail::hash_with_frame);
  if (const mutex_guard held; is_recording(held))
    count_call(held, stack, {counted_stack::kind::allocation, {}, weight * bytes, weight});
}

// Logs a fork just before it happens, so that the command can replay the child from this point.
void before_fork() noexcept {
  const mutex_guard held;
  if (!held || !mutex_guard::has_own_results() || current == nullptr) return;
  const std::uint64_t number = next_number();
  write_call(nullptr, nullptr, number, 0);
  origin_of_a_child.store(number, std::memory_order_relaxed);
}

void after_fork_in_parent() noexcept {
  const mutex_guard held;
  if (held && mutex_guard::has_own_results() && current != nullptr)
    origin_of_a_child.store(current->log.number, std::memory_order_relaxed);
}

// Runs in the child of a fork. If a signal handler forked in the middle of an update, the child
// will finish that update when the handler returns, in memory that it shares with its parent. So a
// private copy is mapped in the place of that memory.
void after_fork_in_child() noexcept {
  if (!mutex_guard::is_held_by_this_thread() || current == nullptr) return;
  void* copy = detail::map_zeroed(sizeof *current);
  if (copy == nullptr) return;
  std::memcpy(copy, &current->sizes, sizeof(record));
  static_cast<process_results*>(copy)->log.is_closed.store(true, std::memory_order_relaxed);
  mremap(copy, sizeof *current, sizeof *current, MREMAP_MAYMOVE | MREMAP_FIXED, current);
}

}  // namespace

void start_recording_sizes() noexcept {
  pthread_atfork(&before_fork, &after_fork_in_parent, &after_fork_in_child);
}

void note_allocation(void* block, std::size_t bytes, std::size_t alignment,
                     const void* caller) noexcept {
  if (block == nullptr) return;
  const errno_keeper kept;
  std::uint64_t weight = 0;
  if (const mutex_guard held; is_recording(held)) {
    alignment = std::max(alignment, least_alignment);
    write_call(block, nullptr, bytes, detail::floor_log2(alignment));
    weight = add_live_block(block, bytes, alignment, 0);
  }
  if (weight != 0) sample_stack(weight, bytes, caller);
}

void note_free(void* block) noexcept {
  const errno_keeper kept;
  if (const mutex_guard held; is_recording(held)) {
    write_call(nullptr, block, 0, 0);
    remove_live_block(block);
  }
}

// Size classes resize in place within a class, and otherwise move the block to another class, so no
// class ever holds both blocks. A buddy heap may hold both, so its peak includes the old one.
void* note_reallocation(void* block, std::size_t bytes, const void* caller) noexcept {
  std::uint64_t weight = 0;
  void* result = nullptr;
  {
    const mutex_guard held;
    result = next.realloc(block, bytes);
    const errno_keeper kept;
    if (result != nullptr && is_recording(held)) {
      write_call(result, block, bytes, detail::floor_log2(least_alignment));
      weight = add_live_block(result, bytes, least_alignment, remove_live_block(block));
    }
  }
  if (weight != 0) sample_stack(weight, bytes, caller);
  return result;
}

}  // namespace hardcap::tool
