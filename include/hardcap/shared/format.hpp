// Format version 1 of a shared segment, as doc/resources/shared.md describes it. Stored segments
// depend on every offset here: a change needs a new version and a migration.
#pragma once

#include <hardcap/buddy/layout.hpp>
#include <hardcap/heap/allocation_lock.hpp>
#include <hardcap/linear/cursor.hpp>

namespace hardcap::detail {

inline constexpr std::uint64_t segment_magic = 0x0A70616364726168;  // "hardcap\n", little-endian
inline constexpr std::uint32_t segment_version = 1;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t segment_header_bytes = 4096;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t smallest_segment = segment_header_bytes + 256;

enum class heap_kind : std::uint32_t { none = 0, buddy = 1, linear = 2, pool = 3 };

// The fields that are read before a segment is trusted or mapped.
struct segment_identity {
  std::uint64_t magic;
  std::uint32_t version;
  std::uint32_t word_bytes;
  std::uint64_t max_size;
};

// Guarded by the segment's mutex.
struct shared_buddy_state {
  // Set while a process is inside. Whoever finds it set repairs the heap.
  std::uint32_t updating;
  std::uint32_t atom_shift;
  // The segment size that the heap is laid out for.
  std::size_t laid_out_size;
  // Growth is under way while this is larger. It has then moved all but `tags_unmoved` tags.
  std::size_t growing_to;
  std::size_t tags_unmoved;
  buddy_state tree;
};

// The threads of one PID namespace queue here. src/shared/mutex.cpp says why.
struct alignas(64) mutex_lane {
  std::array<unsigned char, 56> mutex;
  // Never zero once the lane has been taken.
  std::atomic<std::uint64_t> pid_namespace;
};

// It means something only while the segment is open, and its first user makes it anew.
struct segment_mutex {
  enum class crowding : std::uint32_t { one_lane, announced, several_lanes };

  std::atomic<crowding> crowd;
  // Among several lanes: one more than the lane whose turn it is, or zero, below a count of turns.
  std::atomic<std::uint64_t> turn;
  std::array<mutex_lane, 47> lanes;
};

struct segment_header {
  unsigned char* start() noexcept { return reinterpret_cast<unsigned char*>(this); }
  unsigned char* heap_start() noexcept { return start() + segment_header_bytes; }
  // Acquire pairs with the release in grow(): the file is long enough before anyone goes there.
  std::size_t current_size() const noexcept {
    return narrow<std::size_t>(size.load(std::memory_order_acquire));
  }

  segment_identity identity;
  // Zero until the creator has finished, so it also marks the segment as ready.
  std::atomic<std::uint64_t> size;
  // An offset from the start of the segment; zero is null.
  std::atomic<std::uint64_t> root;
  std::atomic<heap_kind> kind;
  // Release 1.0 keeps its mutex here.
  alignas(64) std::array<unsigned char, 64> reserved;
  alignas(64) allocation_lock<atomic_cells> lock_state;
  alignas(64) linear_cursor<atomic_cells> linear;
  alignas(64) shared_buddy_state buddy;
  alignas(1024) segment_mutex mutex;
};

static_assert(std::atomic<std::uint64_t>::is_always_lock_free,
              "hardcap: shared segments need lock-free 64-bit atomics");
static_assert(sizeof(segment_header) <= segment_header_bytes);
static_assert(offsetof(segment_header, size) == 24 && offsetof(segment_header, root) == 32 &&
              offsetof(segment_header, kind) == 40 && offsetof(segment_header, mutex) == 1024 &&
              offsetof(segment_header, lock_state) == 128 &&
              offsetof(segment_header, linear) == 192 && offsetof(segment_header, buddy) == 256);

// Survives the death of its holder.
void lock_mutex(segment_header& header, const void* caller = nullptr) noexcept;
void unlock_mutex(segment_header& header) noexcept;

// set_abort_on_oom(), which belongs to this process's mapping, since an allocator has only that.
std::atomic<bool>& aborts_on_oom_in(segment_header& header) noexcept;

}  // namespace hardcap::detail
