// What one process knows about its mapping of a segment.
//
// A basic_shared_allocator has nothing but the address of the segment's header, yet each call needs
// some state that is private to the process. So every mapping has two private pages just before the
// header, and each struct here lies at the end of one of them:
//
//   | ... mapping_state | ... cached_mutex_choice | segment_header | heap ...
//     copied by fork      zeroed by fork            shared
#pragma once

#include <hardcap/platform/system.hpp>
#include <hardcap/shared/format.hpp>

namespace hardcap::detail {

// Which of the segment's namespace mutexes this process uses. The kernel zeroes this in the child
// of a fork, which may be in another PID namespace and so has to choose again.
struct alignas(64) cached_mutex_choice {
  std::atomic<std::uint64_t> pid_namespace;
  std::atomic<std::uint32_t> index;
};

// The state that the child of a fork inherits.
struct alignas(64) mapping_state {
  int descriptor;
  std::atomic<bool> aborts_on_oom;
  // The PID namespace of the process that opened the segment, and the index of that namespace's
  // mutex.
  std::uint64_t pid_namespace;
  std::uint32_t mutex_index;
};

inline cached_mutex_choice& mutex_choice_of(segment_header& header) noexcept {
  return reinterpret_cast<cached_mutex_choice*>(header.start())[-1];
}

inline mapping_state& mapping_state_of(segment_header& header) noexcept {
  return reinterpret_cast<mapping_state*>(header.start() - page_size())[-1];
}

// Resets the segment's mutex to its first state. Only a process that is the segment's sole user may
// call it. Returns zero or an errno value.
int initialise_mutex(segment_header& header) noexcept;
// Finds or claims the mutex for this process's PID namespace. Every process that opens the segment
// calls it. Returns zero, or EUSERS if other namespaces use all the mutexes.
int choose_mutex_as_opener(segment_header& header) noexcept;

}  // namespace hardcap::detail
