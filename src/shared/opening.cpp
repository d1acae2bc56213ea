// Creating, opening and removing segments.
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

// Where a named segment lives: in POSIX shared memory or in a file.
struct segment_place {
  static segment_place in_memory(const std::string& name) {
    const std::string rooted = name.rfind('/', 0) == 0 ? name : "/" + name;
    return {rooted, "/dev/shm" + rooted, "shared segment \"" + name + "\"", false};
  }
  static segment_place in_file(const std::string& path) {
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

  std::string name;
  // Its file, as far as we know.
  std::string path;
  std::string label;
  bool is_file;
};

namespace {

constexpr std::size_t largest_segment = linear_cursor<atomic_cells>::max_capacity;

// Calls `is_done` until it says so, for at most a second.
template <class IsDone>
bool poll(IsDone is_done) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{1};
  while (!is_done()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
  }
  return true;
}

bool is_unfinished(std::error_code fault) noexcept {
  return fault == segment_error::empty || fault == segment_error::half_built;
}

bool is_removed(int descriptor) noexcept {
  struct stat status{};
  return fstat(descriptor, &status) == 0 && status.st_nlink == 0;
}

struct stored_prefix {
  segment_identity identity;
  std::uint64_t size;
};

// Reads without mapping, so that a short file cannot raise SIGBUS.
std::error_code inspect(int descriptor, stored_prefix& prefix) noexcept {
  prefix = {};
  struct stat status{};
  if (fstat(descriptor, &status) != 0) return from_errno();
  if (!S_ISREG(status.st_mode)) return segment_error::foreign;
  const ssize_t got = pread(descriptor, &prefix, sizeof prefix, 0);
  // The length is read again after the size, which growth sets after the length.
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

// False if the creator has given up and removed the file. The notice is read first, since a creator
// withdraws it only after locking the file.
bool wait_for_creator(int descriptor, const creation_notice& notice) {
  stored_prefix prefix{};
  while (is_unfinished(inspect(descriptor, prefix)) &&
         (notice.is_posted_by_another() || is_locked_by_another(descriptor, creating_byte))) {
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
  }
  return !is_unfinished(inspect(descriptor, prefix)) || !is_removed(descriptor);
}

}  // namespace
}  // namespace detail

using detail::fail_on;
using detail::from_errno;
using detail::if_exists;
using detail::segment_place;

shared_segment shared_segment::anonymous(std::size_t bytes, std::size_t max_bytes) {
  shared_segment segment{detail::anonymous_label};
  segment.descriptor_ =
      detail::clear_of_standard_streams([] { return memfd_create("hardcap", MFD_CLOEXEC); });
  if (segment.descriptor_ < 0) fail_on(segment, "create", from_errno());
  segment.build(bytes, max_bytes);
  return segment;
}

shared_segment shared_segment::create(const std::string& name, std::size_t bytes,
                                      std::size_t max_bytes, mode_t mode) {
  return create_at(segment_place::in_memory(name), bytes, max_bytes, mode, if_exists::fail);
}

shared_segment shared_segment::open(const std::string& name) {
  return open_at(segment_place::in_memory(name));
}

shared_segment shared_segment::open_or_create(const std::string& name, std::size_t bytes,
                                              std::size_t max_bytes, mode_t mode) {
  return create_at(segment_place::in_memory(name), bytes, max_bytes, mode, if_exists::open);
}

bool shared_segment::remove(const std::string& name) {
  return remove_at(segment_place::in_memory(name));
}

shared_segment shared_segment::create_file(const std::string& path, std::size_t bytes,
                                           std::size_t max_bytes, mode_t mode) {
  return create_at(segment_place::in_file(path), bytes, max_bytes, mode, if_exists::fail);
}

shared_segment shared_segment::open_file(const std::string& path) {
  return open_at(segment_place::in_file(path));
}

shared_segment shared_segment::open_or_create_file(const std::string& path, std::size_t bytes,
                                                   std::size_t max_bytes, mode_t mode) {
  return create_at(segment_place::in_file(path), bytes, max_bytes, mode, if_exists::open);
}

bool shared_segment::remove_file(const std::string& path) {
  return remove_at(segment_place::in_file(path));
}

