// The header of a shared segment, in format version 1. doc/internals/formats.md describes the
// format.
//
// A segment is a header of 4,096 bytes, followed by the memory of one heap. Neither holds an
// address, because each process may map the segment at a different one. The header has the state of
// fixed size; a pool's bitmap and a buddy heap's tags lie in the heap's memory. Stored segments
// depend on every offset here, so a change needs a new format version and a migration.
#pragma once

#include <hardcap/buddy/layout.hpp>
#include <hardcap/heap/allocation_lock.hpp>
#include <hardcap/linear/cursor.hpp>

namespace hardcap::detail {

inline constexpr std::uint64_t segment_magic = 0x0A70616364726168;  // "hardcap\n", little-endian
inline constexpr std::uint32_t segment_version = 1;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t segment_header_bytes = 4096;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t smallest_segment = segment_header_bytes + 256;

// Which heap a segment holds. It is `none` until the first resource is constructed on the segment.
enum class heap_kind : std::uint32_t { none = 0, buddy = 1, linear = 2, pool = 3 };

// The first fields of a segment. An opener reads and checks them before it maps the file.
struct segment_identity {
  std::uint64_t magic;
  std::uint32_t version;
  // The creator's sizeof(size_t). The layout of the heaps depends on it.
  std::uint32_t word_bytes;
  // The size that the segment may grow to. Every process maps this many bytes.
  std::uint64_t max_size;
};

// The state of a segment's buddy heap. The segment's mutex guards it.
struct shared_buddy_state {
  // Non-zero while a thread is changing the heap. If the next holder of the mutex finds it set,
  // that thread died or aborted in mid-update, and the heap needs repair.
  std::uint32_t updating;
  // The base-2 logarithm of the smallest block size.
  std::uint32_t unit_shift;
  // The segment size that the heap's layout is computed from. After grow(), it lags behind the real
  // size until the next call to the heap.
  std::size_t laid_out_size;
  // The segment size that the layout is being changed to. A change is in progress while this
  // exceeds `laid_out_size`.
  std::size_t growing_to;
  // How many tags that change has yet to move. src/shared/storage.cpp explains the steps.
  std::size_t tags_unmoved;
  buddy_state tree;
};

// The robust pthread mutex for the threads of one PID namespace. src/shared/mutex.cpp explains why
// namespaces cannot share one.
struct alignas(64) namespace_mutex {
  std::array<unsigned char, 56> mutex;
  // Identifies the namespace that this mutex is assigned to. Zero if it has never been assigned.
  std::atomic<std::uint64_t> pid_namespace;
};

// The segment's mutex, which src/shared/mutex.cpp implements. Its contents matter only while some
// process has the segment open: a process that finds no other user initialises it again.
struct segment_mutex {
  // Whether a second PID namespace has used the mutex. It only moves forward, in this order.
  enum class sharing : std::uint32_t { one_namespace, switching, several_namespaces };

  std::atomic<sharing> mode;
  // The owner word, which decides between namespaces. The low byte is zero if the word is free, and
  // otherwise one more than the index of the owning namespace. The other bits are a version.
  std::atomic<std::uint64_t> owner;
  std::array<namespace_mutex, 47> per_namespace;
};

// The start of every segment.
struct segment_header {
  unsigned char* start() noexcept { return reinterpret_cast<unsigned char*>(this); }
  unsigned char* heap_start() noexcept { return start() + segment_header_bytes; }
  // Acquire pairs with the release in grow(), so the file has its new length before any thread
  // touches the new bytes.
  std::size_t current_size() const noexcept {
    return narrow<std::size_t>(size.load(std::memory_order_acquire));
  }

  segment_identity identity;
  // The size in bytes, header included. The creator stores it last, so zero means "not ready yet".
  std::atomic<std::uint64_t> size;
  // The object that set_root() published, as an offset from the start of the segment. Zero is null.
  std::atomic<std::uint64_t> root;
  std::atomic<heap_kind> kind;
  // Release 1.0 keeps its mutex here. Later releases leave these bytes alone.
  alignas(64) std::array<unsigned char, 64> reserved;
  // The allocation lock and the counts of refusals, for whichever heap the segment holds.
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

// Acquire and release the segment's mutex. If its holder dies, the next thread still gets it.
// `caller` is the return address to name in a report.
void acquire_segment_mutex(segment_header& header, const void* caller = nullptr) noexcept;
void release_segment_mutex(segment_header& header) noexcept;

// The flag behind set_abort_on_oom(). It belongs to this process's mapping and not to a resource
// object, because a basic_shared_allocator knows only the header's address.
std::atomic<bool>& aborts_on_oom_in(segment_header& header) noexcept;

}  // namespace hardcap::detail
