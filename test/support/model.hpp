// Drives a resource with seeded random calls and holds it against a plain list of live blocks.
// It needs no heap, no exceptions and no Boost, so the bare-metal tests use it too.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <random>

#include <hardcap/core.hpp>

namespace support {

inline bool is_filled(const void* block, std::size_t bytes, unsigned char value) {
  const auto* begin = static_cast<const unsigned char*>(block);
  return std::all_of(begin, begin + bytes, [value](unsigned char each) { return each == value; });
}

inline bool is_aligned(const void* block, std::size_t alignment) {
  return reinterpret_cast<std::uintptr_t>(block) % alignment == 0;
}

struct model_limits {
  std::size_t largest_size;
  unsigned largest_alignment_shift;
  // If not zero, a request must be refused exactly when this many blocks are live.
  std::size_t exact_blocks = 0;
  bool counts_frees = true;
  unsigned calls_between_counts = 1;
};

class model {
 public:
  model(hardcap::resource& heap, model_limits limits, unsigned seed)
      : heap_{heap}, limits_{limits}, random_{seed}, before_{heap.stats()} {}

  // Returns what went wrong first, or "". `is_sound` is asked after every call.
  template <class IsSound>
  const char* run(unsigned steps, IsSound is_sound) {
    for (unsigned step = 0; step < steps || live_ != 0; ++step) {
      // Phases of growing and shrinking reach both the full and the empty state.
      const std::size_t allocating = step / (2 * blocks_.size()) % 2 == 0 ? 75 : 25;
      if (step < steps && live_ < blocks_.size() && (live_ == 0 || below(100) < allocating)) {
        allocate();
      } else if (step < steps && below(4) == 0) {
        resize(blocks_[below(live_)]);
      } else {
        release(blocks_[below(live_)]);
      }
      if (step % limits_.calls_between_counts == 0) check_counters();
      require(is_sound(), "the structure is not sound");
      if (*fault_ != '\0') break;
    }
    return fault_;
  }

 private:
  struct block {
    unsigned char* start;
    std::size_t bytes;
    std::size_t alignment;
    unsigned char stamp;
  };

  std::size_t below(std::size_t limit) { return random_() % limit; }
  std::size_t any_size() { return below((limits_.largest_size >> below(5)) + 1); }
  void require(bool condition, const char* fault) {
    if (!condition && *fault_ == '\0') fault_ = fault;
  }

  void allocate() {
    const std::size_t bytes = any_size();
    const std::size_t alignment = std::size_t{1} << below(limits_.largest_alignment_shift + 1);
    const bool zeroed = below(4) == 0;
    void* start =
        zeroed ? heap_.try_allocate_zeroed(bytes, alignment) : heap_.try_allocate(bytes, alignment);
    require(limits_.exact_blocks == 0 || (start == nullptr) == (live_ == limits_.exact_blocks),
            "refused with a block free, or served beyond the cap");
    if (start == nullptr) {
      ++failures_;
      return;
    }
    ++allocations_;
    require(!zeroed || is_filled(start, bytes, 0), "a zeroed block is not zero");
    blocks_[live_] = {static_cast<unsigned char*>(start), bytes, alignment, 0};
    adopt(blocks_[live_++]);
    peak_ = std::max(peak_, live_);
  }

  void resize(block& old) {
    const std::size_t bytes = any_size();
    const hardcap::resize_options options{below(3) != 0, below(2) == 0};
    auto* start = static_cast<unsigned char*>(
        heap_.try_reallocate(old.start, old.bytes, bytes, old.alignment, options));
    if (start == nullptr) {
      ++failures_;
      require(is_filled(old.start, old.bytes, old.stamp), "a failed resize changed the block");
      return;
    }
    const std::size_t kept = std::min(old.bytes, bytes);
    require(options.may_move || start == old.start, "a block moved without leave");
    require(is_filled(start, kept, old.stamp), "a resize lost the contents");
    require(!options.zero_tail || is_filled(start + kept, bytes - kept, 0), "the tail is not zero");
    allocations_ += start != old.start ? 1 : 0;
    old.start = start;
    old.bytes = bytes;
    adopt(old);
  }

  void release(block& victim) {
    require(is_filled(victim.start, victim.bytes, victim.stamp), "a live block was overwritten");
    heap_.deallocate(victim.start, victim.bytes, victim.alignment);
    victim = blocks_[--live_];
  }

  void adopt(block& fresh) {
    require(is_aligned(fresh.start, fresh.alignment), "a block is misaligned");
    const auto end_of = [](const block& each) {
      return each.start + std::max<std::size_t>(each.bytes, 1);
    };
    for (std::size_t index = 0; index < live_; ++index) {
      const block& other = blocks_[index];
      require(&other == &fresh || end_of(other) <= fresh.start || end_of(fresh) <= other.start,
              "two live blocks overlap");
    }
    fresh.stamp = static_cast<unsigned char>(1 + below(255));
    std::memset(fresh.start, fresh.stamp, fresh.bytes);
  }

  void check_counters() {
    const hardcap::statistics now = heap_.stats();
    require(now.alloc_count - before_.alloc_count == allocations_, "alloc_count is wrong");
    require(now.failure_count - before_.failure_count == failures_, "failure_count is wrong");
    require(now.peak_blocks_used >= peak_, "the peak is too low");
    if (!limits_.counts_frees) return;
    require(now.blocks_in_use - before_.blocks_in_use == live_, "blocks_in_use is wrong");
    require(now.dealloc_count - before_.dealloc_count == allocations_ - live_,
            "dealloc_count is wrong");
  }

  hardcap::resource& heap_;
  model_limits limits_;
  std::minstd_rand random_;
  hardcap::statistics before_;
  std::array<block, 200> blocks_{};
  std::size_t live_ = 0;
  std::size_t peak_ = 0;
  std::uint64_t allocations_ = 0;
  std::uint64_t failures_ = 0;
  const char* fault_ = "";
};

}  // namespace support