shared_segment shared_segment::create_at(const segment_place& place, std::size_t bytes,
                                         std::size_t max_bytes, mode_t mode, if_exists choice) {
  shared_segment segment{place.label};
  const detail::creation_notice notice{place.path};
  // Another creator may fail and remove its file. The bound is for a link that leads nowhere.
  for (int tries = 1;; ++tries) {
    notice.post();
    segment.descriptor_ = place.open(O_RDWR | O_CREAT | O_EXCL, mode);
    if (segment.descriptor_ >= 0)
      detail::lock_byte(segment.descriptor_, detail::creating_byte, F_WRLCK);
    notice.withdraw();
    if (segment.descriptor_ >= 0 || errno != EEXIST || choice == if_exists::fail) break;
    shared_segment found{place.label};
    found.descriptor_ = place.open(O_RDWR, 0);
    if (found.descriptor_ < 0 && errno == ENOENT && tries < 100) continue;
    if (found.descriptor_ < 0) fail_on(found, "open", from_errno());
    if (detail::wait_for_creator(found.descriptor_, notice)) {
      found.join();
      return found;
    }
  }
  if (segment.descriptor_ < 0) fail_on(segment, "create", from_errno());
  struct removal {
    ~removal() {
      if (unfinished != nullptr) unfinished->unlink();
    }
    const segment_place* unfinished;
  } cleanup{&place};
  if (fchmod(segment.descriptor_, mode) != 0) fail_on(segment, "create", from_errno());
  segment.build(bytes, max_bytes);
  cleanup.unfinished = nullptr;
  detail::lock_byte(segment.descriptor_, detail::creating_byte, F_UNLCK);
  return segment;
}

shared_segment shared_segment::open_at(const segment_place& place) {
  shared_segment segment{place.label};
  segment.descriptor_ = place.open(O_RDWR, 0);
  if (segment.descriptor_ < 0) fail_on(segment, "open", from_errno());
  segment.join();
  return segment;
}

bool shared_segment::remove_at(const segment_place& place) {
  if (place.unlink() == 0) return true;
  const std::error_code cause = from_errno();
  if (cause != std::errc::no_such_file_or_directory) {
    fail_on(shared_segment{place.label}, "remove", cause);
  }
  return false;
}

void shared_segment::build(std::size_t bytes, std::size_t max_bytes) {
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
  // A new file is all zeros, which is the first state of every other field.
  header_->identity = {detail::segment_magic, detail::segment_version, sizeof(std::size_t),
                       max_bytes};
  attach("create");
  // Release: an opener that sees the size sees a complete header.
  header_->size.store(bytes, std::memory_order_release);
}

void shared_segment::join() {
  detail::stored_prefix prefix{};
  std::error_code fault;
  std::error_code earlier_fault;
  // A verdict must come twice, since a read that races with the creator may see half of a field.
  detail::poll([&] {
    earlier_fault = std::exchange(fault, detail::inspect(descriptor_, prefix));
    return !fault || (!detail::is_unfinished(fault) && fault == earlier_fault);
  });
  if (fault == segment_error::newer_format) {
    fail_on(*this, "open", fault, "format version " + std::to_string(prefix.identity.version));
  }
  if (fault) fail_on(*this, "open", fault);
  map("open", static_cast<std::size_t>(prefix.identity.max_size));
  attach("open");
}

// A file may come from a copy or an earlier boot, with its mutex held by a thread that the kernel
// never knew. So a process that finds itself the only user makes the mutex anew.
void shared_segment::attach(const char* action) {
  using namespace detail;
  if (!poll([this] { return lock_byte(descriptor_, opening_byte, F_WRLCK); })) {
    fail_on(*this, action, from_errno(EBUSY), "cannot lock it; another opener may be stopped");
  }
  bool is_only_user = false;
  // Release 1.0 knows no lanes, so it cannot share a segment with us.
  const bool is_ours = poll([&] {
    if (!lock_byte(descriptor_, lanes_in_use_byte, F_RDLCK)) return false;
    is_only_user = lock_byte(descriptor_, in_use_byte, F_WRLCK);
    return is_only_user || is_locked_by_another(descriptor_, lanes_in_use_byte);
  });
  if (!is_ours) {
    fail_on(*this, action, from_errno(EBUSY), "a program built with hardcap 1.0 has it open");
  }
  if (const int error = is_only_user ? initialise_mutex(*header_) : 0) {
    fail_on(*this, action, from_errno(error), "making its mutex");
  }
  if (!lock_byte(descriptor_, in_use_byte, F_RDLCK)) fail_on(*this, action, from_errno());
  if (const int error = take_lane_as_opener(*header_)) {
    fail_on(*this, action, from_errno(error), "it serves at most 47 PID namespaces at once");
  }
  lock_byte(descriptor_, opening_byte, F_UNLCK);
}

}  // namespace hardcap

#endif
