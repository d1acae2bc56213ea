#include "segment_access.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include <chrono>
#include <thread>
#include <utility>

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

// Advisory locks on two bytes of the file. The kernel drops them when a process dies.
constexpr off_t opening_byte = 0;
constexpr off_t in_use_byte = 1;

bool lock_byte(int descriptor, off_t byte, short type) noexcept {
  struct flock range{};
  range.l_type = type;
  range.l_whence = SEEK_SET;
  range.l_start = byte;
  range.l_len = 1;
  return fcntl(descriptor, F_OFD_SETLK, &range) == 0;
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
  return {name.rfind('/', 0) == 0 ? name : "/" + name, "shared segment \"" + name + "\"", &shm_open,
          &shm_unlink};
}

segment_place segment_place::in_file(const std::string& path) {
  const auto open_file = [](const char* file, int flags, mode_t mode) {
    return ::open(file, flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, mode);
  };
  return {path, "segment file \"" + path + "\"", open_file, &::unlink};
}

shared_segment segment_access::anonymous(segment_sizes sizes) {
  shared_segment segment{anonymous_label};
  segment.descriptor_ = memfd_create("hardcap", MFD_CLOEXEC);
  if (segment.descriptor_ < 0) fail(segment, "create", from_errno());
  build(segment, sizes);
  return segment;
}

shared_segment segment_access::create(const segment_place& place, segment_sizes sizes, mode_t mode,
                                      if_exists choice) {
  shared_segment segment{place.label};
  segment.descriptor_ = place.open(place.name.c_str(), O_RDWR | O_CREAT | O_EXCL, mode);
  if (segment.descriptor_ < 0 && errno == EEXIST && choice == if_exists::open) return open(place);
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
  segment.descriptor_ = place.open(place.name.c_str(), O_RDWR, 0);
  if (segment.descriptor_ < 0) fail(segment, "open", from_errno());
  stored_prefix prefix{};
  std::error_code fault;
  std::error_code earlier_fault;
  // A verdict must come twice, since a read that races with the creator may see half of a field.
  poll([&] {
    earlier_fault = std::exchange(fault, inspect(segment.descriptor_, prefix));
    const bool may_pass = fault == segment_error::empty || fault == segment_error::half_built;
    return !fault || (!may_pass && fault == earlier_fault);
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
  int error = EINTR;
  // Anonymous memory has no file system to say no, only the out-of-memory killer.
  struct sysinfo machine{};
  if (segment.label_ == anonymous_label && sysinfo(&machine) == 0 &&
      bytes / machine.mem_unit > machine.totalram + machine.totalswap) {
    error = ENOMEM;
  }
  while (error == EINTR) error = posix_fallocate(segment.descriptor_, 0, static_cast<off_t>(bytes));
  if (error != 0) {
    fail(segment, action, from_errno(error), "reserving " + std::to_string(bytes) + " bytes");
  }
}

// The mapping spans the maximum from the start, so growth needs nothing of other processes.
void segment_access::map(shared_segment& segment, const char* action, std::size_t bytes) {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, segment.descriptor_, 0);
  if (start == MAP_FAILED) fail(segment, action, from_errno(), "mapping it");
  segment.header_ = static_cast<segment_header*>(start);
  segment.mapped_bytes_ = bytes;
}

// A file may come from a copy or an earlier boot, with its mutex held by a thread that the kernel
// never knew. So a process that finds itself the only user makes the mutex anew.
void segment_access::attach(const shared_segment& segment, const char* action) {
  const int descriptor = segment.descriptor_;
  if (!poll([descriptor] { return lock_byte(descriptor, opening_byte, F_WRLCK); })) {
    fail(segment, action, from_errno(EBUSY), "cannot lock it; another opener may be stopped");
  }
  if (lock_byte(descriptor, in_use_byte, F_WRLCK)) {
    const int error = initialise_mutex(*segment.header_);
    if (error != 0) fail(segment, action, from_errno(error), "making its mutex");
  }
  if (!lock_byte(descriptor, in_use_byte, F_RDLCK)) fail(segment, action, from_errno());
  lock_byte(descriptor, opening_byte, F_UNLCK);
}

}  // namespace hardcap::detail
