// Replays the heap calls of each process on one general heap for each tier and policy. replay.hpp
// says why.
#include "replay.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <optional>

#include <hardcap/general.hpp>

#include "tool/common/growing_map.hpp"

namespace hardcap::tool {

// A general heap of either policy. Once it has refused a call, it ignores all further ones, and
// gives the size that it was meant to have as its extent.
class any_heap {
 public:
  virtual ~any_heap() = default;

  // Allocates if `old` is null, and otherwise resizes that block.
  virtual void* allocate_or_resize(void* old, const heap_call& call) = 0;
  virtual void deallocate(void* block) = 0;
  virtual bool has_refused() const = 0;
  // Whether it has less memory than it was meant to have.
  virtual bool is_undersized() const = 0;
  virtual std::uint64_t extent() const = 0;
  virtual std::uint64_t peak_extent() const = 0;
};

namespace {

// Tells a heap which thread is calling. The command's one thread poses as each of the program's in
// turn, so that each gets its own thread cache.
struct replayed_thread {
  static std::uintptr_t identity() noexcept { return current; }
  static std::uintptr_t serial() noexcept { return current; }

  static inline std::uintptr_t current = 1;
};

// Reserves address space for a heap, and halves the request until it succeeds. Each try maps four
// times as much and gives three quarters back, so that under a limit on address space, a heap takes
// at most a quarter of what is left.
detail::memory_range reserve(std::size_t bytes) {
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  for (; bytes >= detail::cap_tiers[1].smallest_cap; bytes = bytes / 2 / page * page) {
    void* start = mmap(nullptr, 4 * bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) continue;
    munmap(static_cast<char*>(start) + bytes, 3 * bytes);
    return {start, bytes};
  }
  return {nullptr, 0};
}

std::size_t more_than_any_program_takes() {
  const auto memory = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  return std::min<std::size_t>(4 * memory, detail::span::largest());
}

template <class Heap>
class real_heap final : public any_heap, detail::immovable {
 public:
  // `cap` is given only for a thread-cached heap, and selects its tier.
  template <class... Cap>
  explicit real_heap(std::size_t bytes, Cap... cap) : bytes_{bytes}, memory_{reserve(bytes)} {
    if (memory_.start != nullptr) heap_.emplace(memory_, cap...);
  }
  ~real_heap() override { give_up(); }

  // The old size is given as zero, so that a block which moves is not copied.
  void* allocate_or_resize(void* old, const heap_call& call) override {
    if (!heap_) return nullptr;
    detail::resize_request wanted{
        {call.bytes, std::size_t{1} << std::min<unsigned>(call.alignment_shift, 62)}, old, 0};
    wanted.wants_best_fit = true;
    void* block = old != nullptr ? detail::resize_or_move(*heap_, wanted) : heap_->allocate(wanted);
    if (block == nullptr) give_up();
    return block;
  }
  void deallocate(void* block) override {
    if (heap_ && !heap_->deallocate_fast(block)) heap_->deallocate(block, 0, 0, nullptr);
  }
  bool has_refused() const override { return !heap_; }
  bool is_undersized() const override { return memory_.bytes < bytes_; }
  std::uint64_t extent() const override {
    return heap_ ? heap_->central().spans().extent() : bytes_;
  }
  std::uint64_t peak_extent() const override {
    return heap_ ? heap_->central().peak_extent() : bytes_;
  }

 private:
  void give_up() {
    heap_.reset();
    if (memory_.start != nullptr) munmap(std::exchange(memory_.start, nullptr), memory_.bytes);
  }

  std::size_t bytes_;
  detail::memory_range memory_;
  std::optional<Heap> heap_;
};

}  // namespace

// The replay of one process, on all of the heaps at once.
class replays::replay : detail::immovable {
 public:
  // The heap for a tier gets as many bytes as the next tier's smallest cap. So it drops out when
  // the run has outgrown its tier.
  explicit replay(const call_log& log) : number{log.number}, origin{log.origin} {
    using detail::cap_tiers;
    for (std::size_t tier = 0; tier < cap_tiers.size(); ++tier) {
      const bool is_last = tier + 1 == cap_tiers.size();
      heaps_[tier] = std::make_unique<real_heap<detail::general_heap<replayed_thread>>>(
          is_last ? more_than_any_program_takes() : cap_tiers[tier + 1].smallest_cap,
          cap_tiers[tier].smallest_cap);
    }
    heaps_.back() = std::make_unique<real_heap<detail::good_fit_heap<single_threaded>>>(
        more_than_any_program_takes());
  }
  ~replay() { unmap_storage(live_); }

