// The life of a block in the debug heap: from the upstream to the program, into the quarantine, and
// back to the upstream. debug_heap.hpp gives the overview.
//
// Debugging should not make a request fail that would otherwise succeed, yet guard bytes and the
// quarantine both take memory. So one call may make several requests to the upstream, called
// trials, and give up some of its checking before each. The upstream does not count a refused trial
// as a failure.
#include <hardcap/debug/debug_heap.hpp>

#include <memory>

#include "held_mutex.hpp"

namespace hardcap::detail {
namespace {

constexpr std::size_t most_guard_bytes = 4096;

// Whether freeing other blocks might let the refused request succeed.
bool lacks_room(const request& refused) noexcept {
  return refused.outcome.reason == failure_reason::exhausted ||
         refused.outcome.reason == failure_reason::fragmented;
}

// Makes a trial for `wanted`, with `guard` extra bytes. However many trials a call takes, it must
// count as at most one violation, so `is_counted` passes from each trial to the next.
request trial_for(const request& wanted, std::size_t guard) noexcept {
  request trial{saturating_add(std::max<std::size_t>(wanted.bytes, 1), guard), wanted.alignment,
                wanted.caller};
  trial.why = purpose::trial;
  trial.outcome.is_counted = wanted.outcome.is_counted;
  return trial;
}

// Carries over to the call's outcome what a trial found out about the upstream's allocation lock.
void merge_outcome(const request_outcome& trial, request_outcome& outcome) noexcept {
  outcome.is_tolerated = outcome.is_tolerated || trial.is_tolerated;
  outcome.is_counted = outcome.is_counted || trial.is_tolerated || trial.is_violation();
  if (trial.source != nullptr) outcome.source = trial.source;
}

// Refuses `wanted` for the reason that the trial was refused. Always returns false.
bool adopt_refusal(const request_outcome& trial, request& wanted) noexcept {
  wanted.refuse(trial.reason, trial.cause, trial.figures[0], trial.figures[1]);
  wanted.outcome.is_fatal = trial.is_fatal;
  return false;
}

// Whether the same live blocks, at other addresses, might have left room for the request.
bool is_fragmented(const request& refused) noexcept {
  return refused.outcome.reason == failure_reason::fragmented;
}

// Records a block's address for as long as its bytes may disagree with its record, so that repair()
// knows which block not to trust.
class block_change_scope : immovable {
 public:
  block_change_scope(const void*& changing_block, const void* block) noexcept
      : changing_block_{changing_block} {
    changing_block_ = block;
    compiler_barrier();
  }
  ~block_change_scope() {
    compiler_barrier();
    changing_block_ = nullptr;
  }

