// Compiled with -mgeneral-regs-only.
#include "return_marks.hpp"

namespace hardcap::tool {

extern "C" {
[[gnu::used]] std::array<return_mark, HARDCAP_DETAIL_MARK_COUNT> hardcap_marks{};
}

namespace {

std::atomic<bool>* has_lost_marks = nullptr;

// Two threads may each take an entry for one pair, which does no harm.
bool take_or_share(return_mark& mark, std::uintptr_t real_address,
                   std::uintptr_t exit_end) noexcept {
  std::uintptr_t seen = mark.real_address.load(std::memory_order_relaxed);
  if (seen == 0 &&
      mark.real_address.compare_exchange_strong(seen, real_address, std::memory_order_relaxed)) {
    mark.exit_end.store(exit_end, std::memory_order_relaxed);
    return true;
  }
  return seen == real_address && mark.exit_end.load(std::memory_order_relaxed) == exit_end;
}

}  // namespace

void set_flag_for_lost_marks(std::atomic<bool>& flag) noexcept { has_lost_marks = &flag; }

[[gnu::used]] void hardcap_mark_return(const function_exit* exit, std::uintptr_t* return_address,
                                       std::uintptr_t target) noexcept {
  constexpr std::size_t longest_search = 256;
  const auto& home = exit->home;
  const bool stays =
      (home[0] <= target && target < home[1]) || (home[2] <= target && target < home[3]);
  if (stays || *return_address == 0 || mark_at(*return_address) != nullptr) return;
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
