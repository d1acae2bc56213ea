// Creating, opening and removing segments.
//
// A segment's file is visible before its header is complete, so an opener may find it unfinished,
// and must tell a slow creator from a dead one. Two things make that possible. The creator stores
// the header's `size` last, so a non-zero size means that the segment is ready. And until then the
// creator holds a file lock, which the kernel drops if it dies. segment_file.hpp lists the file
// locks.
#if defined(__linux__)

#include <sys/mman.h>
#include <sys/stat.h>

#include <chrono>
#include <thread>

#include <hardcap/shared/segment.hpp>

#include "mapping.hpp"
#include "segment_file.hpp"

namespace hardcap {
namespace detail {

// Where a named segment is: in POSIX shared memory or in a file.
struct segment_location {
  static segment_location in_memory(const std::string& name) {
    const std::string rooted = name.rfind('/', 0) == 0 ? name : "/" + name;
    return {rooted, "/dev/shm" + rooted, "shared segment \"" + name + "\"", false};
  }
  static segment_location in_file(const std::string& path) {
    return {path, path, "segment file \"" + path + "\"", true};
  }

  int open(int flags, mode_t mode) const noexcept {
    return clear_of_standard_streams([&] {
      return is_file ? ::open(name.c_str(), flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, mode)
                     : shm_open(name.c_str(), flags, mode);
    });
  }
  int unlink() const noexcept {
    return is_file ? ::unlink(name.c_str()) : shm_unlink(name.c_str());
  }

  // The argument for shm_open() or open().
  std::string name;
  // The file's path. For POSIX shared memory, this assumes the usual /dev/shm.
  std::string path;
  // The words for the segment in an error message.
  std::string label;
  bool is_file;
};

namespace {

constexpr std::size_t largest_segment = linear_cursor<atomic_cells>::max_capacity;

// Calls `is_done` every millisecond until it returns true. Gives up and returns false after a
// second.
template <class IsDone>
bool poll(IsDone is_done) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{1};
  while (!is_done()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
  }
  return true;
}

// Whether the problem may only mean that the creator is still at work.
bool is_unfinished(std::error_code problem) noexcept {
  return problem == segment_error::empty || problem == segment_error::half_built;
}

bool is_removed(int descriptor) noexcept {
  struct stat status{};
  return fstat(descriptor, &status) == 0 && status.st_nlink == 0;
}

// The first fields of a segment_header, as plain values that can be read from the file.
struct stored_prefix {
  segment_identity identity;
  std::uint64_t size;
};

// Reads the start of the file into `prefix`, and returns what is wrong with it, if anything. It
// does not map the file, because touching a mapping beyond the end of a short file raises SIGBUS.
std::error_code inspect(int descriptor, stored_prefix& prefix) noexcept {
  prefix = {};
  struct stat status{};
  if (fstat(descriptor, &status) != 0) return from_errno();
  if (!S_ISREG(status.st_mode)) return segment_error::foreign;
  const ssize_t got = pread(descriptor, &prefix, sizeof prefix, 0);
  // grow() lengthens the file before it raises the stored size. So fetch the length again after
  // reading the size, or a growing segment could look truncated.
  if (got < 0 || fstat(descriptor, &status) != 0) return from_errno();
  const segment_identity& identity = prefix.identity;
  if (got == 0) return segment_error::empty;
  if (identity.magic == 0 && prefix.size == 0) return segment_error::half_built;
  if (identity.magic != segment_magic) return segment_error::foreign;
  if (identity.version > segment_version) return segment_error::newer_format;
  if (static_cast<std::size_t>(got) < sizeof prefix) return segment_error::truncated;
  if (prefix.size == 0) return segment_error::half_built;
  if (identity.word_bytes != sizeof(std::size_t)) return segment_error::other_word_size;
  if (identity.version == 0 || prefix.size < smallest_segment || prefix.size > identity.max_size ||
      identity.max_size > largest_segment) {
    return segment_error::damaged;
  }
  if (static_cast<std::uint64_t>(status.st_size) < prefix.size) return segment_error::truncated;
  return {};
}

// Waits until the segment is finished or has no living creator. Returns false if the creator has
// given up and removed the file.
//
// A creator releases its file lock on the directory only after it has taken the one on the file.
// Testing the two in that order therefore cannot miss both.
bool wait_for_creator(int descriptor, const directory_file_lock& directory_lock) {
  stored_prefix prefix{};
  while (
      is_unfinished(inspect(descriptor, prefix)) &&
      (directory_lock.is_held_by_another() || another_holds_file_lock(descriptor, creating_byte))) {
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
  }
  return !is_unfinished(inspect(descriptor, prefix)) || !is_removed(descriptor);
}

}  // namespace
}  // namespace detail

