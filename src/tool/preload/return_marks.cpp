// Compiled so that it uses only the general registers.
#include "return_marks.hpp"

#include <hardcap/base/bits.hpp>

namespace hardcap::tool {

extern "C" {
[[gnu::used]] std::array<return_mark, HARDCAP_DETAIL_MARK_COUNT> hardcap_marks{};
}

namespace {

std::atomic<bool>* has_lost_marks = nullptr;
std::uintptr_t claimed_frame_bytes = 0;

// On AArch64, libgcc finds a signal's context by the address of the frame beneath, which must be
// true.
bool ends_a_handler([[maybe_unused]] std::uintptr_t return_address) noexcept {
#if defined(__aarch64__)
  constexpr std::uint32_t asks_for_sigreturn = 0xD280'1168;  // mov x8, 139
  return *detail::pointer_at<const std::uint32_t>(return_address) == asks_for_sigreturn;
#else
  return false;
#endif
}

// Two threads may each take an entry for one pair, which does no harm.
bool take_or_share(return_mark& mark, std::uintptr_t replaced, std::uintptr_t exit_end) noexcept {
  std::uintptr_t seen = mark.replaced.load(std::memory_order_relaxed);
  if (seen == 0 &&
      mark.replaced.compare_exchange_strong(seen, replaced, std::memory_order_relaxed)) {
    const return_mark* earlier = mark_at(replaced);
    const std::uintptr_t real_address =
        earlier != nullptr ? earlier->real_address.load(std::memory_order_relaxed) : replaced;
    mark.real_address.store(real_address, std::memory_order_relaxed);
    mark.frame_bytes.store(ends_a_handler(real_address) ? 0 : claimed_frame_bytes,
                           std::memory_order_relaxed);
    mark.exit_end.store(exit_end, std::memory_order_release);
    return true;
  }
  return seen == replaced && mark.exit_end.load(std::memory_order_acquire) == exit_end;
}

// An endless chain must not use up the table.
bool has_place_in_chain(std::uintptr_t return_address, std::uintptr_t exit_end) noexcept {
  constexpr int longest_chain = 4;
  int length = 0;
  for (const return_mark* mark = mark_at(return_address); mark != nullptr;
       mark = mark_at(mark->replaced.load(std::memory_order_relaxed))) {
    if (++length == longest_chain || mark->exit_end.load(std::memory_order_relaxed) == exit_end)
      return false;
  }
  return true;
}

}  // namespace

void prepare_marks(std::atomic<bool>& has_lost, bool is_for_libunwind) noexcept {
  has_lost_marks = &has_lost;
  claimed_frame_bytes = is_for_libunwind ? 0 : 8;
}

[[gnu::used]] void hardcap_mark_return(const function_exit* exit, std::uintptr_t* return_address,
                                       std::uintptr_t target) noexcept {
  constexpr std::size_t longest_search = 256;
  const auto& own = exit->own_code;
  const bool stays = (own[0] <= target && target < own[1]) || (own[2] <= target && target < own[3]);
  if (stays || *return_address == 0 || !has_place_in_chain(*return_address, exit->end)) return;
  const std::uintptr_t hash = (*return_address * 31 + exit->end) * 0x9E3779B97F4A7C15U >> 40U;
  for (std::size_t step = 0; step < longest_search; ++step) {
    const std::size_t position = (hash + step) % hardcap_marks.size();
    if (!take_or_share(hardcap_marks[position], *return_address, exit->end)) continue;
    *return_address = address_of_mark(position);
    return;
  }
  // Relaxed: it publishes no other data.
  has_lost_marks->store(true, std::memory_order_relaxed);
}

}  // namespace hardcap::tool