  // Makes one call on every heap. An old block that is not known counts as none: it may have been
  // inherited from a parent, or the program may have damaged the log.
  void apply(const heap_call& call) {
    replayed_thread::current = call.thread | 1U;
    if (first_thread_ == 0) first_thread_ = call.thread;
    has_seen_threads = has_seen_threads || call.thread != first_thread_;
    live_block block = take_live_block(call.old_block);
    if (call.block == nullptr) return free_copies(block);
    // The new block's address is still listed if the recorder missed its free, as it does when the
    // program calls free() on a block from `new`.
    free_copies(take_live_block(call.block));
    block.address = call.block;
    for (std::size_t at = 0; at < replayed_heaps; ++at)
      block.copies[at] = heaps_[at]->allocate_or_resize(block.copies[at], call);
    if (make_room(live_)) return live_.insert(block);
    has_lost_a_block_ = true;
  }

  // Returns false if the command ran out of memory. A refusal is expected only from the heap for a
  // tier below the highest, and only if that heap had its full size.
  bool is_complete() const {
    for (std::size_t at = 0; at < replayed_heaps; ++at) {
      const bool is_lower_tier = at + 1 < detail::cap_tiers.size();
      if (heaps_[at]->has_refused() && (!is_lower_tier || heaps_[at]->is_undersized()))
        return false;
    }
    return !has_lost_a_block_;
  }

  heap_extents extents(std::uint64_t (any_heap::*figure)() const) const {
    heap_extents all{};
    for (std::size_t at = 0; at < replayed_heaps; ++at) all[at] = (*heaps_[at].*figure)();
    return all;
  }

  // These three mirror the fields of the call_log, where the program could damage them.
  std::uint64_t number;
  std::uint64_t origin;
  std::uint64_t read = 0;
  // Whether calls have come from more than one thread.
  bool has_seen_threads = false;

 private:
  // A block of the program's, and its counterpart in each heap.
  struct live_block {
    void* address;
    std::array<void*, replayed_heaps> copies;
  };

  // Removes a block from the table and returns it. The result is all null if it was not there.
  live_block take_live_block(void* address) {
    live_block* found = address != nullptr ? live_.find(address) : nullptr;
    if (found == nullptr) return {};
    const live_block block = *found;
    live_.erase(*found);
    return block;
  }

  void free_copies(const live_block& block) {
    for (std::size_t at = 0; block.address != nullptr && at < replayed_heaps; ++at)
      heaps_[at]->deallocate(block.copies[at]);
  }

  std::array<std::unique_ptr<any_heap>, replayed_heaps> heaps_;
  detail::address_map<live_block> live_;
  std::uintptr_t first_thread_ = 0;
  bool has_lost_a_block_ = false;
};

bool replays::catch_up(call_log& log) {
  const std::uint64_t written = log.written.load(std::memory_order_acquire);
  if (written == 0) return false;
  if (running_.count(&log) == 0) running_[&log] = std::make_shared<replay>(log);
  replay& process = *running_[&log];
  // More unread calls than the ring holds means that the program has damaged the log.
  if (written - process.read > log.calls.size())
    log.is_closed.store(true, std::memory_order_relaxed);
  if (written == process.read || log.is_closed.load(std::memory_order_relaxed)) return false;
  for (; process.read != written; ++process.read) {
    const heap_call call = log.calls[process.read % log.calls.size()];
    if (call.block != nullptr || call.old_block != nullptr) {
      process.apply(call);
    } else if (process.is_complete()) {
      snapshots_[call.bytes] = {process.origin, process.extents(&any_heap::extent)};
    }
    // Publish progress now and then, so that a program which waits for room can go on meanwhile.
    if (process.read % 4096 == 0) log.read.store(process.read, std::memory_order_release);
  }
  log.read.store(process.read, std::memory_order_release);
  return true;
}

void replays::finish(call_log& log) {
  catch_up(log);
  if (log.is_closed.exchange(true, std::memory_order_relaxed)) is_complete_ = false;
  const auto found = running_.find(&log);
  if (found == running_.end()) return;
  const replay& process = *found->second;
  has_threads_ = has_threads_ || process.has_seen_threads;
  is_complete_ = is_complete_ && process.is_complete();
  if (process.is_complete())
    snapshots_[process.number] = {process.origin, process.extents(&any_heap::peak_extent)};
  running_.erase(found);
}

// Adds to each snapshot the total of its origin. A snapshot's number is higher than its origin's,
// so one pass in order is enough.
void replays::add_results_to(profile& needs) const {
  needs.is_replayed = is_complete_;
  needs.has_threads = has_threads_;
  std::map<std::uint64_t, heap_extents> totals;
  for (const auto& [number, each] : snapshots_) {
    heap_extents total = totals[each.origin];
    for (std::size_t heap = 0; heap < replayed_heaps; ++heap) {
      total[heap] += each.extents[heap];
      needs.extents[heap] = std::max(needs.extents[heap], total[heap]);
    }
    totals[number] = total;
  }
}

}  // namespace hardcap::tool
