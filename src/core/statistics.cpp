// Printing and adding up statistics.
#include <hardcap/core/statistics.hpp>

#include <algorithm>

namespace hardcap::detail {

text describe(const statistics& stats) noexcept {
  text line;
  line << stats.alloc_count << " allocations, " << stats.dealloc_count << " frees, "
       << stats.failure_count << " failures, " << stats.violation_count << " violations; "
       << stats.blocks_in_use << " blocks in use (peak " << stats.peak_blocks_used << "); "
       << stats.bytes_in_use << " bytes in use (peak " << stats.peak_bytes_used << ")";
  if (stats.capacity_bytes != 0) {
    line << " of " << stats.capacity_bytes << ", largest free block " << stats.largest_free_block;
  }
  if (stats.largest_request != 0) {
    line << "; " << stats.total_bytes << " bytes handed out, " << stats.rounding_bytes
         << " lost to rounding, largest request " << stats.largest_request;
  }
  if (stats.waived_count != 0) line << "; " << stats.waived_count << " waived";
  return line;
}

void accumulate(statistics& total, const statistics& part) noexcept {
  total.alloc_count += part.alloc_count;
  total.dealloc_count += part.dealloc_count;
  total.failure_count += part.failure_count;
  total.violation_count += part.violation_count;
  total.waived_count += part.waived_count;
  total.blocks_in_use += part.blocks_in_use;
  total.peak_blocks_used += part.peak_blocks_used;
  total.bytes_in_use += part.bytes_in_use;
  total.peak_bytes_used += part.peak_bytes_used;
  total.capacity_bytes += part.capacity_bytes;
  total.total_bytes += part.total_bytes;
  total.rounding_bytes += part.rounding_bytes;
  total.largest_request = std::max(total.largest_request, part.largest_request);
  total.largest_free_block = std::max(total.largest_free_block, part.largest_free_block);
}

}  // namespace hardcap::detail