using detail::fail_on;
using detail::from_errno;
using detail::if_exists;
using detail::segment_location;

shared_segment shared_segment::anonymous(std::size_t bytes, std::size_t max_bytes) {
  shared_segment segment{detail::anonymous_label};
  segment.descriptor_ =
      detail::clear_of_standard_streams([] { return memfd_create("hardcap", MFD_CLOEXEC); });
  if (segment.descriptor_ < 0) fail_on(segment, "create", from_errno());
  segment.build_new(bytes, max_bytes);
  return segment;
}

shared_segment shared_segment::create(const std::string& name, std::size_t bytes,
                                      std::size_t max_bytes, mode_t mode) {
  return create_at(segment_location::in_memory(name), bytes, max_bytes, mode, if_exists::fail);
}

shared_segment shared_segment::open(const std::string& name) {
  return open_at(segment_location::in_memory(name));
}

shared_segment shared_segment::open_or_create(const std::string& name, std::size_t bytes,
                                              std::size_t max_bytes, mode_t mode) {
  return create_at(segment_location::in_memory(name), bytes, max_bytes, mode, if_exists::open);
}

bool shared_segment::remove(const std::string& name) {
  return remove_at(segment_location::in_memory(name));
}

shared_segment shared_segment::create_file(const std::string& path, std::size_t bytes,
                                           std::size_t max_bytes, mode_t mode) {
  return create_at(segment_location::in_file(path), bytes, max_bytes, mode, if_exists::fail);
}

shared_segment shared_segment::open_file(const std::string& path) {
  return open_at(segment_location::in_file(path));
}

shared_segment shared_segment::open_or_create_file(const std::string& path, std::size_t bytes,
                                                   std::size_t max_bytes, mode_t mode) {
  return create_at(segment_location::in_file(path), bytes, max_bytes, mode, if_exists::open);
}

bool shared_segment::remove_file(const std::string& path) {
  return remove_at(segment_location::in_file(path));
}

shared_segment shared_segment::create_at(const segment_location& location, std::size_t bytes,
                                         std::size_t max_bytes, mode_t mode, if_exists choice) {
  shared_segment segment{location.label};
  const detail::directory_file_lock directory_lock{location.path};
  // The file may exist when we try to create it and be gone when we try to open it, if another
  // creator fails and removes it. Then we start again. A dangling symbolic link looks like that for
  // ever, so the tries are limited.
  for (int tries = 1;; ++tries) {
    directory_lock.acquire();
    segment.descriptor_ = location.open(O_RDWR | O_CREAT | O_EXCL, mode);
    if (segment.descriptor_ >= 0)
      detail::set_file_lock(segment.descriptor_, detail::creating_byte, F_WRLCK);
    directory_lock.release();
    if (segment.descriptor_ >= 0 || errno != EEXIST || choice == if_exists::fail) break;
    shared_segment found{location.label};
    found.descriptor_ = location.open(O_RDWR, 0);
    if (found.descriptor_ < 0 && errno == ENOENT && tries < 100) continue;
    if (found.descriptor_ < 0) fail_on(found, "open", from_errno());
    if (detail::wait_for_creator(found.descriptor_, directory_lock)) {
      found.map_existing();
      return found;
    }
  }
  if (segment.descriptor_ < 0) fail_on(segment, "create", from_errno());
  // Removes the new file if one of the steps below throws.
  struct removal {
    ~removal() {
      if (unfinished != nullptr) unfinished->unlink();
    }
    const segment_location* unfinished;
  } cleanup{&location};
  if (fchmod(segment.descriptor_, mode) != 0) fail_on(segment, "create", from_errno());
  segment.build_new(bytes, max_bytes);
  cleanup.unfinished = nullptr;
  detail::set_file_lock(segment.descriptor_, detail::creating_byte, F_UNLCK);
  return segment;
}

