// The size classes that a trial run needs, and how they are measured.
//
// The advice must be enough: a size_class_resource with these classes has to serve the same run. So
// each request must be counted in the class to which that resource would send it.
//
// Round a request's size up to its alignment. Bucket k takes the rounded sizes in (2^(k-1), 2^k].
// Its class gets the largest such size, rounded up to the largest alignment in the bucket. That
// stays within 2^k, since each of those alignments divides 2^k. So the class suits every request of
// its bucket, and no smaller class suits any of them.
#pragma once

#include <hardcap/block/size_class_list.hpp>
#include <hardcap/guard/metered_heap.hpp>

namespace hardcap {
namespace detail {

class class_meter;
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t meter_buckets =
    std::numeric_limits<std::size_t>::digits;

}  // namespace detail

/// The size classes that `measuring_resource::size_classes_needed()` advises, smallest first. It is
/// a range of `size_class`, and converts to a `size_class_list`. It prints with `<<` as a
/// `size_class_resource` type, ready to paste.
///
/// Failure: none. Cost: it holds its classes itself, in about 1 KiB. Threads: any may read it.
///
/// @code
/// hardcap::measuring_resource trial;
/// const std::pmr::list<int> items{{1, 2, 3}, &trial};
/// const hardcap::measured_classes classes = trial.size_classes_needed();
/// assert(classes.size() == 1 && classes.begin()->count == 3);
/// @endcode
class measured_classes {
 public:
  /// The address of the first class, as a container's `data()` gives it.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  const size_class* data() const noexcept { return classes_.data(); }

  /// How many classes there are.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t size() const noexcept { return size_; }

  /// An iterator to the class with the smallest blocks.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  const size_class* begin() const noexcept { return data(); }

  /// An iterator past the class with the largest blocks.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  const size_class* end() const noexcept { return data() + size_; }

 private:
  friend class detail::class_meter;

  std::array<size_class, detail::meter_buckets> classes_{};
  std::size_t size_ = 0;
};

template <class Traits>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& out,
                                             const measured_classes& classes) {
  out << "hardcap::size_class_resource<";
  for (const size_class& each : classes) {
    // Through `text`, so that the stream's locale cannot put separators into the numbers.
    detail::text one;
    one << (&each == classes.begin() ? "" : ", ") << "hardcap::blocks<" << each.count << ", "
        << each.size << ">";
    out << one.c_str();
  }
  return out << ">";
}

namespace detail {

// Every access is relaxed: the figures publish no other data.
class class_meter {
 public:
  void count_allocation(std::size_t bytes, std::size_t alignment) noexcept {
    bucket& own = buckets_[bucket_of(bytes, alignment)];
    own.blocks.change(1);
    raise_to(own.largest_size, rounded(bytes, alignment));
    raise_to(own.largest_alignment, alignment);
  }

  // A free that misstates its size or alignment may name an empty bucket, which must not wrap. The
  // block's own bucket then stays too high, which errs towards a larger pool.
  void count_free(std::size_t bytes, std::size_t alignment) noexcept {
    auto& live = buckets_[bucket_of(bytes, alignment)].blocks.current;
    std::size_t seen = live.load(std::memory_order_relaxed);
    while (seen != 0 && !live.compare_exchange_weak(seen, seen - 1, std::memory_order_relaxed)) {
    }
  }

  // A pool leaves a block that shrinks in its class. Its free will state only the new size, so the
  // old class never learns of it, and counts the block for the rest of the run.
  void count_resize(std::size_t old_bytes, std::size_t new_bytes, std::size_t alignment) noexcept {
    if (bucket_of(new_bytes, alignment) >= bucket_of(old_bytes, alignment))
      count_free(old_bytes, alignment);
    count_allocation(new_bytes, alignment);
  }

  std::size_t largest_alignment() const noexcept {
    std::size_t largest = 1;
    for (const bucket& each : buckets_)
      largest = std::max(largest, each.largest_alignment.load(std::memory_order_relaxed));
    return largest;
  }

  measured_classes classes() const noexcept {
    measured_classes found;
    if (largest_alignment() > page_alignment) return found;
    for (const bucket& each : buckets_) {
      const size_class needed{each.blocks.peak.load(std::memory_order_relaxed),
                              align_up(each.largest_size.load(std::memory_order_relaxed),
                                       each.largest_alignment.load(std::memory_order_relaxed))};
      if (needed.count != 0 && needed.size != 0) found.classes_[found.size_++] = needed;
    }
    return found;
  }

 private:
  struct bucket {
    gauge blocks;
    atomic_cell<std::size_t> largest_size{0};
    atomic_cell<std::size_t> largest_alignment{1};
  };

  static std::size_t rounded(std::size_t bytes, std::size_t alignment) noexcept {
    return align_up(std::max<std::size_t>(bytes, 1), std::max<std::size_t>(alignment, 1));
  }
  static std::size_t bucket_of(std::size_t bytes, std::size_t alignment) noexcept {
    return std::min<std::size_t>(ceil_log2(rounded(bytes, alignment)), meter_buckets - 1);
  }

  std::array<bucket, meter_buckets> buckets_;
};

}  // namespace detail
}  // namespace hardcap
