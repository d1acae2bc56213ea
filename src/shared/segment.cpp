// A segment's memory: reserving space in its file, mapping it, growing it, and its root object.
#if defined(__linux__)

#include <hardcap/shared/segment.hpp>

#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>

#include "../platform/linux/system.hpp"
#include "mapping.hpp"
#include "segment_file.hpp"

namespace hardcap {
namespace detail {
namespace {

// Lengthens the file to at least `bytes` on a file system that lacks fallocate(). Returns zero or
// an errno value.
//
// posix_fallocate() will not do: it reads a byte of each disk block and writes a zero back if it
// read one, which can undo another process's store. An append always lands beyond the end of the
// file, even if others are lengthening it too.
int append_zeros(int descriptor, std::size_t bytes) noexcept {
  static constexpr std::array<char, 4096> zeros{};
  if (fcntl(descriptor, F_SETFL, fcntl(descriptor, F_GETFL) | O_APPEND) != 0) return errno;
  for (struct stat status{}; fstat(descriptor, &status) == 0;) {
    const auto length = static_cast<std::size_t>(status.st_size);
    if (length >= bytes) return 0;
    const std::size_t piece = std::min(bytes - length, zeros.size());
    if (write(descriptor, zeros.data(), piece) < 0 && errno != EINTR) break;
  }
  return errno;
}

// Makes the file at least `bytes` long, with the space reserved. It overwrites no existing byte,
// even if others lengthen the file at the same time. Returns zero or an errno value.
int lengthen(int descriptor, std::size_t bytes) noexcept {
  const cancellation_deferred uninterrupted;
  while (fallocate(descriptor, 0, 0, static_cast<off_t>(bytes)) != 0) {
    if (errno == EOPNOTSUPP || errno == ENOSYS) return append_zeros(descriptor, bytes);
    if (errno != EINTR) return errno;
  }
  return 0;
}

// Whether `bytes` is more than all RAM and swap. An anonymous segment has no file system whose size
// would limit it, so reserving that much would summon the out-of-memory killer instead of failing.
bool exceeds_machine(std::size_t bytes) noexcept {
  struct sysinfo machine{};
  return sysinfo(&machine) == 0 && bytes / machine.mem_unit > machine.totalram + machine.totalswap;
}

}  // namespace

std::atomic<bool>& aborts_on_oom_in(segment_header& header) noexcept {
  return mapping_state_of(header).aborts_on_oom;
}

}  // namespace detail

using detail::fail_on;
using detail::from_errno;
using detail::page_size;

void shared_segment::reserve(const char* action, std::size_t bytes) const {
  const int error = label_ == detail::anonymous_label && detail::exceeds_machine(bytes)
                        ? ENOMEM
                        : detail::lengthen(descriptor_, bytes);
  if (error != 0) {
    fail_on(*this, action, from_errno(error), "reserving " + std::to_string(bytes) + " bytes");
  }
}

// Maps `bytes` of the file, after the two private pages that mapping.hpp describes. `bytes` is the
// segment's maximum size, so when one process grows the file, the others need not map anything.
void shared_segment::map(const char* action, std::size_t bytes) {
  const std::size_t private_bytes = 2 * page_size();
  void* range = mmap(nullptr, private_bytes + bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (range == MAP_FAILED) fail_on(*this, action, from_errno(), "mapping it");
  // From here on, the destructor unmaps the range if a later step fails.
  header_ = reinterpret_cast<detail::segment_header*>(static_cast<char*>(range) + private_bytes);
  mapped_bytes_ = bytes;
  if (mprotect(range, private_bytes, PROT_READ | PROT_WRITE) != 0 ||
      mmap(header_, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, descriptor_, 0) !=
          header_) {
    fail_on(*this, action, from_errno(), "mapping it");
  }
  // Before Linux 4.14 this fails, and a child keeps using its parent's namespace mutex.
  detail::wipe_on_fork(header_->start() - page_size(), page_size());
  detail::mapping_state_of(*header_).descriptor = descriptor_;
}

shared_segment::shared_segment(shared_segment&& other) noexcept { swap(other); }

shared_segment& shared_segment::operator=(shared_segment&& other) noexcept {
  shared_segment taken{std::move(other)};
  swap(taken);
  return *this;
}

shared_segment::~shared_segment() {
  const detail::cancellation_deferred uninterrupted;
  if (header_ != nullptr)
    munmap(header_->start() - 2 * page_size(), 2 * page_size() + mapped_bytes_);
  if (descriptor_ >= 0) close(descriptor_);
}

void shared_segment::swap(shared_segment& other) noexcept {
  label_.swap(other.label_);
  std::swap(descriptor_, other.descriptor_);
  std::swap(header_, other.header_);
  std::swap(mapped_bytes_, other.mapped_bytes_);
}

// Lengthens the file, and then raises the size in the header. Neither step can shrink anything, so
// callers need no mutex, even if they race or are killed between the two.
void shared_segment::grow(std::size_t bytes) {
  if (bytes > max_size()) {
    fail_on(
        *this, "grow", from_errno(EINVAL),
        std::to_string(bytes) + " bytes is beyond its maximum of " + std::to_string(max_size()));
  }
  std::uint64_t seen = size();
  if (seen < bytes) reserve("grow", bytes);
  // Release pairs with the acquire in current_size().
  while (seen < bytes && !header_->size.compare_exchange_weak(
                             seen, bytes, std::memory_order_release, std::memory_order_relaxed)) {
  }
}

void shared_segment::set_root(const void* object) noexcept {
  const std::size_t offset = object != nullptr ? detail::offset_from(header_, object) : 0;
  if (object != nullptr && (offset < detail::segment_header_bytes || offset >= size())) {
    detail::abort_with(
        detail::wording("E55 @", "the root @ is outside the segment. Allocate it from there."),
        HARDCAP_DETAIL_CALLER, detail::address_of(object));
  }
  // Release pairs with the acquire in root_address(), so a reader sees the finished object.
  header_->root.store(offset, std::memory_order_release);
}

void* shared_segment::root_address() const noexcept {
  const std::uint64_t offset = header_->root.load(std::memory_order_acquire);
  if (offset >= size())
    detail::abort_with(detail::wording("E56", "the segment's root slot was overwritten."),
                       HARDCAP_DETAIL_CALLER);
  return offset != 0 ? header_->start() + offset : nullptr;
}

}  // namespace hardcap

#endif
