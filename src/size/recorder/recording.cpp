#include "recording.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/single_threaded.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>

#include <hardcap/core/config.hpp>
#include <hardcap/core/text.hpp>
#include <hardcap/debug/address_map.hpp>

#include "stacks.hpp"
#include "tally.hpp"

namespace hardcap::size {
namespace {

struct live_block {
  void* address;
  std::uint64_t bytes : 56;
  std::uint64_t alignment_shift : 8;
};

// All of this is constant-initialised and never destroyed, since allocation begins before
// constructors run and goes on after destructors.
std::mutex mutex;
record* current = nullptr;
bool cannot_record = false;
bool wants_stacks = false;
std::array<char, PATH_MAX> directory{};
std::uint64_t allocation_count = 0;
tally totals;
detail::address_map<live_block> live_blocks;
live_state state_at_fork{};
// Set while unwinding, which may allocate where the program would not, and during a fork, when
// other libraries' handlers run with the mutex held.
__attribute__((tls_model("initial-exec"))) thread_local bool is_paused = false;

class errno_keeper {
 public:
  ~errno_keeper() { errno = saved_; }

 private:
  int saved_ = errno;
};

void* map(std::size_t bytes, int flags, int descriptor) noexcept {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, flags, descriptor, 0);
  return start != MAP_FAILED ? start : nullptr;
}

// The file is sparse, and its descriptor is closed again so that the program never sees it.
record* create_record() noexcept {
  std::array<char, PATH_MAX + 16> path{};
  std::snprintf(path.data(), path.size(), "%s/record-XXXXXX", directory.data());
  const int descriptor = mkostemp(path.data(), O_CLOEXEC);
  if (descriptor < 0) return nullptr;
  void* start = ftruncate(descriptor, sizeof(record)) == 0
                    ? map(sizeof(record), MAP_SHARED, descriptor)
                    : nullptr;
  close(descriptor);
  return static_cast<record*>(start);
}

bool is_recording() noexcept {
  if (current != nullptr || cannot_record) return current != nullptr;
  if (directory[0] == '\0') {
    const char* given = std::getenv(record_directory_variable);
    // The loader can allocate before the environment is in place.
    if (given == nullptr) return false;
    std::snprintf(directory.data(), directory.size(), "%s", given);
    wants_stacks = std::getenv(record_stacks_variable) != nullptr;
  }
  current = create_record();
  if (current == nullptr) {
    cannot_record = true;
    detail::print_line(detail::text{} << "hardcap-size: cannot write a record, so process "
                                      << static_cast<std::uint64_t>(getpid()) << " is left out.");
    return false;
  }
  current->process = getpid();
  if (readlink("/proc/self/exe", current->program.data(), current->program.size() - 1) < 0) {
    current->program[0] = '?';
  }
  totals.start(*current, state_at_fork);
  return true;
}

bool make_room_for_a_block() noexcept {
  if (!live_blocks.is_full()) return true;
  live_block* old_slots = live_blocks.slots();
  const std::size_t old_count = live_blocks.slot_count();
  const std::size_t count = std::max<std::size_t>(2 * old_count, 1024);
  // The block counts have 31 bits.
  void* slots = count <= std::size_t{1} << 31U
                    ? map(count * sizeof(live_block), MAP_PRIVATE | MAP_ANONYMOUS, -1)
                    : nullptr;
  if (slots == nullptr) return false;
  live_blocks.move_to(static_cast<live_block*>(slots), count);
  if (old_slots != nullptr) munmap(old_slots, old_count * sizeof(live_block));
  return true;
}

std::uint64_t forget(void* address) noexcept {
  live_block* block = live_blocks.find(address);
  if (block == nullptr) return 0;
  const std::uint64_t in_buddy =
      totals.remove(block->bytes, std::size_t{1} << block->alignment_shift);
  live_blocks.erase(*block);
  return in_buddy;
}

void remember(std::unique_lock<std::mutex>& held, void* address, std::size_t bytes,
              std::size_t alignment, std::uint64_t also_in_buddy) noexcept {
  // It is still listed if the program freed it by another route, such as free() after new.
  forget(address);
  if (block_size_for(bytes, alignment) > largest_recordable || !make_room_for_a_block()) {
    current->flags |= record::is_incomplete;
    return;
  }
  live_blocks.insert(
      {address, bytes & (2 * largest_recordable - 1), detail::floor_log2(alignment) & 0xFFU});
  totals.add(bytes, alignment, also_in_buddy);
  const std::uint64_t weight = wants_stacks ? sample_weight(++allocation_count) : 0;
  if (weight == 0) return;
  record& target = *current;
  held.unlock();
  is_paused = true;
  sample_stack(target, mutex, weight, bytes);
  is_paused = false;
}

void resume() noexcept {
  is_paused = false;
  mutex.unlock();
}

}  // namespace

void note_flags(std::uint32_t flags) noexcept {
  const errno_keeper kept;
  const std::lock_guard held{mutex};
  if (is_recording()) current->flags |= flags;
}

void note_allocation(void* block, std::size_t bytes, std::size_t alignment) noexcept {
  if (block == nullptr || is_paused) return;
  const errno_keeper kept;
  std::unique_lock held{mutex};
  if (is_recording()) remember(held, block, bytes, std::max(alignment, least_alignment), 0);
}

void note_free(void* block) noexcept {
  if (block == nullptr || is_paused) return;
  const errno_keeper kept;
  const std::lock_guard held{mutex};
  if (is_recording()) forget(block);
}

// Size classes resize in place within a class and otherwise move, so a class never holds both
// blocks at once. A buddy heap may.
void* note_reallocation(void* block, std::size_t bytes,
                        void* (*reallocate)(void*, std::size_t)) noexcept {
  if (is_paused) return reallocate(block, bytes);
  const errno_keeper kept;
  std::unique_lock held{mutex};
  void* result = reallocate(block, bytes);
  if (result != nullptr && is_recording()) {
    remember(held, result, bytes, least_alignment, forget(block));
  }
  return result;
}

// The child starts its own record from what was live at the fork.
void watch_for_forks() noexcept {
  pthread_atfork(
      [] {
        mutex.lock();
        is_paused = true;
        if (current != nullptr) state_at_fork = current->live;
      },
      &resume,
      [] {
        if (current != nullptr) munmap(current, sizeof(record));
        current = nullptr;
        // Another thread may have held the loader's lock, which nobody here would release.
        wants_stacks = wants_stacks && __libc_single_threaded != 0;
        resume();
      });
}

}  // namespace hardcap::size
