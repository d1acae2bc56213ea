// Helpers for the file behind a segment: getting a safe descriptor, and file locks.
//
// Processes need to know whether a segment has other living users, or a living creator. Process ids
// cannot tell them, because ids are reused and differ between PID namespaces. So each fact is an
// advisory file lock (fcntl) on one byte of the file, which the kernel drops when its owner dies.
// The file locks have nothing to do with the contents of those bytes. doc/internals/formats.md
// lists them as part of the format.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <string>
#include <system_error>
#include <utility>

#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

inline constexpr const char* anonymous_label = "an anonymous segment";

// Every user from a release after 1.0 holds this byte for reading. Release 1.0 needs it for writing
// while it opens a segment, and so is kept out.
inline constexpr off_t current_release_byte = 0;
// Every user, of any release, holds this byte for reading. So a process that can get it for writing
// is the only user.
inline constexpr off_t in_use_byte = 1;
// A process holds this byte for writing while it is in shared_segment::attach().
inline constexpr off_t opening_byte = 2;
// The creator holds this byte for writing until the segment is ready.
inline constexpr off_t creating_byte = 3;
// The users of the namespace mutex with index n hold the byte at this offset plus n for reading.
inline constexpr off_t first_namespace_byte = 64;

inline struct flock byte_range(off_t byte, short type) noexcept {
  struct flock range{};
  range.l_type = type;
  range.l_whence = SEEK_SET;
  range.l_start = byte;
  range.l_len = 1;
  return range;
}

// Takes, converts or drops the file lock on one byte, without waiting, and returns whether that
// worked. By default its owner is the open file description, which forked children share. With
// F_SETLK, the owner is this process alone.
inline bool set_file_lock(int descriptor, off_t byte, short type,
                          int command = F_OFD_SETLK) noexcept {
  struct flock range = byte_range(byte, type);
  return fcntl(descriptor, command, &range) == 0;
}

inline bool another_holds_file_lock(int descriptor, off_t byte) noexcept {
  struct flock range = byte_range(byte, F_WRLCK);
  return fcntl(descriptor, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

inline std::error_code from_errno(int error = errno) noexcept {
  return {error, std::generic_category()};
}

inline void close_keeping_errno(int descriptor) noexcept {
  const errno_keeper kept;
  const cancellation_deferred uninterrupted;
  if (descriptor >= 0) close(descriptor);
}

// Calls `open_file()` and returns its descriptor, or -1, but never 0, 1 or 2. A program may have
// closed its standard streams. If the segment took one of their numbers, whatever the program then
// printed would overwrite the segment.
template <class Open>
int clear_of_standard_streams(Open open_file) noexcept {
  const cancellation_deferred uninterrupted;
  // Occupy the free ones among 0 to 2 meanwhile. Reading or writing a descriptor opened with O_PATH
  // fails, just as it does on a closed one.
  std::array<int, 3> placeholders{-1, -1, -1};
  for (int& placeholder : placeholders) {
    placeholder = open("/", O_PATH | O_CLOEXEC);
    if (placeholder > STDERR_FILENO) close(std::exchange(placeholder, -1));
    if (placeholder < 0) break;
  }
  int descriptor = open_file();
  // Another thread may have closed a standard stream since then.
  if (descriptor >= 0 && descriptor <= STDERR_FILENO) {
    const int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close_keeping_errno(std::exchange(descriptor, moved));
  }
  for (const int placeholder : placeholders) close_keeping_errno(placeholder);
  return descriptor;
}

// A file lock on the segment's directory, which says that a creator is at work. A creator cannot
// take the file lock on `creating_byte` before the file exists, and in that gap an opener would
// take it for dead. So it holds this one from just before it creates the file until it has the
// other. The byte is a hash of the file's name, so that different segments seldom wait for each
// other.
class directory_file_lock : immovable {
 public:
  // If the directory cannot be opened for reading, the object does nothing.
  explicit directory_file_lock(const std::string& path) noexcept {
    const std::size_t name = path.rfind('/') + 1;
    std::array<char, PATH_MAX> directory{'.'};
    std::copy_n(path.begin(), std::min(name, directory.size() - 1), directory.begin());
    directory_ = clear_of_standard_streams(
        [&] { return open(directory.data(), O_RDONLY | O_DIRECTORY | O_CLOEXEC); });
    std::uint32_t hash = 0;
    for (std::size_t at = name; at < path.size(); ++at) {
      hash = hash * 31 + static_cast<unsigned char>(path[at]);
    }
    byte_ = static_cast<off_t>(hash / 2);
  }
  // Closing the descriptor is not enough: a child forked meanwhile would keep the file lock alive.
  ~directory_file_lock() {
    release();
    close_keeping_errno(directory_);
  }

  void acquire() const noexcept { set_file_lock(directory_, byte_, F_RDLCK); }
  void release() const noexcept {
    const errno_keeper kept;
    set_file_lock(directory_, byte_, F_UNLCK);
  }
  bool is_held_by_another() const noexcept { return another_holds_file_lock(directory_, byte_); }

 private:
  int directory_ = -1;
  off_t byte_ = 0;
};

}  // namespace hardcap::detail
