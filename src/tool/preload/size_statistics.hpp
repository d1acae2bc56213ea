// Keeps the statistics of `hardcap size` up to date: the live blocks in each bucket of sizes, their
// peaks, and the live bytes over time. size/record.hpp has their layout.
//
// The command chooses the size classes afterwards, so it needs the peak number of live blocks for
// every range of buckets. Updating all those ranges at each allocation would take time quadratic in
// the number of buckets. So the update is lazy: an allocation only marks its bucket as dirty, and
// the peaks are raised at the next free, just before a count falls.
#pragma once

#include "tool/size/record.hpp"

namespace hardcap::tool {

// The caller holds the recorder mutex.
class size_statistics {
 public:
  // Begins to write into `target`, which is all zeros.
  void start(record& target) noexcept;
  // Counts a new live block. `extra_buddy_bytes` is what else a buddy heap would hold at this
  // moment, namely the old block of a realloc.
  void add(std::size_t bytes, std::size_t alignment, std::uint64_t extra_buddy_bytes) noexcept;
  // Counts a block as freed. Returns the bytes that it would take in a buddy heap.
  std::uint64_t remove(std::size_t bytes, std::size_t alignment) noexcept;

 private:
  // The record lists only the buckets in use, in order of size. This returns the position of a
  // size's bucket in that list, and inserts the bucket if it is new.
  std::size_t position_of(std::size_t block_size) noexcept;
  void insert_bucket(std::size_t position, std::size_t block_size) noexcept;
  // Raises the peak of each range that includes a dirty bucket.
  void flush_peaks() noexcept;
  // Sets the live bytes, and updates their peak and their timeline.
  void change_live_bytes(std::uint64_t bytes) noexcept;

  record* record_ = nullptr;
  std::uint64_t start_time_ = 0;
  // Indexed by bucket_of(): the bucket's position in the record plus one, or zero if it is not in
  // use.
  std::array<std::uint16_t, bucket_count> positions_{};
  // Indexed by position: the block counts when the peaks were last raised. No range can have a new
  // peak until some bucket exceeds its count here, which makes that bucket dirty.
  std::array<std::int32_t, bucket_count> counts_at_flush_{};
  // The range of positions that includes all dirty buckets. The end is zero if there are none.
  std::size_t dirty_begin_ = 0;
  std::size_t dirty_end_ = 0;
};

}  // namespace hardcap::tool
