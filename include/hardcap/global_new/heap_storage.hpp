// The memory in which the global heap's object is constructed. It is static storage unless the
// object is too large for that, and then it is mapped.
#pragma once

#include <array>

#include <hardcap/platform/system.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

// The default code model limits a program's code and static variables to 2 GiB together. The heap
// may take half of that.
inline constexpr std::size_t largest_static_heap = std::size_t{1} << 30U;

// reserve() is called once and returns zeroed memory. After that, address() returns it again.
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
