// The bytes that show an overrun or a write after free. A sanitizer sees them as poisoned too.
#include "held_mutex.hpp"

namespace hardcap::detail {
namespace {

constexpr unsigned char fresh_byte = 0xCC;
constexpr unsigned char freed_byte = 0xDD;
constexpr unsigned char guard_byte = 0xFD;

// A range of a block's bytes.
struct stretch {
  stretch(void* block, std::size_t from, std::size_t to) noexcept
      : begin{static_cast<unsigned char*>(block) + from}, bytes{to - from} {}

  void fill(unsigned char value) const noexcept {
    tool_poisoning::unpoison(begin, bytes);
    std::memset(begin, value, bytes);
  }
  void fill_and_poison(unsigned char value) const noexcept {
    fill(value);
    tool_poisoning::poison(begin, bytes);
  }

  // How many bytes at the start still hold `value`.
  std::size_t intact(unsigned char value) const noexcept {
    tool_poisoning::unpoison(begin, bytes);
    std::size_t count = 0;
    while (count < bytes && begin[count] == value) ++count;
    tool_poisoning::poison(begin, bytes);
    return count;
  }

  unsigned char* begin;
  std::size_t bytes;
};

}  // namespace

void debug_heap::fill_fresh(const record& block, std::size_t from) noexcept {
  const stretch fresh{block.address, from, block.bytes};
  fresh.fill(fresh_byte);
  tool_poisoning::hand_out(fresh.begin, fresh.bytes);
}

void debug_heap::fill_freed(const record& block) noexcept {
  stretch{block.address, 0, block.bytes + block.guard_bytes}.fill_and_poison(freed_byte);
}

void debug_heap::place_guard(record& block) noexcept {
  const std::size_t usable = source_of(block).usable_size(block.address);
  const std::size_t room = usable != unknown_size ? usable : block.upstream_bytes;
  const std::size_t most = std::max<std::size_t>(options_.guard_bytes, 64);
  block.guard_bytes = static_cast<std::uint16_t>(std::min(room - block.bytes, most));
  stretch{block.address, block.bytes, block.bytes + block.guard_bytes}.fill_and_poison(guard_byte);
}

bool debug_heap::check(const void* caller) noexcept {
  const held_mutex held{*this, caller};
  bool sound = true;
  records_.for_each([&](const record& block) { sound = check_bytes(block) && sound; });
  return sound;
}

std::size_t debug_heap::error_count() const noexcept {
  const held_mutex held{*this};
  return errors_;
}

void debug_heap::check_size(const record& block, std::size_t bytes) noexcept {
  if (bytes != unknown_size && bytes != block.bytes) {
    complain(block,
             wording("E112 % % @ %",
                     "wrong size at free or resize: % bytes, in the block of % bytes at @ from "
                     "allocation %."),
             bytes, block.bytes);
  }
}

// Restores the pattern first, so that each fault is reported once.
bool debug_heap::check_bytes(const record& block) noexcept {
  const std::size_t from = block.quarantined ? 0 : block.bytes;
  const stretch watched{block.address, from, block.bytes + block.guard_bytes};
  const unsigned char pattern = block.quarantined ? freed_byte : guard_byte;
  const std::size_t intact = watched.intact(pattern);
  if (intact == watched.bytes) return true;
  watched.fill_and_poison(pattern);
  complain(
      block,
      block.quarantined
          ? wording("E113 % % @ %",
                    "write after free at offset %, in the block of % bytes at @ from allocation %.")
          : wording("E114 % % @ %",
                    "overrun at offset %, in the block of % bytes at @ from allocation %."),
      from + intact, block.bytes);
  return false;
}

void debug_heap::complain(const record& block, const char* pattern, std::size_t first,
                          std::size_t second) noexcept {
  ++errors_;
  incident damage{pattern,
                  mutex_.caller(),
                  {first, second, address_of(block.address), block.serial},
                  incident::kind::damage,
                  name()};
  if (options_.abort_on_error) abort_with(damage);
  report(damage, sequel::nothing);
}

}  // namespace hardcap::detail
