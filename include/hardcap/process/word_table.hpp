// A lock-free hash table from machine words to machine words. It holds the thread variables, so it
// must work inside `new`, in a signal handler and before any constructor has run.
//
// The table has a fixed number of buckets with seven entries each. A bucket that is full continues
// in the same bucket of an overflow table, which is mapped on demand and never freed. A table of
// all zero bytes is empty.
#pragma once

#include <array>
#include <atomic>

#include <hardcap/base/bits.hpp>
#include <hardcap/platform/thread_identity.hpp>

namespace hardcap::detail {

// The caller does the hashing: it passes a `bucket` below identity_hashes, always the same one for
// a given key. Keys must not be zero, which marks an unused entry.
class word_table {
 public:
  struct entry {
    std::atomic<std::uintptr_t> key;
    std::atomic<std::uintptr_t> value;
    // The table only resets this field. Thread variables keep their thread's kernel id in it.
    std::atomic<int> owner_id;
  };

  // Relaxed: a caller only uses the answer to look for keys that it added itself.
  bool is_empty(std::size_t bucket) const noexcept {
    return entry_count(bucket).load(std::memory_order_relaxed) == 0;
  }
  // Returns the counter that is_empty() reads, for a caller that wants to keep its address.
  const std::atomic<unsigned>& entry_count(std::size_t bucket) const noexcept {
    return buckets_[bucket].used;
  }

  // Makes is_empty() false for every bucket from now on. The recorder uses this to turn off the
  // global heap's fast path.
  void mark_all_buckets_used() noexcept {
    for (entry_bucket& each : buckets_) each.used.fetch_add(1, std::memory_order_relaxed);
  }

  // Returns null if the key is not there.
  entry* find(std::size_t bucket, std::uintptr_t key) noexcept;
  // Returns the key's entry, and adds it with the value zero if it is missing. Concurrent calls for
  // one key get the same entry, provided that no entry is erased meanwhile. Aborts if an overflow
  // table is needed and cannot be mapped.
  entry& find_or_add(std::size_t bucket, std::uintptr_t key) noexcept;
  void erase(std::size_t bucket, entry& erased) noexcept;
  void erase_if(bool (*is_unwanted)(const entry& each) noexcept) noexcept;

 private:
  struct alignas(cache_line) entry_bucket {
    // The number of entries in use. In the first table it includes those of the overflow tables.
    std::atomic<unsigned> used;
    std::array<entry, 7> entries;
  };

  // Returns the next table in the chain, and maps it if there is none.
  word_table& overflow_table() noexcept;

  std::array<entry_bucket, identity_hashes> buckets_;
  std::atomic<word_table*> overflow_;
};

}  // namespace hardcap::detail
