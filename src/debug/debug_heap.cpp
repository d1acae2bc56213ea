#include <hardcap/debug/debug_heap.hpp>

#include <memory>

namespace hardcap::detail {
namespace {

constexpr unsigned char fresh_byte = 0xCC;
constexpr unsigned char freed_byte = 0xDD;
constexpr unsigned char guard_byte = 0xFD;
constexpr std::size_t most_guard_bytes = 4096;
constexpr std::size_t most_leaks_listed = 16;

// The offset of the first byte in [begin, end) that is not `expected`, or `end`.
std::size_t first_change(const void* block, std::size_t begin, std::size_t end,
                         unsigned char expected) noexcept {
  const auto* bytes = static_cast<const unsigned char*>(block);
  while (begin < end && bytes[begin] == expected) ++begin;
  return begin;
}

void fill(void* block, std::size_t begin, std::size_t end, unsigned char value) noexcept {
  if (begin < end) std::memset(static_cast<unsigned char*>(block) + begin, value, end - begin);
}

}  // namespace

debug_heap::debug_heap(upstream source, upstream record_source,
                       const debug_options& options) noexcept
    : source_{source}, record_source_{record_source}, options_{options} {
  if (options.quarantine_blocks > max_quarantine || options.guard_bytes > most_guard_bytes) {
    abort_with("hardcap: quarantine_blocks can be at most 1024, and guard_bytes at most 4096.");
  }
}

debug_heap::~debug_heap() {
  while (quarantine_size_ != 0) release_oldest_quarantined();
  check();
  report_leaks();
  free_records(records_.slots(), records_.slot_count());
}

void* debug_heap::allocate(request& wanted) noexcept {
  if (!injector_.admit(wanted)) return nullptr;
  const holding held{mutex_};
  if (!make_room_for_record(wanted)) return nullptr;
  std::size_t asked = 0;
  void* pointer = take_from_upstream(wanted, asked);
  if (pointer == nullptr) return nullptr;
  if (const record* earlier = records_.find(pointer)) {
    abort_with(text{} << "hardcap: the upstream handed out " << earlier->address
                      << " twice. Was it reset, or was the block freed to it directly?");
  }
  const auto shift = static_cast<std::uint8_t>(floor_log2(wanted.alignment));
  record block{pointer, wanted.bytes, asked, ++serial_, 0, shift, false};
  fill(pointer, 0, wanted.bytes, fresh_byte);
  place_guard(block);
  records_.insert(block);
  meter_.on_allocate(wanted.bytes);
  return pointer;
}

// Gives up the quarantine and then the guard bytes before it lets the upstream refuse.
void* debug_heap::take_from_upstream(request& wanted, std::size_t& asked) noexcept {
  const std::size_t at_least_one = std::max<std::size_t>(wanted.bytes, 1);
  for (std::size_t guard = options_.guard_bytes;;) {
    const bool is_last_try = guard == 0 && quarantine_size_ == 0;
    request trial{saturating_add(at_least_one, guard), wanted.alignment};
    trial.tentative = wanted.tentative || !is_last_try;
    asked = trial.bytes;
    if (void* pointer = source_.attempt(trial)) return pointer;
    const bool lacks_room =
        trial.reason == failure_reason::exhausted || trial.reason == failure_reason::fragmented;
    if (lacks_room && quarantine_size_ != 0) {
      release_oldest_quarantined();
    } else if (guard != 0 && (lacks_room || trial.reason == failure_reason::too_large ||
                              trial.reason == failure_reason::over_aligned)) {
      guard = 0;
    } else {
      return wanted.refuse(trial.reason, trial.cause, trial.figures[0], trial.figures[1]);
    }
  }
}

bool debug_heap::make_room_for_record(request& wanted) noexcept {
  if (!records_.is_full()) return true;
  record* old_slots = records_.slots();
  const std::size_t old_count = records_.slot_count();
  request table{2 * old_count * sizeof(record), alignof(record)};
  table.tentative = true;
  if (auto* slots = static_cast<record*>(record_source_.attempt(table))) {
    std::uninitialized_value_construct_n(slots, 2 * old_count);
    records_.move_to(slots, 2 * old_count);
    free_records(old_slots, old_count);
  } else if (quarantine_size_ != 0) {
    release_oldest_quarantined();
  } else {
    wanted.refuse(failure_reason::exhausted,
                  "debug_resource has no room to record more than % blocks. Set "
                  "debug_options::overflow_records.",
                  records_.size());
    return false;
  }
  return true;
}

void debug_heap::free_records(record* slots, std::size_t count) noexcept {
  if (slots != first_records_.data()) {
    record_source_.deallocate(slots, count * sizeof(record), alignof(record));
  }
}

void debug_heap::deallocate(void* pointer, std::size_t bytes, std::size_t alignment) noexcept {
  const holding held{mutex_};
  // First, since releasing a block moves the other records.
  if (quarantine_size_ != 0 && quarantine_size_ == options_.quarantine_blocks) {
    live_record(pointer);
    release_oldest_quarantined();
  }
  record& block = live_record(pointer);
  check_size(block, bytes);
  const std::size_t allocated_at = std::size_t{1} << block.alignment_shift;
  if (alignment != unknown_alignment && alignment != allocated_at) {
    complain(block, text{} << "wrong alignment at free: " << alignment << " for " << allocated_at);
  }
  check_bytes(block);
  meter_.on_deallocate(block.bytes);
  fill(pointer, 0, block.bytes + block.guard_bytes, freed_byte);
  if (options_.quarantine_blocks == 0) return release(block);
  block.quarantined = true;
  quarantine_[(quarantine_start_ + quarantine_size_++) % max_quarantine] = pointer;
}

// In place only within the room that the block has. Anything more moves.
bool debug_heap::resize(void* pointer, std::size_t old_bytes, request& wanted) noexcept {
  const holding held{mutex_};
  record& block = live_record(pointer);
  if (wanted.bytes > room_in(block) || wanted.wants_best_fit) return false;
  check_size(block, old_bytes);
  check_bytes(block);
  fill(pointer, block.bytes, wanted.bytes, fresh_byte);
  meter_.on_resize(block.bytes, wanted.bytes);
  block.bytes = wanted.bytes;
  place_guard(block);
  return true;
}

std::size_t debug_heap::usable_size(const void* pointer) const noexcept {
  const holding held{mutex_};
  return live_record(pointer).bytes;
}

void debug_heap::notify(process_event event) noexcept {
  hold_across_fork(mutex_, event);
  if (event != process_event::exit) return;
  check();
  report_leaks();
}

bool debug_heap::check() noexcept {
  const holding held{mutex_};
  bool sound = true;
  records_.for_each([&](const record& block) { sound = check_bytes(block) && sound; });
  return sound;
}

std::size_t debug_heap::report_leaks() const noexcept {
  const holding held{mutex_};
  std::size_t count = 0;
  std::size_t bytes = 0;
  records_.for_each([&](const record& block) {
    if (block.quarantined) return;
    bytes += block.bytes;
    if (++count > most_leaks_listed) return;
    print_line(text{} << "hardcap: leak: " << block.bytes << " bytes at " << block.address
                      << ", from allocation " << block.serial << ".");
  });
  if (count != 0) {
    print_line(text{} << "hardcap: leaked " << bytes << " bytes in " << count
                      << (count == 1 ? " block." : " blocks."));
  }
  return count;
}

std::size_t debug_heap::error_count() const noexcept {
  const holding held{mutex_};
  return errors_;
}

debug_heap::record& debug_heap::live_record(const void* pointer) const noexcept {
  record* block = records_.find(pointer);
  if (block == nullptr) abort_on(misuse::not_live, pointer);
  if (block->quarantined) abort_on(misuse::double_free, pointer);
  return *block;
}

std::size_t debug_heap::room_in(const record& block) const noexcept {
  const std::size_t usable = source_.usable_size(block.address);
  return usable != unknown_size ? usable : block.upstream_bytes;
}

void debug_heap::place_guard(record& block) noexcept {
  const std::size_t most = std::max<std::size_t>(options_.guard_bytes, 64);
  block.guard_bytes = static_cast<std::uint16_t>(std::min(room_in(block) - block.bytes, most));
  fill(block.address, block.bytes, block.bytes + block.guard_bytes, guard_byte);
}

void debug_heap::check_size(const record& block, std::size_t bytes) noexcept {
  if (bytes != unknown_size && bytes != block.bytes) {
    complain(block, text{} << "wrong size at free or resize: " << bytes << " bytes");
  }
}

// Restores the pattern, so that each fault is reported once.
bool debug_heap::check_bytes(const record& block) noexcept {
  const std::size_t begin = block.quarantined ? 0 : block.bytes;
  const std::size_t end = block.bytes + block.guard_bytes;
  const unsigned char pattern = block.quarantined ? freed_byte : guard_byte;
  const std::size_t changed = first_change(block.address, begin, end, pattern);
  if (changed == end) return true;
  complain(block, text{} << (block.quarantined ? "write after free" : "overrun") << " at offset "
                         << changed);
  fill(block.address, begin, end, pattern);
  return false;
}

void debug_heap::complain(const record& block, const text& problem) noexcept {
  ++errors_;
  text line;
  line << "hardcap: " << problem.view() << ", in the block of " << block.bytes << " bytes at "
       << block.address << " from allocation " << block.serial << ".";
  if (options_.abort_on_error) abort_with(line);
  print_line(line);
}

void debug_heap::release(record& block) noexcept {
  source_.deallocate(block.address, block.upstream_bytes, std::size_t{1} << block.alignment_shift);
  records_.erase(block);
}

void debug_heap::release_oldest_quarantined() noexcept {
  record& block = *records_.find(quarantine_[quarantine_start_]);
  quarantine_start_ = (quarantine_start_ + 1) % max_quarantine;
  --quarantine_size_;
  check_bytes(block);
  release(block);
}

}  // namespace hardcap::detail
