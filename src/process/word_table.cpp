// Implements word_table. A thread claims an entry with a compare-exchange on its key, from zero.
#include <hardcap/base/config.hpp>

#if HARDCAP_DETAIL_THREAD_TABLE

#include <hardcap/process/word_table.hpp>

#include <utility>

#include <hardcap/platform/system.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

// Acquire on a key pairs with the release in erase(), so that the entry's previous user is done
// with it. Acquire on the link pairs with the release in overflow_table().
word_table::entry* word_table::find(std::size_t bucket, std::uintptr_t key) noexcept {
  for (word_table* table = this; table != nullptr;
       table = table->overflow_.load(std::memory_order_acquire)) {
    for (entry& each : table->buckets_[bucket].entries) {
      if (each.key.load(std::memory_order_acquire) == key) return &each;
    }
  }
  return nullptr;
}

word_table::entry& word_table::find_or_add(std::size_t bucket, std::uintptr_t key) noexcept {
  if (entry* found = find(bucket, key)) return *found;
  // The count goes up first, so that a signal handler never finds an entry in a bucket that looks
  // empty.
  buckets_[bucket].used.fetch_add(1, std::memory_order_relaxed);
  for (word_table* table = this;; table = &table->overflow_table()) {
    for (entry& each : table->buckets_[bucket].entries) {
      std::uintptr_t seen = each.key.load(std::memory_order_acquire);
      if (seen == 0 && each.key.compare_exchange_strong(seen, key, std::memory_order_acq_rel)) {
        return each;
      }
      if (seen != key) continue;
      buckets_[bucket].used.fetch_sub(1, std::memory_order_relaxed);
      return each;
    }
  }
}

void word_table::erase(std::size_t bucket, entry& erased) noexcept {
  erased.value.store(0, std::memory_order_relaxed);
  erased.owner_id.store(0, std::memory_order_relaxed);
  erased.key.store(0, std::memory_order_release);
  buckets_[bucket].used.fetch_sub(1, std::memory_order_release);
}

// Relaxed: the caller guarantees that no thread is using the entries to be erased.
void word_table::erase_if(bool (*is_unwanted)(const entry& each) noexcept) noexcept {
  for (std::size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    for (word_table* table = this; table != nullptr && !is_empty(bucket);
         table = table->overflow_.load(std::memory_order_acquire)) {
      for (entry& each : table->buckets_[bucket].entries) {
        if (each.key.load(std::memory_order_relaxed) != 0 && is_unwanted(each)) erase(bucket, each);
      }
    }
  }
}

word_table& word_table::overflow_table() noexcept {
  word_table* linked = overflow_.load(std::memory_order_acquire);
  if (linked != nullptr) return *linked;
  auto* fresh = static_cast<word_table*>(map_zeroed(sizeof(word_table)));
  if (fresh == nullptr)
    abort_with(wording("E82", "there is no memory to keep track of so many scopes."));
  // If another thread has linked a table meanwhile, ours goes at the end of the chain, for later
  // use.
  for (word_table* last = this; !last->overflow_.compare_exchange_strong(linked, fresh);)
    last = std::exchange(linked, nullptr);
  return *overflow_;
}

}  // namespace hardcap::detail

#endif