 private:
  const void*& changing_block_;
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
  free_records(records_.buckets(), records_.bucket_count());
  if constexpr (HARDCAP_DETAIL_LOCATED) sites_.release();
}

upstream debug_heap::source_of(const record& block) const noexcept {
  return block.is_from_fallback ? upstream{fallback_} : source_;
}

void* debug_heap::allocate(request& wanted) noexcept {
  if (!injector_.admit(wanted)) return nullptr;
  void* block = allocate_recorded(wanted, site_of(wanted.caller));
  // When the upstream runs out, list who holds its blocks. A program may empty a pool on purpose,
  // again and again, so do this only the first time, and before an abort. Relaxed: the flag only
  // picks one thread, and publishes no data.
  bool has_listed = false;
  if (block == nullptr && lacks_room(wanted) && wanted.why == purpose::call &&
      (has_listed_holders_.compare_exchange_strong(has_listed, true, std::memory_order_relaxed) ||
       wanted.outcome.is_fatal)) {
    // The second figure of an exhausted pool's refusal is its block size.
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
  write_guard_bytes(block);
  records_.insert(block);
  count_allocation(wanted.bytes);
  return block.address;
}

// Gets the memory for `block`. While the upstream refuses, it first empties the quarantine, oldest
// block first, then drops the guard bytes, and last tries the fallback if the cause is
// fragmentation.
bool debug_heap::take_from_upstream(request& wanted, record& block) noexcept {
  for (std::size_t guard = options_.guard_bytes;;) {
    request trial = trial_for(wanted, guard);
    if (guard == 0) trial.why = wanted.why;
    // Releasing a quarantined block is better than spilling into a larger size class.
    if (quarantine_size_ != 0) trial.why = purpose::trial_in_own_class;
    block.upstream_bytes = trial.bytes;
    block.address = source_of(block).attempt(trial);
    merge_outcome(trial.outcome, wanted.outcome);
    if (block.address != nullptr) return true;
    if (lacks_room(trial) && quarantine_size_ != 0) {
      release_oldest_quarantined();
    } else if (guard != 0 && !trial.outcome.is_violation() &&
               trial.outcome.reason != failure_reason::injected) {
      guard = 0;
    } else if (lacks_room(trial) && (is_fragmented(wanted) || is_fragmented(trial)) &&
               fallback_ != nullptr && !block.is_from_fallback) {
      block.is_from_fallback = true;
    } else {
      return adopt_refusal(trial.outcome, wanted);
    }
  }
}

// Makes sure that the table can take one more record, by doubling it or else by releasing a
// quarantined block. Refuses `wanted` if neither is possible.
bool debug_heap::make_room_for_record(request& wanted) noexcept {
  if (!records_.is_full()) return true;
  record* old_buckets = records_.buckets();
  const std::size_t old_count = records_.bucket_count();
  request table{2 * old_count * sizeof(record), alignof(record)};
  table.why = purpose::trial;
  // The table is not the program's allocation, so it must not count as a violation.
  table.outcome.is_counted = true;
  if (auto* buckets = static_cast<record*>(record_source_.attempt(table))) {
    std::uninitialized_value_construct_n(buckets, 2 * old_count);
    records_.move_to(buckets, 2 * old_count);
    free_records(old_buckets, old_count);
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

void debug_heap::free_records(record* buckets, std::size_t count) noexcept {
  if (buckets != initial_buckets_.data()) {
    record_source_.deallocate(buckets, count * sizeof(record), alignof(record), mutex_.caller());
  }
}

void debug_heap::deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                            const void* caller) noexcept {
  const held_mutex held{*this, caller};
  // Make room in the quarantine before keeping a reference to the record, because releasing a block
  // moves other records. The lookup here only aborts early on a bad pointer.
  if (quarantine_size_ != 0 && quarantine_size_ == options_.quarantine_blocks) {
    live_record(pointer);
    release_oldest_quarantined();
  }
  record& block = live_record(pointer);
  check_size(block, bytes);
  const std::size_t allocated_at = std::size_t{1} << block.alignment_shift;
  if (alignment != unknown_alignment && alignment != allocated_at) {
    report_error(block,
                 wording("E110 % % @ %",
                         "wrong alignment at free: % for %, in the block at @ from allocation %."),
                 alignment, allocated_at);
  }
  check_bytes(block);
  const block_change_scope changing{changing_block_, pointer};
  count_deallocation(block.bytes);
  fill_freed(block);
  if (options_.quarantine_blocks == 0) return release(block);
  add_to_quarantine(block);
}

// A move that fails has emptied the quarantine, which may have freed the memory next to the block.
// So it is worth trying once more.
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
  const block_change_scope changing{changing_block_, pointer};
  tool_poisoning::unpoison(static_cast<char*>(pointer) + block.bytes, block.guard_bytes);
  const bool is_resized = resize_upstream(block, wanted);
  if (is_resized) {
    check_size(block, wanted.old_bytes);
    count_resize(block.bytes, wanted.bytes);
    const std::size_t kept = std::min(block.bytes, wanted.bytes);
    block.bytes = wanted.bytes;
    fill_fresh(block, kept);
  }
  write_guard_bytes(block);
  return is_resized;
}

// Resizes the upstream's block in place. A hardcap upstream is always asked, even if the block has
// room, so that its allocation lock applies and it serves what it would without debugging. Any
// other upstream cannot resize, so the new size must fit in what it has given.
bool debug_heap::resize_upstream(record& block, resize_request& wanted) noexcept {
  resource* ours = source_of(block).ours();
  if (ours == nullptr) return wanted.bytes <= block.upstream_bytes && !wanted.wants_best_fit;
  for (std::size_t guard = options_.guard_bytes;; guard = 0) {
    resize_request trial{trial_for(wanted, guard), block.address, block.upstream_bytes};
    trial.may_move = false;
    trial.wants_best_fit = wanted.wants_best_fit;
    const bool is_resized = access::reallocate(*ours, trial) != nullptr;
    merge_outcome(trial.outcome, wanted.outcome);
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

// Returns the record of a live block, and aborts for any other pointer.
debug_heap::record& debug_heap::live_record(const void* pointer) const noexcept {
  record* block = records_.find(pointer);
  if (block == nullptr) abort_on(misuse::not_live, pointer, name(), mutex_.caller());
  if (block->quarantined) abort_on(misuse::double_free, pointer, name(), mutex_.caller());
  return *block;
}

// Erases the record, and gives the block back to the resource that it came from.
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

// Makes the records and the quarantine consistent after a fork or an abort cut a call short. The
// patterns of the block that was being changed cannot be trusted, so it is no longer checked. It
// stays allocated even if it was being freed, so it is marked reachable, which keeps it out of the
// leaks at exit.
void debug_heap::repair() noexcept {
  records_.repair();
  if (record* block = records_.find(std::exchange(changing_block_, nullptr))) {
    block->guard_bytes = 0;
    block->quarantined = false;
    block->is_reachable = true;
  }
  quarantine_start_ = 0;
  quarantine_size_ = 0;
  records_.for_each([this](record& block) {
    if (block.quarantined) add_to_quarantine(block);
  });
}

}  // namespace hardcap::detail
