#if defined(__linux__)

#include "mapping.hpp"

#include <sys/mman.h>

#include <cerrno>

#include "../platform/linux/system.hpp"

namespace hardcap::detail {

segment_header* map_segment(int descriptor, std::size_t bytes) noexcept {
  const std::size_t front = 2 * page_size();
  void* range = mmap(nullptr, front + bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (range == MAP_FAILED) return nullptr;
  char* start = static_cast<char*>(range) + front;
  if (mprotect(range, front, PROT_READ | PROT_WRITE) != 0 ||
      mmap(start, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, descriptor, 0) != start) {
    const int error = errno;
    munmap(range, front + bytes);
    errno = error;
    return nullptr;
  }
  // Before Linux 4.14 this fails, and a child keeps its parent's lane.
  wipe_on_fork(start - page_size(), page_size());
  auto* header = reinterpret_cast<segment_header*>(start);
  opening_of(*header).descriptor = descriptor;
  return header;
}

void unmap_segment(segment_header& header, std::size_t bytes) noexcept {
  munmap(header.start() - 2 * page_size(), 2 * page_size() + bytes);
}

std::atomic<bool>& aborts_on_oom_in(segment_header& header) noexcept {
  return opening_of(header).aborts_on_oom;
}

}  // namespace hardcap::detail

#endif
