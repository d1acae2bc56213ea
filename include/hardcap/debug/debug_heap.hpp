// Watches the blocks of another resource. Its records lie outside the blocks, so a pool serves the
// same sizes with it as without.
#pragma once

#include <hardcap/debug/address_map.hpp>
#include <hardcap/debug/injection.hpp>
#include <hardcap/guard/metered_heap.hpp>
#include <hardcap/guard/upstream.hpp>
#include <hardcap/heap/mutex.hpp>
#include <hardcap/report/stack_table.hpp>

namespace hardcap {

struct debug_options {
  /// How many freed blocks are held back and watched for writes, at most 1,024.
  std::size_t quarantine_blocks = 0;
  /// Asked for after each block to show overruns, if the upstream can serve the larger size. Room
  /// that a block has to spare is watched in any case.
  std::size_t guard_bytes = 16;
  /// If false, an overrun, a write after free or a wrong size is reported and counted only.
  bool abort_on_error = true;
  /// Read HARDCAP_FAIL_AFTER, HARDCAP_FAIL_RATE, HARDCAP_FAIL_SEED and HARDCAP_ABORT_ON_OOM.
  bool read_environment = false;
  /// Where records go once 6,144 blocks are live. Null means the upstream.
  std::pmr::memory_resource* overflow_records = nullptr;
};

namespace detail {

class HARDCAP_DETAIL_DESCRIBED debug_heap : public metered_heap {
 public:
  static constexpr std::size_t max_quarantine = 1024;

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

  // The quarantine changes where blocks lie. From now on, `spare` serves a request that the
  // upstream refuses only because of where its blocks lie.
  void make_up_for_bad_luck(resource& spare) noexcept { spare_ = &spare; }

  bool check(const void* caller = nullptr) noexcept;
  std::size_t report_leaks() const noexcept;
  std::size_t error_count() const noexcept;
  failure_injector& injector() noexcept { return injector_; }
  const failure_injector& injector() const noexcept { return injector_; }

 private:
  class held_mutex;
  class library_reach;

  struct record {
    void* address;
    std::size_t bytes;
    // What the upstream was asked for.
    std::size_t upstream_bytes;
    // The known_stack that allocated it in a `located` build, and otherwise only the caller.
    const void* site;
    // The low bits of the allocation's number, counted from 1.
    std::uint32_t serial;
    std::uint16_t guard_bytes;
    std::uint8_t alignment_shift;
    bool quarantined : 1;
    bool is_spare : 1;
    // Whether a library holds the block, and whether what it points to has been looked at.
    bool is_reached : 1;
    bool is_scanned : 1;
  };

  // debug_heap.cpp
  void* allocate_recorded(request& wanted, const void* site) noexcept;
  upstream source_of(const record& block) const noexcept;
  bool take_from_upstream(request& wanted, record& block) noexcept;
  bool resize_upstream(record& block, resize_request& wanted) noexcept;
  bool make_room_for_record(request& wanted) noexcept;
  void free_records(record* slots, std::size_t count) noexcept;
  record& live_record(const void* pointer) const noexcept;
  void release(record& block) noexcept;
  void add_to_quarantine(record& block) noexcept;
  void release_oldest_quarantined() noexcept;
  void repair() noexcept;

  // debug_patterns.cpp
  static void fill_fresh(const record& block, std::size_t from) noexcept;
  static void fill_freed(const record& block) noexcept;
  void place_guard(record& block) noexcept;
  void check_size(const record& block, std::size_t bytes) noexcept;
  bool check_bytes(const record& block) noexcept;
  // The pattern also takes the address and the number of the block.
  void complain(const record& block, const char* pattern, std::size_t first,
                std::size_t second) noexcept;

  // debug_holders.cpp. The first and the last are called without the mutex. `block_size` is zero
  // for all blocks.
  const void* site_of(const void* caller) noexcept;
  static const void* caller_at(const void* site) noexcept;
  void list_holders(std::size_t block_size, bool spares_libraries) const noexcept;

  // debug_leaks.cpp
  std::size_t list_leaks(bool spares_libraries) const noexcept;
  void report_leaks_at_exit() noexcept;

  upstream source_;
  upstream record_source_;
  resource* spare_ = nullptr;
  debug_options options_;
  failure_injector injector_;
  mutable heap_mutex<thread_safe> mutex_;
  // The block whose patterns are being changed.
  const void* unsettled_ = nullptr;
  std::uint32_t serial_ = 0;
  std::size_t errors_ = 0;
  stack_table sites_{};
  atomic_cell<bool> has_listed_holders_{false};
  std::array<record, 8192> first_records_{};
  address_map<record> records_{first_records_.data(), first_records_.size()};
  // A ring, oldest first.
  std::array<void*, max_quarantine> quarantine_{};
  std::size_t quarantine_start_ = 0;
  std::size_t quarantine_size_ = 0;
};

}  // namespace detail
}  // namespace hardcap
