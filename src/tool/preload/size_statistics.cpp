#include "size_statistics.hpp"

#include <hardcap/base/config.hpp>

namespace hardcap::tool {
namespace {

std::uint64_t microseconds_now() noexcept { return nanoseconds_now() / 1000; }

std::uint64_t buddy_size_of(std::size_t block_size) noexcept {
  return std::uint64_t{1} << detail::ceil_log2(block_size);
}

// Moves the values from `position` on up by one place. The element at `position` keeps its value.
template <class Array>
void open_gap(Array& values, std::size_t position, std::size_t used) noexcept {
  std::copy_backward(values.data() + position, values.data() + used, values.data() + used + 1);
}

}  // namespace

void size_statistics::start(record& target) noexcept {
  *this = {};
  record_ = &target;
  start_time_ = microseconds_now();
  target.microseconds_per_sample = 1;
}

void size_statistics::add(std::size_t bytes, std::size_t alignment,
                          std::uint64_t extra_buddy_bytes) noexcept {
  live_state& live = record_->live;
  const std::size_t block_size = block_size_for(bytes, alignment);
  const std::size_t position = position_of(block_size);
  live.buckets[position].include({block_size, block_size, alignment, 1, 0});
  live.bucket_bytes[position] += bytes;
  if (++live.blocks[position] > counts_at_flush_[position]) {
    dirty_begin_ = dirty_end_ == 0 ? position : std::min(dirty_begin_, position);
    dirty_end_ = std::max(dirty_end_, position + 1);
  }
  live.buddy_bytes += buddy_size_of(block_size);
  record_->peak_buddy_bytes =
      std::max(record_->peak_buddy_bytes, live.buddy_bytes + extra_buddy_bytes);
  change_live_bytes(live.bytes + bytes);
}

std::uint64_t size_statistics::remove(std::size_t bytes, std::size_t alignment) noexcept {
  // Counts are about to fall, so any new peak must be recorded now.
  flush_peaks();
  note_shares_if_at_peak(*record_);
  live_state& live = record_->live;
  const std::size_t block_size = block_size_for(bytes, alignment);
  const std::size_t position = position_of(block_size);
  --live.blocks[position];
  live.bucket_bytes[position] -= bytes;
  live.buddy_bytes -= buddy_size_of(block_size);
  change_live_bytes(live.bytes - bytes);
  return buddy_size_of(block_size);
}

void size_statistics::flush_peaks() noexcept {
  if (dirty_end_ == 0) return;
  raise_peaks(record_->peaks, record_->live, dirty_begin_, dirty_end_ - 1);
  std::copy_n(record_->live.blocks.begin(), record_->live.used_buckets, counts_at_flush_.begin());
  dirty_end_ = 0;
}

std::size_t size_statistics::position_of(std::size_t block_size) noexcept {
  const std::size_t bucket_index = bucket_of(block_size);
  if (positions_[bucket_index] == 0) {
    insert_bucket(*std::max_element(positions_.data(), positions_.data() + bucket_index + 1),
                  block_size);
  }
  return positions_[bucket_index] - 1U;
}

// The new bucket has always been empty, so each range that includes it starts with the peak of the
// same range without it.
void size_statistics::insert_bucket(std::size_t position, std::size_t block_size) noexcept {
  flush_peaks();
  // If the process dies in here, the flag stays set and tells the command of the half-made change.
  const std::uint32_t flags = record_->flags;
  record_->flags |= record::is_being_rearranged;
  detail::compiler_barrier();
  live_state& live = record_->live;
  range_peaks& peaks = record_->peaks;
  const std::size_t used = live.used_buckets++;
  open_gap(peaks, position, used);
  for (std::size_t first = 0; first <= used; ++first) {
    open_gap(peaks[first], position, used);
    peaks[first][position] = first < position ? peaks[first][position - 1] : 0;
  }
  open_gap(live.buckets, position, used);
  open_gap(live.blocks, position, used);
  open_gap(live.bucket_bytes, position, used);
  open_gap(counts_at_flush_, position, used);
  live.buckets[position] = {block_size, block_size, least_alignment, 0, 0};
  live.bucket_bytes[position] = 0;
  live.blocks[position] = counts_at_flush_[position] = 0;
  for (std::size_t at = 0; at <= used; ++at)
    positions_[bucket_of(live.buckets[at].smallest)] = static_cast<std::uint16_t>(at + 1);
  detail::compiler_barrier();
  record_->flags = flags;
}

void size_statistics::change_live_bytes(std::uint64_t bytes) noexcept {
  auto& samples = record_->samples;
  std::size_t& count = record_->sample_count;
  const std::uint64_t elapsed = microseconds_now() - start_time_;
  while (count * record_->microseconds_per_sample <= elapsed) {
    if (count < samples.size()) {
      samples[count++] = record_->live.bytes;
      continue;
    }
    // The timeline is full, so halve its resolution.
    count /= 2;
    for (std::size_t at = 0; at < count; ++at) {
      samples[at] = std::max(samples[2 * at], samples[2 * at + 1]);
    }
    record_->microseconds_per_sample *= 2;
  }
  record_->live.bytes = bytes;
  record_->peak_bytes = std::max(record_->peak_bytes, bytes);
  samples[count - 1] = std::max(samples[count - 1], bytes);
}

}  // namespace hardcap::tool
