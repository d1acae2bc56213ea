// The memory of a pool, and the mapping between blocks and addresses.
#pragma once

#include <hardcap/core/aligned_bytes.hpp>
#include <hardcap/core/failure.hpp>
#include <hardcap/core/poison.hpp>

namespace hardcap::detail {

template <std::size_t N, std::size_t S>
class block_arena {
  static_assert(N >= 1, "hardcap: a pool needs at least one block (N >= 1)");
  static_assert(S >= 1, "hardcap: a block needs at least one byte (S >= 1)");
  static_assert(saturating_multiply(N, S) <= size_max / 4,
                "hardcap: N * S does not fit the address space");

 public:
  static constexpr std::size_t alignment = natural_alignment(S);

  // No page is touched until it is used.
  block_arena() noexcept { marks::poison(bytes_.data(), N * S); }
  block_arena(const block_arena&) = delete;
  block_arena& operator=(const block_arena&) = delete;
  ~block_arena() { marks::unpoison(bytes_.data(), N * S); }

  void set_name(const char* name) noexcept { name_ = name; }
  [[noreturn, gnu::cold, gnu::noinline]] void abort_as_free(const void* pointer) const noexcept {
    abort_on(misuse::double_free, pointer, name_);
  }

  bool owns(const void* pointer) const noexcept {
    return offset_from(bytes_.data(), pointer) < N * S;
  }

  void* address(std::size_t block) noexcept {
    void* pointer = bytes_.data() + block * S;
    if (pointer == nullptr) __builtin_unreachable();
    return pointer;
  }

  // Aborts unless `pointer` is the start of a block.
  std::size_t block_at(const void* pointer) const noexcept {
    const std::size_t offset = offset_from(bytes_.data(), pointer);
    std::size_t block = offset / S;
    if constexpr (is_power_of_two(S) && S > 1) {
      // Rotating brings any misplaced low bit to the top, so one comparison checks both.
      block |= offset << (std::numeric_limits<std::size_t>::digits - floor_log2(S));
      if (HARDCAP_DETAIL_UNLIKELY(block >= N)) reject(pointer);
    } else {
      if (HARDCAP_DETAIL_UNLIKELY(block >= N || block * S != offset)) reject(pointer);
    }
    return block;
  }

 private:
  [[noreturn, gnu::cold, gnu::noinline]] void reject(const void* pointer) const noexcept {
    abort_on(owns(pointer) ? misuse::interior_pointer : misuse::foreign_pointer, pointer, name_);
  }

  const char* name_ = nullptr;
  aligned_bytes<N * S, alignment> bytes_;
};

}  // namespace hardcap::detail
