// This file is compiled to use only the general registers; see hardcap_hook_return(). The table is
// a lock-free hash table with linear probing.
#include "return_trampolines.hpp"

#include <hardcap/base/bits.hpp>

namespace hardcap::tool {

extern "C" {
[[gnu::used]] std::array<trampoline_entry, HARDCAP_DETAIL_TRAMPOLINE_COUNT>
    hardcap_trampoline_table{};
}

namespace {

std::atomic<bool>* table_full_flag = nullptr;
std::uintptr_t claimed_frame_bytes = 0;

// Whether this is the return address of a signal handler on AArch64. There libgcc finds the
// signal's saved context from the CFA of the frame beneath, so a trampoline must not claim a frame.
bool is_signal_return([[maybe_unused]] std::uintptr_t return_address) noexcept {
#if defined(__aarch64__)
  constexpr std::uint32_t asks_for_sigreturn = 0xD280'1168;  // mov x8, 139
  return *detail::pointer_at<const std::uint32_t>(return_address) == asks_for_sigreturn;
#else
  return false;
#endif
}

// Claims the entry for this pair if it is free. Returns true if the entry now stands for the pair.
// A thread that finds an entry half written moves on, so a pair may get two, which does no harm.
bool claim_or_share(trampoline_entry& entry, std::uintptr_t replaced,
                    std::uintptr_t exit_end) noexcept {
  std::uintptr_t seen = entry.replaced.load(std::memory_order_relaxed);
  if (seen == 0 &&
      entry.replaced.compare_exchange_strong(seen, replaced, std::memory_order_relaxed)) {
    const trampoline_entry* earlier = trampoline_at(replaced);
    const std::uintptr_t real_address =
        earlier != nullptr ? earlier->real_address.load(std::memory_order_relaxed) : replaced;
    entry.real_address.store(real_address, std::memory_order_relaxed);
    entry.frame_bytes.store(is_signal_return(real_address) ? 0 : claimed_frame_bytes,
                            std::memory_order_relaxed);
    entry.exit_end.store(exit_end, std::memory_order_release);
    return true;
  }
  return seen == replaced && entry.exit_end.load(std::memory_order_acquire) == exit_end;
}

// Whether the chain of trampolines at `return_address` may get one more, for this exit. It may not
// if it has that exit already or is too long, since an endless chain of tail calls would otherwise
// use up the table.
bool may_extend_chain(std::uintptr_t return_address, std::uintptr_t exit_end) noexcept {
  constexpr int longest_chain = 4;
  int length = 0;
  for (const trampoline_entry* entry = trampoline_at(return_address); entry != nullptr;
       entry = trampoline_at(entry->replaced.load(std::memory_order_relaxed))) {
    if (++length == longest_chain || entry->exit_end.load(std::memory_order_relaxed) == exit_end)
      return false;
  }
  return true;
}

}  // namespace

void prepare_trampolines(std::atomic<bool>& table_full, bool is_for_libunwind) noexcept {
  table_full_flag = &table_full;
  claimed_frame_bytes = is_for_libunwind ? 0 : 8;
}

[[gnu::used]] void hardcap_hook_return(const function_exit* exit, std::uintptr_t* return_address,
                                       std::uintptr_t target) noexcept {
  constexpr std::size_t longest_search = 256;
  const auto& own = exit->own_code;
  const bool stays = (own[0] <= target && target < own[1]) || (own[2] <= target && target < own[3]);
  if (stays || *return_address == 0 || !may_extend_chain(*return_address, exit->end)) return;
  const std::uintptr_t hash = (*return_address * 31 + exit->end) * 0x9E3779B97F4A7C15U >> 40U;
  for (std::size_t step = 0; step < longest_search; ++step) {
    const std::size_t position = (hash + step) % hardcap_trampoline_table.size();
    if (!claim_or_share(hardcap_trampoline_table[position], *return_address, exit->end)) continue;
    *return_address = address_of_trampoline(position);
    return;
  }
  // Relaxed: it publishes no other data.
  table_full_flag->store(true, std::memory_order_relaxed);
}

}  // namespace hardcap::tool
