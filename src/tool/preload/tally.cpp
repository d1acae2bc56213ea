#include "tally.hpp"

#include <hardcap/base/config.hpp>

namespace hardcap::tool {
namespace {

std::uint64_t microseconds_now() noexcept { return nanoseconds_now() / 1000; }

std::uint64_t in_buddy(std::size_t block_size) noexcept {
  return std::uint64_t{1} << detail::ceil_log2(block_size);
}

// Opens a gap at `position`, which keeps its old value.
template <class Array>
void open_gap(Array& values, std::size_t position, std::size_t used) noexcept {
  std::copy_backward(values.data() + position, values.data() + used, values.data() + used + 1);
}

}  // namespace

void tally::start(record& target) noexcept {
  *this = {};
  record_ = &target;
  start_time_ = microseconds_now();
  target.microseconds_per_sample = 1;
}

void tally::add(std::size_t bytes, std::size_t alignment, std::uint64_t also_in_buddy) noexcept {
  live_state& live = record_->live;
  const std::size_t block_size = block_size_for(bytes, alignment);
  const std::size_t position = position_of(block_size);
  live.buckets[position].include({block_size, block_size, alignment, 1, 0});
  live.bucket_bytes[position] += bytes;
  if (++live.blocks[position] > covered_[position]) {
    uncovered_begin_ = uncovered_end_ == 0 ? position : std::min(uncovered_begin_, position);
    uncovered_end_ = std::max(uncovered_end_, position + 1);
  }
  live.buddy_bytes += in_buddy(block_size);
  record_->peak_buddy_bytes = std::max(record_->peak_buddy_bytes, live.buddy_bytes + also_in_buddy);
  change_live_bytes(live.bytes + bytes);
}

std::uint64_t tally::remove(std::size_t bytes, std::size_t alignment) noexcept {
  // A peak can only be lost by a free, so a run of allocations costs one update.
  settle_peaks();
  note_shares_if_at_peak(*record_);
  live_state& live = record_->live;
  const std::size_t block_size = block_size_for(bytes, alignment);
  const std::size_t position = position_of(block_size);
  --live.blocks[position];
  live.bucket_bytes[position] -= bytes;
  live.buddy_bytes -= in_buddy(block_size);
  change_live_bytes(live.bytes - bytes);
  return in_buddy(block_size);
}

void tally::settle_peaks() noexcept {
  if (uncovered_end_ == 0) return;
  raise_peaks(record_->peaks, record_->live, uncovered_begin_, uncovered_end_ - 1);
  std::copy_n(record_->live.blocks.begin(), record_->live.used_buckets, covered_.begin());
  uncovered_end_ = 0;
}

std::size_t tally::position_of(std::size_t block_size) noexcept {
  const std::size_t cell = bucket_of(block_size);
  if (positions_[cell] == 0) {
    insert_bucket(*std::max_element(positions_.data(), positions_.data() + cell + 1), block_size);
  }
  return positions_[cell] - 1U;
}

// The new bucket has been empty so far, so each range with it has the peak of that range without.
void tally::insert_bucket(std::size_t position, std::size_t block_size) noexcept {
  settle_peaks();
  // Stays set if the process dies in here.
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
  open_gap(covered_, position, used);
  live.buckets[position] = {block_size, block_size, least_alignment, 0, 0};
  live.bucket_bytes[position] = 0;
  live.blocks[position] = covered_[position] = 0;
  for (std::size_t at = 0; at <= used; ++at)
    positions_[bucket_of(live.buckets[at].smallest)] = static_cast<std::uint16_t>(at + 1);
  detail::compiler_barrier();
  record_->flags = flags;
}

void tally::change_live_bytes(std::uint64_t bytes) noexcept {
  auto& samples = record_->samples;
  std::size_t& count = record_->sample_count;
  const std::uint64_t elapsed = microseconds_now() - start_time_;
  while (count * record_->microseconds_per_sample <= elapsed) {
    if (count < samples.size()) {
      samples[count++] = record_->live.bytes;
      continue;
    }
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
