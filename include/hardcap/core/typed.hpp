// Objects, rather than bytes, from any memory resource.
#pragma once

#include <algorithm>
#include <memory>
#include <memory_resource>
#include <new>
#include <type_traits>

#include <hardcap/base/bits.hpp>

namespace hardcap {

/// Destroys an object of allocate_unique() and frees its block. It remembers the block's size, so
/// the pointer converts to one of a base class with a virtual destructor.
class resource_deleter {
 public:
  resource_deleter() = default;
  resource_deleter(std::pmr::memory_resource* source, std::size_t bytes,
                   std::size_t alignment) noexcept
      : source_{source}, bytes_{bytes}, alignment_{alignment} {}

  template <class T>
  void operator()(T* object) const noexcept {
    const volatile void* block = object;
    if constexpr (std::is_polymorphic_v<T>) block = dynamic_cast<const volatile void*>(object);
    std::destroy_at(object);
    source_->deallocate(const_cast<void*>(block), bytes_, alignment_);
  }

  std::pmr::memory_resource* resource() const noexcept { return source_; }

 private:
  std::pmr::memory_resource* source_ = nullptr;
  std::size_t bytes_ = 0;
  std::size_t alignment_ = 1;
};

template <class T>
using resource_ptr = std::unique_ptr<T, resource_deleter>;

/// One T from `source`, which must outlive it. If T takes a pmr allocator, it gets one for
/// `source`. Fails as `source.allocate` does. If the constructor throws, the block is freed.
template <class T, class... Arguments>
[[nodiscard]] resource_ptr<T> allocate_unique(std::pmr::memory_resource& source,
                                              Arguments&&... arguments) {
  static_assert(!std::is_array_v<T>, "hardcap: allocate_unique makes one object. Use std::array.");
  using plain = std::remove_cv_t<T>;
  const auto give_back = [&source](void* unused) {
    source.deallocate(unused, sizeof(T), alignof(T));
  };
  std::unique_ptr<void, decltype(give_back)> block{source.allocate(sizeof(T), alignof(T)),
                                                   give_back};
  std::pmr::polymorphic_allocator<plain>{&source}.construct(static_cast<plain*>(block.get()),
                                                            std::forward<Arguments>(arguments)...);
  return {static_cast<plain*>(block.release()), {&source, sizeof(T), alignof(T)}};
}

template <class T, class... Arguments>
[[nodiscard]] resource_ptr<T> allocate_unique(std::pmr::memory_resource* source,
                                              Arguments&&... arguments) {
  return hardcap::allocate_unique<T>(*source, std::forward<Arguments>(arguments)...);
}

/// A base class that sends `new` and `delete` of a class to one resource, and with a coroutine's
/// promise, its frames. `Source` is the resource, or a function that returns a reference to it.
///
/// It has no placement form, which a coroutine would take for its own if its parameter fitted.
/// Write `::new (place) T`.
template <auto& Source>
class allocated_from {
 public:
  static void* operator new(std::size_t bytes) {
    return source().allocate(bytes, alignment_for(bytes));
  }
  static void* operator new(std::size_t bytes, std::align_val_t alignment) {
    return source().allocate(bytes, static_cast<std::size_t>(alignment));
  }
  static void operator delete(void* block, std::size_t bytes) noexcept {
    if (block != nullptr) source().deallocate(block, bytes, alignment_for(bytes));
  }
  static void operator delete(void* block, std::size_t bytes, std::align_val_t alignment) noexcept {
    if (block != nullptr) source().deallocate(block, bytes, static_cast<std::size_t>(alignment));
  }

  static void* operator new[](std::size_t bytes) { return operator new(bytes); }
  static void* operator new[](std::size_t bytes, std::align_val_t alignment) {
    return operator new(bytes, alignment);
  }
  static void operator delete[](void* block, std::size_t bytes) noexcept {
    operator delete(block, bytes);
  }
  static void operator delete[](void* block, std::size_t bytes,
                                std::align_val_t alignment) noexcept {
    operator delete(block, bytes, alignment);
  }

 private:
  static auto& source() noexcept {
    if constexpr (std::is_function_v<std::remove_reference_t<decltype(Source)>>) {
      return Source();
    } else {
      return Source;
    }
  }

  // A type's alignment divides its size, so a pool of exactly that size will do.
  static constexpr std::size_t alignment_for(std::size_t bytes) noexcept {
    return std::min<std::size_t>(detail::natural_alignment(bytes),
                                 __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  }
};

}  // namespace hardcap
