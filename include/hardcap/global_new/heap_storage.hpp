// Where the global heap's object lies.
#pragma once

#include <array>

#include <hardcap/platform/system.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

// Compilers assume that a program's code and variables span less than 2 GiB.
inline constexpr std::size_t largest_static_heap = std::size_t{1} << 30U;

template <std::size_t Size, std::size_t Alignment,
          bool IsMapped = HARDCAP_DETAIL_THREADS && (Size > largest_static_heap)>
class heap_storage {
 public:
  void* reserve() noexcept { return address(); }
  void* address() noexcept { return bytes_.data(); }

 private:
  alignas(Alignment) std::array<unsigned char, Size> bytes_;
};

template <std::size_t Size, std::size_t Alignment>
class heap_storage<Size, Alignment, true> {
 public:
  void* reserve() noexcept {
    start_ = map_zeroed(Size);
    if (start_ != nullptr) return start_;
    abort_with(wording("E95 %",
                       "the system refuses the % bytes of the global heap. Make it smaller, or "
                       "raise ulimit -v."),
               nullptr, Size);
  }
  void* address() const noexcept { return start_; }

 private:
  void* start_;
};

}  // namespace hardcap::detail
