#if defined(__linux__)

#include <unistd.h>

#include <hardcap/platform/system.hpp>

#include "mapping.hpp"
#include "segment_access.hpp"

namespace hardcap {

using detail::segment_access;
using detail::segment_place;

shared_segment shared_segment::anonymous(std::size_t bytes, std::size_t max_bytes) {
  return segment_access::anonymous({bytes, max_bytes});
}

shared_segment shared_segment::create(const std::string& name, std::size_t bytes,
                                      std::size_t max_bytes, mode_t mode) {
  return segment_access::create(segment_place::in_memory(name), {bytes, max_bytes}, mode,
                                detail::if_exists::fail);
}

shared_segment shared_segment::open(const std::string& name) {
  return segment_access::open(segment_place::in_memory(name));
}

shared_segment shared_segment::open_or_create(const std::string& name, std::size_t bytes,
                                              std::size_t max_bytes, mode_t mode) {
  return segment_access::create(segment_place::in_memory(name), {bytes, max_bytes}, mode,
                                detail::if_exists::open);
}

bool shared_segment::remove(const std::string& name) {
  return segment_access::remove(segment_place::in_memory(name));
}

shared_segment shared_segment::create_file(const std::string& path, std::size_t bytes,
                                           std::size_t max_bytes, mode_t mode) {
  return segment_access::create(segment_place::in_file(path), {bytes, max_bytes}, mode,
                                detail::if_exists::fail);
}

shared_segment shared_segment::open_file(const std::string& path) {
  return segment_access::open(segment_place::in_file(path));
}

shared_segment shared_segment::open_or_create_file(const std::string& path, std::size_t bytes,
                                                   std::size_t max_bytes, mode_t mode) {
  return segment_access::create(segment_place::in_file(path), {bytes, max_bytes}, mode,
                                detail::if_exists::open);
}

bool shared_segment::remove_file(const std::string& path) {
  return segment_access::remove(segment_place::in_file(path));
}

shared_segment::shared_segment(shared_segment&& other) noexcept { swap(other); }

shared_segment& shared_segment::operator=(shared_segment&& other) noexcept {
  shared_segment taken{std::move(other)};
  swap(taken);
  return *this;
}

shared_segment::~shared_segment() {
  const detail::cancellation_deferred uninterrupted;
  if (header_ != nullptr) detail::unmap_segment(*header_, mapped_bytes_);
  if (descriptor_ >= 0) close(descriptor_);
}

void shared_segment::swap(shared_segment& other) noexcept {
  label_.swap(other.label_);
  std::swap(descriptor_, other.descriptor_);
  std::swap(header_, other.header_);
  std::swap(mapped_bytes_, other.mapped_bytes_);
}

// Both steps only ever enlarge, so racing or killed callers need no lock.
void shared_segment::grow(std::size_t bytes) {
  if (bytes > max_size()) {
    segment_access::fail(
        *this, "grow", std::make_error_code(std::errc::invalid_argument),
        std::to_string(bytes) + " bytes is beyond its maximum of " + std::to_string(max_size()));
  }
  std::uint64_t seen = size();
  if (seen < bytes) segment_access::reserve(*this, "grow", bytes);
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
  // Release pairs with the acquire below: a reader sees the object as it was when published.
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
