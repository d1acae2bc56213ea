// A lock-free map from words to words. All-zero bytes are an empty one.
#pragma once

#include <array>
#include <atomic>

#include <hardcap/base/bits.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

// A key is not zero, and always comes with the same `row`, below identity_hashes.
class word_table {
 public:
  struct entry {
    std::atomic<std::uintptr_t> key;
    std::atomic<std::uintptr_t> value;
    // Free for the user of the table.
    std::atomic<int> stamp;
  };

  // Relaxed: it is only asked on behalf of keys that the caller added itself.
  bool is_empty(std::size_t row) const noexcept {
    return count_of(row).load(std::memory_order_relaxed) == 0;
  }
  const std::atomic<unsigned>& count_of(std::size_t row) const noexcept { return rows_[row].used; }

  // From now on is_empty() is false for every row.
  void seem_occupied() noexcept {
    for (entry_row& each : rows_) each.used.fetch_add(1, std::memory_order_relaxed);
  }

  entry* find(std::size_t row, std::uintptr_t key) noexcept;
  // A new entry's value is zero. Racing calls for one key agree, provided that none is erased.
  // A full row continues in a further table, which is mapped then and kept for good.
  entry& find_or_add(std::size_t row, std::uintptr_t key) noexcept;
  void erase(std::size_t row, entry& erased) noexcept;
  void erase_if(bool (*is_unwanted)(const entry& each) noexcept) noexcept;

 private:
  struct alignas(cache_line) entry_row {
    // Counts the further tables' entries too.
    std::atomic<unsigned> used;
    std::array<entry, 7> entries;
  };

  word_table& further_table() noexcept;

  std::array<entry_row, identity_hashes> rows_;
  std::atomic<word_table*> further_;
};

}  // namespace hardcap::detail
