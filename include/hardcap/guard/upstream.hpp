// The resource behind a wrapper, which may be any std::pmr one. A hardcap resource gets the request
// itself, so a refusal keeps its message and needs no exception. Any other gets a call of
// allocate(), and what it throws becomes a refusal.
#pragma once

#include <hardcap/heap/access.hpp>

namespace hardcap::detail {

constexpr const char* no_such_object_wording() noexcept {
  return wording("E37", "no object is that large. Check the size.");
}

class upstream {
 public:
  // NOLINTBEGIN(google-explicit-constructor): stands for either pointer in public signatures.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS upstream(std::pmr::memory_resource* any) noexcept : any_{any} {
    require_non_null();
  }
  HARDCAP_DETAIL_INLINE_FOR_REPORTS upstream(resource* ours) noexcept : any_{ours}, ours_{ours} {
    require_non_null();
  }
  // NOLINTEND(google-explicit-constructor)

  void* attempt(request& wanted) const noexcept {
    if (ours_ != nullptr) return access::attempt(*ours_, wanted);
    // Standard resources round sizes up, and some of them wrap around.
    if (wanted.bytes > size_max / 2) {
      return wanted.refuse(failure_reason::too_large, no_such_object_wording());
    }
#if defined(__cpp_exceptions)
    try {
      return any_->allocate(wanted.bytes, wanted.alignment);
    } catch (const allocation_failure& failure) {
      return wanted.refuse(failure.reason(), refused_upstream);
    } catch (...) {
      return wanted.refuse(failure_reason::exhausted, refused_upstream);
    }
#else
    return any_->allocate(wanted.bytes, wanted.alignment);
#endif
  }

  void deallocate(void* pointer, std::size_t bytes, std::size_t alignment,
                  const void* caller) const noexcept {
    if (ours_ != nullptr) return access::release(*ours_, pointer, bytes, alignment, caller);
    any_->deallocate(pointer, bytes, alignment);
  }

  std::size_t usable_size(const void* pointer, const void* caller = nullptr) const noexcept {
    return ours_ != nullptr ? access::usable_size(*ours_, pointer, caller) : unknown_size;
  }

  // Nothing can be promised for a resource that is not hardcap's.
  capabilities caps() const noexcept { return ours_ != nullptr ? ours_->caps() : capabilities{}; }

  std::pmr::memory_resource* get() const noexcept { return any_; }
  // Null unless it was passed as a hardcap resource.
  resource* ours() const noexcept { return ours_; }

 private:
  static constexpr const char* refused_upstream =
      wording("E38", "the upstream resource refused. Give it more memory.");

  [[gnu::always_inline]] void require_non_null() const noexcept {
    if (any_ == nullptr) abort_with(wording("E93", "the upstream resource is null."));
  }

  std::pmr::memory_resource* any_;
  resource* ours_ = nullptr;
};

}  // namespace hardcap::detail
