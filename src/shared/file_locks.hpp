// Advisory locks on single bytes of a segment's file. The kernel drops them when their owner dies,
// in whichever PID namespace that was.
#pragma once

#include <fcntl.h>

namespace hardcap::detail {

// Every user holds this for reading. Release 1.0 needs it for writing while it opens a segment, and
// so is refused.
inline constexpr off_t lanes_in_use_byte = 0;
// Every user holds this for reading, release 1.0 too.
inline constexpr off_t in_use_byte = 1;
inline constexpr off_t opening_byte = 2;
inline constexpr off_t creating_byte = 3;
// The users of a lane hold its byte for reading.
inline constexpr off_t first_lane_byte = 64;

inline struct flock byte_range(off_t byte, short type) noexcept {
  struct flock range{};
  range.l_type = type;
  range.l_whence = SEEK_SET;
  range.l_start = byte;
  range.l_len = 1;
  return range;
}

// The owner is the open file, which forked children share; with F_SETLK it is the process.
inline bool lock_byte(int descriptor, off_t byte, short type, int command = F_OFD_SETLK) noexcept {
  struct flock range = byte_range(byte, type);
  return fcntl(descriptor, command, &range) == 0;
}

inline bool is_locked_by_another(int descriptor, off_t byte) noexcept {
  struct flock range = byte_range(byte, F_WRLCK);
  return fcntl(descriptor, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

}  // namespace hardcap::detail
