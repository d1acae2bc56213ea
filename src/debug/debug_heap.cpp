// The life of a block: from the upstream, through the quarantine, and back.
#include <hardcap/debug/debug_heap.hpp>

#include <memory>

#include "held_mutex.hpp"

namespace hardcap::detail {
namespace {

constexpr std::size_t most_guard_bytes = 4096;

bool lacks_room(const request& refused) noexcept {
  return refused.outcome.reason == failure_reason::exhausted ||
         refused.outcome.reason == failure_reason::fragmented;
}

// One of several tries at the upstream for the same call, which is at most one violation.
request trial_for(const request& wanted, std::size_t guard) noexcept {
  request trial{saturating_add(std::max<std::size_t>(wanted.bytes, 1), guard), wanted.alignment,
                wanted.caller};
  trial.why = purpose::trial;
  trial.outcome.is_counted = wanted.outcome.is_counted;
  return trial;
}

void learn_from(const request_outcome& trial, request_outcome& outcome) noexcept {
  outcome.is_tolerated = outcome.is_tolerated || trial.is_tolerated;
  outcome.is_counted = outcome.is_counted || trial.is_tolerated || trial.is_violation();
  if (trial.source != nullptr) outcome.source = trial.source;
}

bool adopt_refusal(const request_outcome& trial, request& wanted) noexcept {
  wanted.refuse(trial.reason, trial.cause, trial.figures[0], trial.figures[1]);
  wanted.outcome.is_fatal = trial.is_fatal;
  return false;
}

// The same live blocks, placed otherwise, might have left room.
bool is_unlucky(const request& refused) noexcept {
  return refused.outcome.reason == failure_reason::fragmented;
}

// Names a block for as long as its bytes may disagree with its record.
class unsettling : immovable {
 public:
  unsettling(const void*& unsettled, const void* block) noexcept : unsettled_{unsettled} {
    unsettled_ = block;
    compiler_barrier();
  }
  ~unsettling() {
    compiler_barrier();
    unsettled_ = nullptr;
  }

