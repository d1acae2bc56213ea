// One pool as a heap.
#pragma once

#include <hardcap/block/pool_choice.hpp>
#include <hardcap/core/heap_resource.hpp>

namespace hardcap::detail {

template <class Policy>
constexpr capabilities pool_capabilities() noexcept {
  constexpr bool concurrent = cells_for<Policy>::concurrent;
  return {concurrent, concurrent && has_compare_exchange, true, true};
}

inline statistics pool_statistics(pool_counts counts, std::size_t blocks,
                                  std::size_t block_size) noexcept {
  statistics stats = from_counts(counts.allocations, counts.in_use);
  stats.peak_blocks_used = counts.peak;
  stats.bytes_in_use = counts.in_use * block_size;
  stats.peak_bytes_used = counts.peak * block_size;
  stats.capacity_bytes = blocks * block_size;
  stats.total_bytes = counts.allocations * block_size;
  stats.largest_free_block = counts.in_use < blocks ? block_size : 0;
  return stats;
}

inline void* handed_out(void* block, std::size_t bytes) noexcept {
  if (block != nullptr) marks::hand_out(block, bytes);
  return block;
}

template <std::size_t N, std::size_t S, class Policy>
class block_heap : public gated_heap<cells_for<Policy>> {
 public:
  static constexpr std::size_t alignment = natural_alignment(S);

  void* allocate_quickly(std::size_t bytes, std::size_t wanted_alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(bytes > S || !divides_alignment(wanted_alignment, alignment))) {
      return nullptr;
    }
    return handed_out(pool_.take_quickly(), bytes);
  }

  void* allocate(request& wanted) noexcept {
    if (!fits(wanted)) return nullptr;
    if (void* block = pool_.take()) return handed_out(block, wanted.bytes);
    return wanted.refuse(failure_reason::exhausted,
                         pool_for<N, S, Policy>::max_held_back == 0
                             ? "all % blocks of % bytes are in use. Raise N."
                             : "all % blocks of % bytes are in use or in threads' caches. Raise N.",
                         N, S);
  }

  void deallocate(void* pointer, std::size_t /*bytes*/, std::size_t /*alignment*/) noexcept {
    pool_.give_back(pointer);
  }

  std::size_t usable_size(const void* pointer) const noexcept {
    pool_.require_live(pointer);
    return S;
  }

  static bool resize(void* pointer, std::size_t /*old_bytes*/, request& wanted) noexcept {
    if (!fits(wanted)) return false;
    marks::resize(pointer, wanted.bytes, S);
    return true;
  }

  void set_name(std::string_view name) noexcept {
    heap_defaults::set_name(name);
    pool_.set_name(this->name());
  }

  static capabilities caps() noexcept { return pool_capabilities<Policy>(); }
  statistics stats() const noexcept { return pool_statistics(pool_.counts(), N, S); }
  const pool_for<N, S, Policy>& pool() const noexcept { return pool_; }

 private:
  static bool fits(request& wanted) noexcept {
    if (wanted.bytes > S) {
      wanted.refuse(failure_reason::too_large, "the block size is %. Raise S or add a size class.",
                    S);
      return false;
    }
    if (wanted.alignment > alignment) {
      wanted.refuse(failure_reason::over_aligned,
                    "it needs an alignment of %, and blocks have %. Make S a multiple of the "
                    "alignment, which can be at most 4096.",
                    wanted.alignment, alignment);
      return false;
    }
    return true;
  }

  pool_for<N, S, Policy> pool_;
};

}  // namespace hardcap::detail
