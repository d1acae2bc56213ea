// Objects, rather than bytes, from any memory resource.
#pragma once

#include <algorithm>
#include <memory>
#include <memory_resource>
#include <new>
#include <type_traits>

#include <hardcap/base/bits.hpp>

namespace hardcap {

/// The deleter of `resource_ptr`: it destroys an object and frees its block to a resource. It
/// remembers the block's size, so the pointer may convert to that of a base class with a virtual
/// destructor.
///
/// Failure: none. Cost: three words in size. Threads: as the resource allows.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> pool;
/// const auto number = hardcap::allocate_unique<int>(pool, 42);
/// assert(number.get_deleter().resource() == &pool);
/// @endcode
class resource_deleter {
 public:
  resource_deleter() = default;

  /// A deleter for a block of `bytes` at `alignment` that came from `source`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  resource_deleter(std::pmr::memory_resource* source, std::size_t bytes,
                   std::size_t alignment) noexcept
      : source_{source}, bytes_{bytes}, alignment_{alignment} {}

  /// Destroys `*object` and frees its block.
  ///
  /// Failure: as the resource's `deallocate`. Cost: one free. Threads: as the resource allows.
  template <class T>
  void operator()(T* object) const noexcept {
    const volatile void* block = object;
    if constexpr (std::is_polymorphic_v<T>) block = dynamic_cast<const volatile void*>(object);
    std::destroy_at(object);
    source_->deallocate(const_cast<void*>(block), bytes_, alignment_);
  }

  /// The resource that the block goes back to, or null for a default-constructed deleter.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::pmr::memory_resource* resource() const noexcept { return source_; }

 private:
  std::pmr::memory_resource* source_ = nullptr;
  std::size_t bytes_ = 0;
  std::size_t alignment_ = 1;
};

/// A `std::unique_ptr` that frees its object to the resource that it came from. `allocate_unique`
/// makes one.
///
/// Failure: none. Cost: four words in size. Threads: as the resource allows.
template <class T>
using resource_ptr = std::unique_ptr<T, resource_deleter>;

/// Constructs one T in a block from `source`, as `std::make_unique` would on the heap. `source`
/// must outlive the object. If T takes a pmr allocator, it gets one for `source`.
///
/// Failure: as `source.allocate`. If T's constructor throws, the block is freed.
/// Cost: one allocation. Threads: as `source` allows.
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

/// Constructs one T in a block from `*source`, as `std::make_unique` would on the heap. `source`
/// must not be null, and must outlive the object. If T takes a pmr allocator, it gets one for it.
///
/// Failure: as `source->allocate`. If T's constructor throws, the block is freed.
/// Cost: one allocation. Threads: as `source` allows.
template <class T, class... Arguments>
[[nodiscard]] resource_ptr<T> allocate_unique(std::pmr::memory_resource* source,
                                              Arguments&&... arguments) {
  return hardcap::allocate_unique<T>(*source, std::forward<Arguments>(arguments)...);
}

/// A base class that sends `new` and `delete` of the derived class to one resource. As the base of
/// a coroutine's promise, it does so for the coroutine's frames. `Source` is a resource with static
/// storage, or a function that returns a reference to one.
///
/// It has no placement `new`, which a coroutine would pick if one of its parameters fitted. Write
/// `::new (place) T` for that.
///
/// Failure: as the resource's `allocate`. Cost: none beyond the resource's.
/// Threads: as the resource allows.
///
/// @code
/// static hardcap::bounded_block_resource<8, 64> pool;
/// struct voice : hardcap::allocated_from<pool> { float phase = 0; };
/// const auto note = std::make_unique<voice>();
/// assert(pool.owns(note.get()));
/// @endcode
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

  // The alignment to ask for when `new` gives only a size. A type's alignment divides its size, so
  // this is enough, and a pool whose blocks have exactly that size can serve it.
  static constexpr std::size_t alignment_for(std::size_t bytes) noexcept {
    return std::min<std::size_t>(detail::natural_alignment(bytes),
                                 __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  }
};

}  // namespace hardcap