 private:
  const void*& unsettled_;
};

}  // namespace

debug_heap::debug_heap(upstream source, upstream record_source,
                       const debug_options& options) noexcept
    : source_{source}, record_source_{record_source}, options_{options} {
  if (options.quarantine_blocks > max_quarantine || options.guard_bytes > most_guard_bytes) {
    abort_with(
        wording("E104", "quarantine_blocks can be at most 1024, and guard_bytes at most 4096."),
        HARDCAP_DETAIL_CALLER);
  }
}

debug_heap::~debug_heap() {
  while (quarantine_size_ != 0) release_oldest_quarantined();
  check();
  report_leaks();
  records_.for_each([](const record& block) {
    tool_poisoning::unpoison(static_cast<char*>(block.address) + block.bytes, block.guard_bytes);
  });
  free_records(records_.slots(), records_.slot_count());
  if constexpr (HARDCAP_DETAIL_LOCATED) sites_.release();
}

upstream debug_heap::source_of(const record& block) const noexcept {
  return block.is_spare ? upstream{spare_} : source_;
}

void* debug_heap::allocate(request& wanted) noexcept {
  if (!injector_.admit(wanted)) return nullptr;
  void* block = allocate_recorded(wanted, site_of(wanted.caller));
  // Only once, since a program may well run a pool dry on purpose. Relaxed: this only elects.
  bool has_listed = false;
  if (block == nullptr && lacks_room(wanted) && wanted.why == purpose::call &&
      (has_listed_holders_.compare_exchange_strong(has_listed, true, std::memory_order_relaxed) ||
       wanted.outcome.is_fatal)) {
    // A pool's refusal gives its block size.
    list_holders(wanted.outcome.reason == failure_reason::exhausted ? wanted.outcome.figures[1] : 0,
                 false);
  }
  return block;
}

void* debug_heap::allocate_recorded(request& wanted, const void* site) noexcept {
  const held_mutex held{*this, wanted.caller};
  record block{};
  block.site = site;
  if (!make_room_for_record(wanted) || !take_from_upstream(wanted, block)) return nullptr;
  if (records_.find(block.address) != nullptr) {
    abort_with(wording("E111 @",
                       "the upstream handed out @ twice. Was it reset, or was the block freed to "
                       "it directly?"),
               wanted.caller, address_of(block.address));
  }
  block.bytes = wanted.bytes;
  block.serial = ++serial_;
  block.alignment_shift = static_cast<std::uint8_t>(floor_log2(wanted.alignment));
  fill_fresh(block, 0);
  place_guard(block);
  records_.insert(block);
  count_allocation(wanted.bytes);
  return block.address;
}

// Gives up the quarantine and then the guard bytes before it lets the upstream refuse.
bool debug_heap::take_from_upstream(request& wanted, record& block) noexcept {
  for (std::size_t guard = options_.guard_bytes;;) {
    request trial = trial_for(wanted, guard);
    if (guard == 0) trial.why = wanted.why;
    if (quarantine_size_ != 0) trial.why = purpose::trial_in_own_class;
    block.upstream_bytes = trial.bytes;
    block.address = source_of(block).attempt(trial);
    learn_from(trial.outcome, wanted.outcome);
    if (block.address != nullptr) return true;
    if (lacks_room(trial) && quarantine_size_ != 0) {
      release_oldest_quarantined();
    } else if (guard != 0 && !trial.outcome.is_violation() &&
               trial.outcome.reason != failure_reason::injected) {
      guard = 0;
    } else if (lacks_room(trial) && (is_unlucky(wanted) || is_unlucky(trial)) &&
               spare_ != nullptr && !block.is_spare) {
      block.is_spare = true;
    } else {
      return adopt_refusal(trial.outcome, wanted);
    }
  }
}

bool debug_heap::make_room_for_record(request& wanted) noexcept {
  if (!records_.is_full()) return true;
  record* old_slots = records_.slots();
  const std::size_t old_count = records_.slot_count();
  request table{2 * old_count * sizeof(record), alignof(record)};
  table.why = purpose::trial;
  // The table is not the program's allocation, so no lock counts it.
  table.outcome.is_counted = true;
  if (auto* slots = static_cast<record*>(record_source_.attempt(table))) {
    std::uninitialized_value_construct_n(slots, 2 * old_count);
    records_.move_to(slots, 2 * old_count);
    free_records(old_slots, old_count);
  } else if (quarantine_size_ != 0) {
    release_oldest_quarantined();
  } else if (table.outcome.is_violation()) {
    return adopt_refusal(table.outcome, wanted);
  } else {
    wanted.refuse(failure_reason::exhausted,
                  wording("E6 %",
                          "debug_resource has no room to record more than % blocks. Set "
                          "debug_options::overflow_records."),
                  records_.size());
    return false;
  }
  return true;
}

void debug_heap::free_records(record* slots, std::size_t count) noexcept {
  if (slots != first_records_.data()) {
    record_source_.deallocate(slots, count * sizeof(record), alignof(record), mutex_.caller());
  }
}

void debug_heap::deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                            const void* caller) noexcept {
  const held_mutex held{*this, caller};
  // First, since releasing a block moves the other records.
  if (quarantine_size_ != 0 && quarantine_size_ == options_.quarantine_blocks) {
    live_record(pointer);
    release_oldest_quarantined();
  }
  record& block = live_record(pointer);
  check_size(block, bytes);
  const std::size_t allocated_at = std::size_t{1} << block.alignment_shift;
  if (alignment != unknown_alignment && alignment != allocated_at) {
    complain(block,
             wording("E110 % % @ %",
                     "wrong alignment at free: % for %, in the block at @ from allocation %."),
             alignment, allocated_at);
  }
  check_bytes(block);
  const unsettling changing{unsettled_, pointer};
  count_deallocation(block.bytes);
  fill_freed(block);
  if (options_.quarantine_blocks == 0) return release(block);
  add_to_quarantine(block);
}

// A failed move has emptied the quarantine, after which the block may have room where it is.
void* debug_heap::reallocate(resize_request& wanted) noexcept {
  void* block = resize_or_move(*this, wanted);
  if (block != nullptr || !lacks_room(wanted) || options_.quarantine_blocks == 0) return block;
  wanted.outcome.is_fatal = false;
  return resize_or_move(*this, wanted);
}

