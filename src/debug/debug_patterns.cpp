// The byte patterns through which the debug heap detects an overrun or a write after free.
//
//   live block:         | the program's bytes, at first 0xCC | guard bytes, 0xFD |
//   quarantined block:  | 0xDD throughout                                        |
//
// The bytes that the program may not touch are also poisoned, so that AddressSanitizer or Valgrind
// stops it at the faulty access itself.
#include "held_mutex.hpp"

namespace hardcap::detail {
namespace {

constexpr unsigned char fresh_byte = 0xCC;
constexpr unsigned char freed_byte = 0xDD;
constexpr unsigned char guard_byte = 0xFD;

// The bytes of a block from offset `from` up to, but not including, offset `to`.
struct block_bytes {
  block_bytes(void* block, std::size_t from, std::size_t to) noexcept
      : begin{static_cast<unsigned char*>(block) + from}, bytes{to - from} {}

  void fill(unsigned char value) const noexcept {
    tool_poisoning::unpoison(begin, bytes);
    std::memset(begin, value, bytes);
  }
  void fill_and_poison(unsigned char value) const noexcept {
    fill(value);
    tool_poisoning::poison(begin, bytes);
  }

  // Returns how many bytes at the start still hold `value`. Leaves them all poisoned.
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
  const block_bytes fresh{block.address, from, block.bytes};
  fresh.fill(fresh_byte);
  tool_poisoning::hand_out(fresh.begin, fresh.bytes);
}

void debug_heap::fill_freed(const record& block) noexcept {
  block_bytes{block.address, 0, block.bytes + block.guard_bytes}.fill_and_poison(freed_byte);
}

// Fills the room after the program's bytes with the guard pattern. That includes any room that the
// upstream added by rounding up, to a limit that keeps the checks cheap.
void debug_heap::write_guard_bytes(record& block) noexcept {
  const std::size_t usable = source_of(block).usable_size(block.address);
  const std::size_t room = usable != unknown_size ? usable : block.upstream_bytes;
  const std::size_t most = std::max<std::size_t>(options_.guard_bytes, 64);
  block.guard_bytes = static_cast<std::uint16_t>(std::min(room - block.bytes, most));
  block_bytes{block.address, block.bytes, block.bytes + block.guard_bytes}.fill_and_poison(
      guard_byte);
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
    report_error(block,
                 wording("E112 % % @ %",
                         "wrong size at free or resize: % bytes, in the block of % bytes at @ from "
                         "allocation %."),
                 bytes, block.bytes);
  }
}

// Returns true if the block's pattern is intact. Otherwise restores the pattern, so that the same
// damage is not found again, and reports the error.
bool debug_heap::check_bytes(const record& block) noexcept {
  const std::size_t from = block.quarantined ? 0 : block.bytes;
  const block_bytes watched{block.address, from, block.bytes + block.guard_bytes};
  const unsigned char pattern = block.quarantined ? freed_byte : guard_byte;
  const std::size_t intact = watched.intact(pattern);
  if (intact == watched.bytes) return true;
  watched.fill_and_poison(pattern);
  report_error(
      block,
      block.quarantined
          ? wording("E113 % % @ %",
                    "write after free at offset %, in the block of % bytes at @ from allocation %.")
          : wording("E114 % % @ %",
                    "overrun at offset %, in the block of % bytes at @ from allocation %."),
      from + intact, block.bytes);
  return false;
}

void debug_heap::report_error(const record& block, const char* pattern, std::size_t first,
                              std::size_t second) noexcept {
  ++errors_;
  incident damage{pattern,
                  mutex_.caller(),
                  {first, second, address_of(block.address), block.serial},
                  incident::kind::damage,
                  name()};
  if (options_.abort_on_error) abort_with(damage);
  report(damage, backtrace_mode::none);
}

}  // namespace hardcap::detail