shared_segment shared_segment::open_at(const segment_location& location) {
  shared_segment segment{location.label};
  segment.descriptor_ = location.open(O_RDWR, 0);
  if (segment.descriptor_ < 0) fail_on(segment, "open", from_errno());
  segment.map_existing();
  return segment;
}

bool shared_segment::remove_at(const segment_location& location) {
  if (location.unlink() == 0) return true;
  const std::error_code cause = from_errno();
  if (cause != std::errc::no_such_file_or_directory) {
    fail_on(shared_segment{location.label}, "remove", cause);
  }
  return false;
}

void shared_segment::build_new(std::size_t bytes, std::size_t max_bytes) {
  if (max_bytes == 0) max_bytes = bytes;
  if (bytes < detail::smallest_segment || bytes > max_bytes ||
      max_bytes > detail::largest_segment) {
    fail_on(*this, "create", from_errno(EINVAL),
            "the size is " + std::to_string(bytes) + " and the maximum " +
                std::to_string(max_bytes) + ", but it takes " +
                std::to_string(detail::smallest_segment) +
                " <= size <= maximum <= " + std::to_string(detail::largest_segment));
  }
  reserve("create", bytes);
  map("create", max_bytes);
  // A new file is all zeros, which is the right initial value for the fields not set here.
  header_->identity = {detail::segment_magic, detail::segment_version, sizeof(std::size_t),
                       max_bytes};
  attach("create");
  // Release: an opener that sees the size also sees the rest of the header.
  header_->size.store(bytes, std::memory_order_release);
}

void shared_segment::map_existing() {
  detail::stored_prefix prefix{};
  std::error_code problem;
  std::error_code earlier_problem;
  // Keep looking while the segment is unfinished. Believe any other problem only when it is seen
  // twice in a row, because a read that races with the creator may see half of a field.
  detail::poll([&] {
    earlier_problem = std::exchange(problem, detail::inspect(descriptor_, prefix));
    return !problem || (!detail::is_unfinished(problem) && problem == earlier_problem);
  });
  if (problem == segment_error::newer_format) {
    fail_on(*this, "open", problem, "format version " + std::to_string(prefix.identity.version));
  }
  if (problem) fail_on(*this, "open", problem);
  map("open", static_cast<std::size_t>(prefix.identity.max_size));
  attach("open");
}

// The file may be a copy, or date from an earlier boot, and its mutex may then appear to be held by
// a thread that this kernel never knew and will never clean up after. So a process that finds no
// other user initialises the mutex again. Openers do this one at a time, under the file lock on
// `opening_byte`.
void shared_segment::attach(const char* action) {
  using namespace detail;
  if (!poll([this] { return set_file_lock(descriptor_, opening_byte, F_WRLCK); })) {
    fail_on(*this, action, from_errno(EBUSY), "cannot lock it; another opener may be stopped");
  }
  bool is_only_user = false;
  // Release 1.0 uses a different mutex, so it must not have the segment open at the same time. Its
  // users are those that hold `in_use_byte` but not `current_release_byte`.
  const bool can_share = poll([&] {
    if (!set_file_lock(descriptor_, current_release_byte, F_RDLCK)) return false;
    is_only_user = set_file_lock(descriptor_, in_use_byte, F_WRLCK);
    return is_only_user || another_holds_file_lock(descriptor_, current_release_byte);
  });
  if (!can_share) {
    fail_on(*this, action, from_errno(EBUSY), "a program built with hardcap 1.0 has it open");
  }
  if (const int error = is_only_user ? initialise_mutex(*header_) : 0) {
    fail_on(*this, action, from_errno(error), "making its mutex");
  }
  if (!set_file_lock(descriptor_, in_use_byte, F_RDLCK)) fail_on(*this, action, from_errno());
  if (const int error = choose_mutex_as_opener(*header_)) {
    fail_on(*this, action, from_errno(error), "it serves at most 47 PID namespaces at once");
  }
  set_file_lock(descriptor_, opening_byte, F_UNLCK);
}

}  // namespace hardcap

#endif
