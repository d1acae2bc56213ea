// A hash table from addresses to records, for code that must not allocate: the caller provides the
// array of buckets. It uses open addressing with linear probing.
//
// The table also has to survive a fork by another thread, which leaves the child with a change cut
// short at any instruction. So every change stores a record's address last, and a bucket that is
// being overwritten holds a tombstone meanwhile. What the child can then find is a tombstone or a
// record that appears twice. repair() removes those, and no other record is lost.
#pragma once

#include <utility>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// `Record` is a trivial type with a member `void* address`, which is null in an empty bucket.
template <class Record>
class address_map {
 public:
  address_map() = default;
  // `count` must be a power of two, and all the buckets must be empty.
  address_map(Record* buckets, std::size_t count) noexcept : buckets_{buckets}, count_{count} {}

  std::size_t size() const noexcept { return size_; }
  std::size_t bucket_count() const noexcept { return count_; }
  Record* buckets() const noexcept { return buckets_; }
  // Whether the table has reached its load limit, and must move to more buckets before an insert.
  bool is_full() const noexcept { return size_ >= count_ / 4 * 3; }

  Record* find(const void* address) const noexcept {
    if (size_ == 0) return nullptr;
    Record& bucket = bucket_for(address);
    return bucket.address != nullptr ? &bucket : nullptr;
  }

  // The table must not be full, and must not hold the address already.
  void insert(const Record& record) noexcept {
    fill(bucket_for(record.address), record, nullptr);
    ++size_;
  }

  // Removes a record by backward shifting: later records of the same probe sequence move back into
  // the hole, so that no tombstone remains. This invalidates pointers to other records.
  void erase(Record& record) noexcept {
    auto hole = static_cast<std::size_t>(&record - buckets_);
    set_address(buckets_[hole], tombstone());
    for (std::size_t at = wrap(hole + 1); buckets_[at].address != nullptr; at = wrap(at + 1)) {
      if (wrap(at - home_bucket(buckets_[at].address)) >= wrap(at - hole)) {
        fill(buckets_[hole], buckets_[at], tombstone());
        set_address(buckets_[at], tombstone());
        hole = at;
      }
    }
    set_address(buckets_[hole], nullptr);
    --size_;
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (std::size_t at = 0; at < count_; ++at) {
      if (buckets_[at].address != nullptr) visit(buckets_[at]);
    }
  }

  // Rehashes all records into a new array of empty buckets. The caller frees the old array.
  void move_to(Record* buckets, std::size_t count) noexcept {
    address_map larger{buckets, count};
    for_each([&larger](const Record& record) { larger.insert(record); });
    next_count_ = count;
    compiler_barrier();
    next_buckets_ = buckets;
    finish_move();
  }

  // Completes or undoes a change that was cut short. Linear in the number of buckets.
  void repair() noexcept {
    if (next_buckets_ != nullptr) finish_move();
    for_each([this](Record& each) {
      if (each.address == tombstone() || &bucket_for(each.address) != &each) erase(each);
    });
    size_ = 0;
    for_each([this](const Record& /*each*/) { ++size_; });
  }

 private:
  // An address that no block can have. A search passes over it, as over any other non-null one.
  void* tombstone() noexcept { return buckets_; }

  static void set_address(Record& bucket, void* address) noexcept {
    compiler_barrier();
    bucket.address = address;
    compiler_barrier();
  }

  // Copies `record` into `bucket`, which shows `address_meanwhile` until the copy is complete.
  static void fill(Record& bucket, Record record, void* address_meanwhile) noexcept {
    void* address = std::exchange(record.address, address_meanwhile);
    bucket = record;
    set_address(bucket, address);
  }

  void finish_move() noexcept {
    compiler_barrier();
    buckets_ = next_buckets_;
    count_ = next_count_;
    compiler_barrier();
    next_buckets_ = nullptr;
  }

  std::size_t wrap(std::size_t position) const noexcept { return position & (count_ - 1); }

  // Where the search for `address` begins.
  std::size_t home_bucket(const void* address) const noexcept {
    const std::uint64_t product = std::uint64_t{address_of(address)} * 0x9E3779B97F4A7C15U;
    return wrap(narrow<std::size_t>((product ^ (product >> 32U)) * 0x9E3779B97F4A7C15U >> 32U));
  }

  // The bucket that holds `address`, or else the empty one where it would go.
  Record& bucket_for(const void* address) const noexcept {
    std::size_t at = home_bucket(address);
    while (buckets_[at].address != nullptr && buckets_[at].address != address) at = wrap(at + 1);
    return buckets_[at];
  }

  Record* buckets_ = nullptr;
  std::size_t count_ = 0;
  std::size_t size_ = 0;
  // The new array, while move_to() switches to it. `buckets_` and `count_` cannot change in one
  // store, so repair() needs these to complete the switch.
  Record* next_buckets_ = nullptr;
  std::size_t next_count_ = 0;
};

}  // namespace hardcap::detail
