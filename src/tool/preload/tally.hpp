// Keeps a record's sizes, peaks and timeline up to date. The caller holds the process lock.
#pragma once

#include "tool/size/record.hpp"

namespace hardcap::tool {

class tally {
 public:
  void start(record& target) noexcept;
  void add(std::size_t bytes, std::size_t alignment, std::uint64_t also_in_buddy) noexcept;
  // Returns what the block took in a buddy heap.
  std::uint64_t remove(std::size_t bytes, std::size_t alignment) noexcept;

 private:
  std::size_t position_of(std::size_t block_size) noexcept;
  void insert_bucket(std::size_t position, std::size_t block_size) noexcept;
  void settle_peaks() noexcept;
  void change_live_bytes(std::uint64_t bytes) noexcept;

  record* record_ = nullptr;
  std::uint64_t start_time_ = 0;
  // One more than each bucket's position in the record; zero if it is not in use.
  std::array<std::uint16_t, bucket_count> positions_{};
  // Block counts that the peaks are known to cover, and the buckets that have since passed theirs.
  std::array<std::int32_t, bucket_count> covered_{};
  std::size_t uncovered_begin_ = 0;
  std::size_t uncovered_end_ = 0;
};

}  // namespace hardcap::tool
