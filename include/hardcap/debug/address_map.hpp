// A hash table from addresses to records, in memory that the caller provides.
#pragma once

#include <utility>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// `Record` is trivial and has a `void* address`, which is null in an empty slot. Linear probing.
//
// A fork may cut a change short anywhere. A record's address is stored after the rest of it, so
// repair() finds at most one vacated or doubled slot, and loses no other record.
template <class Record>
class address_map {
 public:
  address_map() = default;
  // `count` is a power of two, and the slots are empty.
  address_map(Record* slots, std::size_t count) noexcept : slots_{slots}, count_{count} {}

  std::size_t size() const noexcept { return size_; }
  std::size_t slot_count() const noexcept { return count_; }
  Record* slots() const noexcept { return slots_; }
  bool is_full() const noexcept { return size_ >= count_ / 4 * 3; }

  Record* find(const void* address) const noexcept {
    if (size_ == 0) return nullptr;
    Record& slot = slot_for(address);
    return slot.address != nullptr ? &slot : nullptr;
  }

  // The table is not full, and does not hold the address.
  void insert(const Record& record) noexcept {
    fill(slot_for(record.address), record, nullptr);
    ++size_;
  }

  // Moves later records back into the hole, so that searches need no tombstones.
  void erase(Record& record) noexcept {
    auto hole = static_cast<std::size_t>(&record - slots_);
    set_address(slots_[hole], vacated());
    for (std::size_t at = wrap(hole + 1); slots_[at].address != nullptr; at = wrap(at + 1)) {
      if (wrap(at - home(slots_[at].address)) >= wrap(at - hole)) {
        fill(slots_[hole], slots_[at], vacated());
        set_address(slots_[at], vacated());
        hole = at;
      }
    }
    set_address(slots_[hole], nullptr);
    --size_;
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (std::size_t at = 0; at < count_; ++at) {
      if (slots_[at].address != nullptr) visit(slots_[at]);
    }
  }

  // Moves into new, empty slots.
  void move_to(Record* slots, std::size_t count) noexcept {
    address_map larger{slots, count};
    for_each([&larger](const Record& record) { larger.insert(record); });
    next_count_ = count;
    compiler_barrier();
    next_slots_ = slots;
    finish_move();
  }

  // Linear in the slots.
  void repair() noexcept {
    if (next_slots_ != nullptr) finish_move();
    for_each([this](Record& each) {
      if (each.address == vacated() || &slot_for(each.address) != &each) erase(each);
    });
    size_ = 0;
    for_each([this](const Record& /*each*/) { ++size_; });
  }

 private:
  // No block has this address, and searches pass over it.
  void* vacated() noexcept { return slots_; }

  static void set_address(Record& slot, void* address) noexcept {
    compiler_barrier();
    slot.address = address;
    compiler_barrier();
  }

  static void fill(Record& slot, Record record, void* address_meanwhile) noexcept {
    void* address = std::exchange(record.address, address_meanwhile);
    slot = record;
    set_address(slot, address);
  }

  void finish_move() noexcept {
    compiler_barrier();
    slots_ = next_slots_;
    count_ = next_count_;
    compiler_barrier();
    next_slots_ = nullptr;
  }

  std::size_t wrap(std::size_t position) const noexcept { return position & (count_ - 1); }

  std::size_t home(const void* address) const noexcept {
    const std::uint64_t product = std::uint64_t{address_of(address)} * 0x9E3779B97F4A7C15U;
    return wrap(narrow<std::size_t>((product ^ (product >> 32U)) * 0x9E3779B97F4A7C15U >> 32U));
  }

  Record& slot_for(const void* address) const noexcept {
    std::size_t at = home(address);
    while (slots_[at].address != nullptr && slots_[at].address != address) at = wrap(at + 1);
    return slots_[at];
  }

  Record* slots_ = nullptr;
  std::size_t count_ = 0;
  std::size_t size_ = 0;
  Record* next_slots_ = nullptr;
  std::size_t next_count_ = 0;
};

}  // namespace hardcap::detail
