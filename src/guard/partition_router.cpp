// Passes each call on to one partition, or to all that the router stands for.
#include <hardcap/guard/partition_router.hpp>

namespace hardcap::detail {

void* partition_router::allocate(request& wanted) const noexcept {
  const std::size_t level = std::clamp<std::size_t>(current_level::get(), first_, last_);
  return access::attempt(*partitions_[level].heap, wanted);
}

void partition_router::deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                                  const void* caller) const noexcept {
  access::release(owner(pointer, caller), pointer, bytes, alignment, caller);
}

// A block stays in its partition, whichever level the caller runs at.
void* partition_router::reallocate(resize_request& wanted) const noexcept {
  return access::reallocate(owner(wanted.block, wanted.caller), wanted);
}

std::size_t partition_router::usable_size(const void* pointer, const void* caller) const noexcept {
  return access::usable_size(owner(pointer, caller), pointer, caller);
}

capabilities partition_router::caps() const noexcept {
  capabilities common{true, true, true, true};
  for (std::size_t level = first_; level <= last_; ++level) {
    const capabilities part = partitions_[level].heap->caps();
    common.thread_safe = common.thread_safe && part.thread_safe;
    common.lock_free = common.lock_free && part.lock_free;
    common.deterministic = common.deterministic && part.deterministic;
  }
  return common;
}

statistics partition_router::stats() const noexcept {
  statistics total;
  for (std::size_t level = first_; level <= last_; ++level) {
    accumulate(total, partitions_[level].heap->stats());
  }
  return total;
}

void partition_router::notify(process_event event) const noexcept {
  for (std::size_t level = first_; level <= last_; ++level) {
    access::notify(*partitions_[level].heap, event);
  }
}

void partition_router::lock(on_violation reaction, waivers waiver_rule) const noexcept {
  for (std::size_t level = first_; level <= last_; ++level) {
    access::lock(*partitions_[level].heap, reaction, waiver_rule);
  }
}

void partition_router::set_abort_on_oom(bool enabled) const noexcept {
  for (std::size_t level = first_; level <= last_; ++level) {
    partitions_[level].heap->set_abort_on_oom(enabled);
  }
}

bool partition_router::is_locked() const noexcept {
  return std::all_of(partitions_ + first_, partitions_ + last_ + 1,
                     [](const partition& part) { return part.heap->is_locked(); });
}

resource* partition_router::find_owner(const void* pointer) const noexcept {
  for (std::size_t level = 0; level < count_; ++level) {
    const partition& part = partitions_[level];
    if (part.owns(*part.heap, pointer)) return part.heap;
  }
  return nullptr;
}

resource& partition_router::owner(const void* pointer, const void* caller) const noexcept {
  resource* found = find_owner(pointer);
  if (found == nullptr) abort_on(misuse::foreign_pointer, pointer, name(), caller);
  return *found;
}

}  // namespace hardcap::detail
