// The heap under debug_resource, which finds misuse of another resource's blocks.
//
// That other resource is the upstream. A header in front of each block would make requests larger,
// and a pool would then refuse sizes that it serves without debugging. So the debug heap keeps a
// record of each block apart from it, in a hash table by address. It finds bugs in three ways:
//
// - Each free and resize is checked against the block's record, for a wrong pointer or size.
// - Guard bytes after each block hold a pattern, which an overrun destroys.
// - A freed block is filled with another pattern and waits in the quarantine, a queue, before it
//   goes back to the upstream. A write after free destroys that pattern.
#pragma once

#include <hardcap/debug/address_map.hpp>
#include <hardcap/debug/injection.hpp>
#include <hardcap/guard/metered_heap.hpp>
#include <hardcap/guard/upstream.hpp>
#include <hardcap/heap/mutex.hpp>
#include <hardcap/report/stack_table.hpp>

namespace hardcap {

/// The settings of a `debug_resource`.
///
/// @code
/// hardcap::debug_options options;
/// options.quarantine_blocks = 8;
/// hardcap::debug_resource debug{std::pmr::new_delete_resource(), options};
/// @endcode
struct debug_options {
  /// How many freed blocks are kept from the upstream and watched for writes after free, at most
  /// 1,024. They are given back early if the upstream runs out of memory.
  std::size_t quarantine_blocks = 0;
  /// How many extra bytes to request after each block, to detect overruns, at most 4,096. They are
  /// left out if the upstream cannot serve the larger size. They can move a request into a larger
  /// size class, so use zero to keep a tight budget unchanged. Where a hardcap upstream rounds a
  /// block up and knows its size, the first 64 spare bytes are watched in any case.
  std::size_t guard_bytes = 16;
  /// Whether an overrun, a write after free, or a wrong size or alignment at a free aborts. If
  /// false, it is reported and counted in `error_count()`. A double free always aborts.
  bool abort_on_error = true;
  /// Whether the constructor reads the environment variables `HARDCAP_FAIL_AFTER`,
  /// `HARDCAP_FAIL_RATE`, `HARDCAP_FAIL_SEED` and `HARDCAP_ABORT_ON_OOM`.
  bool read_environment = false;
  /// Where to allocate a larger table of records once more than 6,144 blocks are live or in
  /// quarantine. Null means the upstream.
  std::pmr::memory_resource* overflow_records = nullptr;
};

namespace detail {

class HARDCAP_DETAIL_STANDALONE_DEBUG debug_heap : public metered_heap {
 public:
  static constexpr std::size_t max_quarantine = 1024;

  // Blocks come from `source`, and a table of records that outgrows this object from
  // `record_source`.
  debug_heap(upstream source, upstream record_source, const debug_options& options) noexcept;
  ~debug_heap();

  void* allocate(request& wanted) noexcept;
  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) noexcept;
  bool resize(resize_request& wanted) noexcept;
  void* reallocate(resize_request& wanted) noexcept;
  std::size_t usable_size(const void* pointer, const void* caller) const noexcept;
  void notify(process_event event) noexcept;

  static capabilities caps() noexcept { return {true, false, false, true}; }

  // Names a resource that serves the requests which the upstream refuses as fragmented. The
  // quarantine delays frees and so changes where blocks lie, which can fragment an upstream that
  // would have served the request without debugging.
  void set_fragmentation_fallback(resource& fallback) noexcept { fallback_ = &fallback; }

  // These are the operations of debug_resource, which documents them.
  bool check(const void* caller = nullptr) noexcept;
  std::size_t report_leaks() const noexcept;
  std::size_t error_count() const noexcept;
  failure_injector& injector() noexcept { return injector_; }
  const failure_injector& injector() const noexcept { return injector_; }

 private:
  class held_mutex;
  class reachability_scan;

  // What is known about one block that is live or in quarantine.
  struct record {
    void* address;
    // The size that the program asked for.
    std::size_t bytes;
    // The size that the upstream was asked for, which includes any guard bytes requested.
    std::size_t upstream_bytes;
    // Where it was allocated: a known_stack in a `located` build, and otherwise a return address.
    const void* site;
    // The number of the allocation, counted from 1, for reports. It may wrap around.
    std::uint32_t serial;
    // How many bytes after the block hold the guard pattern.
    std::uint16_t guard_bytes;
    std::uint8_t alignment_shift;
    bool quarantined : 1;
    // Whether it came from `fallback_` and not from the upstream.
    bool is_from_fallback : 1;
    // For the leak check at exit: whether a library still leads to the block, and whether the block
    // has been searched for pointers to others.
    bool is_reachable : 1;
    bool is_scanned : 1;
  };

  // Defined in debug_heap.cpp. The first acquires the mutex. The others need it held, or a heap
  // that no other thread can reach.
  void* allocate_recorded(request& wanted, const void* site) noexcept;
  upstream source_of(const record& block) const noexcept;
  bool take_from_upstream(request& wanted, record& block) noexcept;
  bool resize_upstream(record& block, resize_request& wanted) noexcept;
  bool make_room_for_record(request& wanted) noexcept;
  void free_records(record* buckets, std::size_t count) noexcept;
  record& live_record(const void* pointer) const noexcept;
  void release(record& block) noexcept;
  void add_to_quarantine(record& block) noexcept;
  void release_oldest_quarantined() noexcept;
  void repair() noexcept;

  // Defined in debug_patterns.cpp.
  static void fill_fresh(const record& block, std::size_t from) noexcept;
  static void fill_freed(const record& block) noexcept;
  void write_guard_bytes(record& block) noexcept;
  void check_size(const record& block, std::size_t bytes) noexcept;
  bool check_bytes(const record& block) noexcept;
  // Counts and reports an error, and aborts if the options say so. `pattern` is a message with four
  // figures: `first`, `second`, and the block's address and serial number.
  void report_error(const record& block, const char* pattern, std::size_t first,
                    std::size_t second) noexcept;

  // Defined in debug_holders.cpp. Call site_of() and list_holders() without the mutex.
  const void* site_of(const void* caller) noexcept;
  static const void* caller_at(const void* site) noexcept;
  // Prints the call sites that hold the most blocks. If `block_size` is not zero, it counts only
  // the blocks of that usable size, provided that there are any.
  void list_holders(std::size_t block_size, bool skips_reachable) const noexcept;

  // Defined in debug_leaks.cpp.
  std::size_t list_leaks(bool skips_reachable) const noexcept;
  void report_leaks_at_exit() noexcept;

  upstream source_;
  upstream record_source_;
  resource* fallback_ = nullptr;
  debug_options options_;
  failure_injector injector_;
  mutable heap_mutex<thread_safe> mutex_;
  // The block whose patterns are being rewritten, and so may disagree with its record. For
  // repair().
  const void* changing_block_ = nullptr;
  std::uint32_t serial_ = 0;
  std::size_t errors_ = 0;
  // The distinct stacks that have allocated.
  stack_table sites_{};
  atomic_cell<bool> has_listed_holders_{false};
  // The table starts inside the object, so that most programs never allocate one.
  std::array<record, 8192> initial_buckets_{};
  address_map<record> records_{initial_buckets_.data(), initial_buckets_.size()};
  // The addresses of the quarantined blocks, as a ring buffer. The oldest is at the start.
  std::array<void*, max_quarantine> quarantine_{};
  std::size_t quarantine_start_ = 0;
  std::size_t quarantine_size_ = 0;
};

}  // namespace detail
}  // namespace hardcap
