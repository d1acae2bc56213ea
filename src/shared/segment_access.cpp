#if defined(__linux__)

#include "segment_access.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include <chrono>
#include <thread>
#include <utility>

#include "file_locks.hpp"
#include "mapping.hpp"
#include "segment_file.hpp"

namespace hardcap::detail {
namespace {

constexpr std::size_t largest_segment = linear_cursor<atomic_cells>::max_capacity;
constexpr const char* anonymous_label = "an anonymous segment";

std::error_code from_errno(int error = errno) noexcept { return {error, std::generic_category()}; }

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

int open_descriptor(const segment_place& place, int flags, mode_t mode) noexcept {
  const standard_streams_held held;
  return standard_streams_held::kept_clear(place.open(place.name.c_str(), flags, mode));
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

}  // namespace

segment_place segment_place::in_memory(const std::string& name) {
  const std::string rooted = name.rfind('/', 0) == 0 ? name : "/" + name;
  return {rooted, "/dev/shm" + rooted, "shared segment \"" + name + "\"", &shm_open, &shm_unlink};
}

segment_place segment_place::in_file(const std::string& path) {
  const auto open_file = [](const char* file, int flags, mode_t mode) {
    return ::open(file, flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, mode);
  };
  return {path, path, "segment file \"" + path + "\"", open_file, &::unlink};
}

shared_segment segment_access::anonymous(segment_sizes sizes) {
  shared_segment segment{anonymous_label};
  {
    const standard_streams_held held;
    segment.descriptor_ = standard_streams_held::kept_clear(memfd_create("hardcap", MFD_CLOEXEC));
  }
  if (segment.descriptor_ < 0) fail(segment, "create", from_errno());
  build(segment, sizes);
  return segment;
}

shared_segment segment_access::create(const segment_place& place, segment_sizes sizes, mode_t mode,
                                      if_exists choice) {
  shared_segment segment{place.label};
  const creation_notice notice{place.path};
  // Another creator may fail and remove its file. The bound is for a link that leads nowhere.
  for (int tries = 1;; ++tries) {
    notice.post();
    segment.descriptor_ = open_descriptor(place, O_RDWR | O_CREAT | O_EXCL, mode);
    if (segment.descriptor_ >= 0) lock_byte(segment.descriptor_, creating_byte, F_WRLCK);
    notice.withdraw();
    if (segment.descriptor_ >= 0 || errno != EEXIST || choice == if_exists::fail) break;
    shared_segment found{place.label};
    found.descriptor_ = open_descriptor(place, O_RDWR, 0);
    if (found.descriptor_ < 0 && errno == ENOENT && tries < 100) continue;
    if (found.descriptor_ < 0) fail(found, "open", from_errno());
    if (wait_for_creator(found, notice)) return join(std::move(found));
  }
  if (segment.descriptor_ < 0) fail(segment, "create", from_errno());
  struct removal {
    ~removal() {
      if (unfinished != nullptr) unfinished->unlink(unfinished->name.c_str());
    }
    const segment_place* unfinished;
  } cleanup{&place};
  if (fchmod(segment.descriptor_, mode) != 0) fail(segment, "create", from_errno());
  build(segment, sizes);
  cleanup.unfinished = nullptr;
  lock_byte(segment.descriptor_, creating_byte, F_UNLCK);
  return segment;
}

void segment_access::build(shared_segment& segment, segment_sizes sizes) {
  const std::size_t max_bytes = sizes.max_bytes != 0 ? sizes.max_bytes : sizes.bytes;
  if (sizes.bytes < smallest_segment || sizes.bytes > max_bytes || max_bytes > largest_segment) {
    fail(segment, "create", from_errno(EINVAL),
         "the size is " + std::to_string(sizes.bytes) + " and the maximum " +
             std::to_string(max_bytes) + ", but it takes " + std::to_string(smallest_segment) +
             " <= size <= maximum <= " + std::to_string(largest_segment));
  }
  reserve(segment, "create", sizes.bytes);
  map(segment, "create", max_bytes);
  // A new file is all zeros, which is the first state of every other field.
  segment.header_->identity = {segment_magic, segment_version, sizeof(std::size_t), max_bytes};
  attach(segment, "create");
  // Release: an opener that sees the size sees a complete header.
  segment.header_->size.store(sizes.bytes, std::memory_order_release);
}

shared_segment segment_access::open(const segment_place& place) {
  shared_segment segment{place.label};
  segment.descriptor_ = open_descriptor(place, O_RDWR, 0);
  if (segment.descriptor_ < 0) fail(segment, "open", from_errno());
  return join(std::move(segment));
}

// The notice is read first, since a creator withdraws it only after locking the file.
bool segment_access::wait_for_creator(const shared_segment& segment,
                                      const creation_notice& notice) {
  stored_prefix prefix{};
  while (
      is_unfinished(inspect(segment.descriptor_, prefix)) &&
      (notice.is_posted_by_another() || is_locked_by_another(segment.descriptor_, creating_byte))) {
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
  }
  return !is_unfinished(inspect(segment.descriptor_, prefix)) || !is_removed(segment.descriptor_);
}

shared_segment segment_access::join(shared_segment segment) {
  stored_prefix prefix{};
  std::error_code fault;
  std::error_code earlier_fault;
  // A verdict must come twice, since a read that races with the creator may see half of a field.
  poll([&] {
    earlier_fault = std::exchange(fault, inspect(segment.descriptor_, prefix));
    return !fault || (!is_unfinished(fault) && fault == earlier_fault);
  });
  if (fault == segment_error::newer_format) {
    fail(segment, "open", fault, "format version " + std::to_string(prefix.identity.version));
  }
  if (fault) fail(segment, "open", fault);
  map(segment, "open", static_cast<std::size_t>(prefix.identity.max_size));
  attach(segment, "open");
  return segment;
}

bool segment_access::remove(const segment_place& place) {
  if (place.unlink(place.name.c_str()) == 0) return true;
  const std::error_code cause = from_errno();
  if (cause != std::errc::no_such_file_or_directory) {
    fail(shared_segment{place.label}, "remove", cause);
  }
  return false;
}

void segment_access::reserve(const shared_segment& segment, const char* action, std::size_t bytes) {
  int error = 0;
  // Anonymous memory has no file system to say no, only the out-of-memory killer.
  struct sysinfo machine{};
  if (segment.label_ == anonymous_label && sysinfo(&machine) == 0 &&
      bytes / machine.mem_unit > machine.totalram + machine.totalswap) {
    error = ENOMEM;
  }
  if (error == 0) error = lengthen(segment.descriptor_, bytes);
  if (error != 0) {
    fail(segment, action, from_errno(error), "reserving " + std::to_string(bytes) + " bytes");
  }
}

// The mapping spans the maximum from the start, so growth needs nothing of other processes.
void segment_access::map(shared_segment& segment, const char* action, std::size_t bytes) {
  segment.header_ = map_segment(segment.descriptor_, bytes);
  if (segment.header_ == nullptr) fail(segment, action, from_errno(), "mapping it");
  segment.mapped_bytes_ = bytes;
}

// A file may come from a copy or an earlier boot, with its mutex held by a thread that the kernel
// never knew. So a process that finds itself the only user makes the mutex anew.
void segment_access::attach(const shared_segment& segment, const char* action) {
  const int descriptor = segment.descriptor_;
  if (!poll([descriptor] { return lock_byte(descriptor, opening_byte, F_WRLCK); })) {
    fail(segment, action, from_errno(EBUSY), "cannot lock it; another opener may be stopped");
  }
  bool is_only_user = false;
  // Release 1.0 knows no lanes, so it cannot share a segment with us.
  const bool is_ours = poll([&] {
    if (!lock_byte(descriptor, lanes_in_use_byte, F_RDLCK)) return false;
    is_only_user = lock_byte(descriptor, in_use_byte, F_WRLCK);
    return is_only_user || is_locked_by_another(descriptor, lanes_in_use_byte);
  });
  if (!is_ours) {
    fail(segment, action, from_errno(EBUSY), "a program built with hardcap 1.0 has it open");
  }
  if (const int error = is_only_user ? initialise_mutex(*segment.header_) : 0) {
    fail(segment, action, from_errno(error), "making its mutex");
  }
  if (!lock_byte(descriptor, in_use_byte, F_RDLCK)) fail(segment, action, from_errno());
  if (const int error = take_lane_as_opener(*segment.header_)) {
    fail(segment, action, from_errno(error), "it serves at most 47 PID namespaces at once");
  }
  lock_byte(descriptor, opening_byte, F_UNLCK);
}

}  // namespace hardcap::detail

#endif