bool debug_heap::resize(resize_request& wanted) noexcept {
  const held_mutex held{*this, wanted.caller};
  void* const pointer = wanted.block;
  record& block = live_record(pointer);
  check_bytes(block);
  const unsettling changing{unsettled_, pointer};
  tool_poisoning::unpoison(static_cast<char*>(pointer) + block.bytes, block.guard_bytes);
  const bool is_resized = resize_upstream(block, wanted);
  if (is_resized) {
    check_size(block, wanted.old_bytes);
    count_resize(block.bytes, wanted.bytes);
    const std::size_t kept = std::min(block.bytes, wanted.bytes);
    block.bytes = wanted.bytes;
    fill_fresh(block, kept);
  }
  place_guard(block);
  return is_resized;
}

// One of our resources decides for itself, so that its lock holds and it serves what it would.
bool debug_heap::resize_upstream(record& block, resize_request& wanted) noexcept {
  resource* ours = source_of(block).ours();
  if (ours == nullptr) return wanted.bytes <= block.upstream_bytes && !wanted.wants_best_fit;
  for (std::size_t guard = options_.guard_bytes;; guard = 0) {
    resize_request trial{trial_for(wanted, guard), block.address, block.upstream_bytes};
    trial.may_move = false;
    trial.wants_best_fit = wanted.wants_best_fit;
    const bool is_resized = access::reallocate(*ours, trial) != nullptr;
    learn_from(trial.outcome, wanted.outcome);
    if (trial.is_hemmed_in && wanted.may_move) {
      wanted.refuse(failure_reason::fragmented, wording("E5", "another block is in the way."));
    }
    if (is_resized) block.upstream_bytes = trial.bytes;
    if (!is_resized && trial.outcome.is_violation()) return adopt_refusal(trial.outcome, wanted);
    if (is_resized || guard == 0) return is_resized;
  }
}

std::size_t debug_heap::usable_size(const void* pointer, const void* caller) const noexcept {
  const held_mutex held{*this, caller};
  return live_record(pointer).bytes;
}

void debug_heap::notify(process_event event) noexcept {
  mutex_.notify(event);
  if (event != process_event::exit) return;
  check();
  report_leaks_at_exit();
}

debug_heap::record& debug_heap::live_record(const void* pointer) const noexcept {
  record* block = records_.find(pointer);
  if (block == nullptr) abort_on(misuse::not_live, pointer, name(), mutex_.caller());
  if (block->quarantined) abort_on(misuse::double_free, pointer, name(), mutex_.caller());
  return *block;
}

void debug_heap::release(record& block) noexcept {
  const record released = block;
  records_.erase(block);
  tool_poisoning::unpoison(released.address, released.bytes + released.guard_bytes);
  source_of(released).deallocate(released.address, released.upstream_bytes,
                                 std::size_t{1} << released.alignment_shift, mutex_.caller());
}

void debug_heap::add_to_quarantine(record& block) noexcept {
  block.quarantined = true;
  quarantine_[(quarantine_start_ + quarantine_size_++) % max_quarantine] = block.address;
}

void debug_heap::release_oldest_quarantined() noexcept {
  record& block = *records_.find(quarantine_[quarantine_start_]);
  quarantine_start_ = (quarantine_start_ + 1) % max_quarantine;
  --quarantine_size_;
  check_bytes(block);
  release(block);
}

// After a fork or an abort in the middle of a call. The block that it was about is not watched any
// more; if it was being freed, it stays allocated.
void debug_heap::repair() noexcept {
  records_.repair();
  if (record* block = records_.find(std::exchange(unsettled_, nullptr))) {
    block->guard_bytes = 0;
    block->quarantined = false;
    block->is_reached = true;
  }
  quarantine_start_ = 0;
  quarantine_size_ = 0;
  records_.for_each([this](record& block) {
    if (block.quarantined) add_to_quarantine(block);
  });
}

}  // namespace hardcap::detail
