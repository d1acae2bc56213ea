// Keeps code out of a firmware image that refers to it, but can never reach it.
#pragma once

#include <new>
#include <utility>

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>

// As an argument, it makes a template find a global function that is declared later.
struct hardcap_detail_size {
  std::size_t bytes;
  // NOLINTNEXTLINE(google-explicit-constructor): that function takes a std::size_t.
  operator std::size_t() const noexcept { return bytes; }
};

namespace hardcap::detail {

// The linker keeps `Function` only if it keeps a call of link(). With threads it is always there,
// since another module may have made that call. Relaxed: the address of code publishes nothing.
template <auto Function>
class linked_on_demand {
 public:
  static void link() noexcept {
    if constexpr (!HARDCAP_DETAIL_THREADS) address_.store(Function, std::memory_order_relaxed);
  }

  // Null before link().
  static decltype(Function) find() noexcept {
    if constexpr (HARDCAP_DETAIL_THREADS) {
      return Function;
    } else {
      return address_.load(std::memory_order_relaxed);
    }
  }

 private:
  static inline atomic_cell<decltype(Function)> address_{};
};

template <class... Arguments>
auto new_globally(std::size_t bytes, Arguments&&... arguments) noexcept(
    noexcept(operator new(hardcap_detail_size{}, std::forward<Arguments>(arguments)...)))
    -> decltype(operator new(hardcap_detail_size{}, std::forward<Arguments>(arguments)...)) {
  return operator new(hardcap_detail_size{bytes}, std::forward<Arguments>(arguments)...);
}

// A virtual destructor refers to `operator delete`, and so to malloc. In firmware this base class
// puts that off until some code uses `new` on the class. The macro ends a list of base classes: it
// adds this one in firmware, and elsewhere nothing, not even type information.
#if HARDCAP_DETAIL_THREADS
#define HARDCAP_DETAIL_AND_DELETABLE
#else
#define HARDCAP_DETAIL_AND_DELETABLE , public detail::deletable
class deletable {
  static void delete_globally(void* object, std::align_val_t alignment) noexcept {
    if (alignment == std::align_val_t{}) return ::operator delete(object);
    ::operator delete(object, alignment);
  }
  using deleter = linked_on_demand<&delete_globally>;

  [[noreturn]] static void abort_without_deleter() noexcept;

 public:
  static void* operator new(std::size_t bytes) { return deleter::link(), ::operator new(bytes); }
  static void* operator new(std::size_t /*bytes*/, void* place) noexcept { return place; }
  // Any other form is there if the program has it as a global one.
  template <class First, class... Rest,
            class = std::enable_if_t<!std::is_convertible_v<First, void*> || sizeof...(Rest) != 0>,
            class = decltype(new_globally(0, std::declval<First>(), std::declval<Rest>()...))>
  static void* operator new(std::size_t bytes, First&& first, Rest&&... rest) noexcept(
      noexcept(new_globally(0, std::declval<First>(), std::declval<Rest>()...))) {
    deleter::link();
    return new_globally(bytes, std::forward<First>(first), std::forward<Rest>(rest)...);
  }
  // Clang makes a null reference of an alignment that is not taken by value.
  template <class... Rest,
            class = decltype(new_globally(0, std::align_val_t{}, std::declval<Rest>()...))>
  static void* operator new(std::size_t bytes, std::align_val_t alignment, Rest&&... rest) noexcept(
      noexcept(new_globally(0, alignment, std::declval<Rest>()...))) {
    deleter::link();
    return new_globally(bytes, alignment, std::forward<Rest>(rest)...);
  }

  static void operator delete(void* object) noexcept {
    operator delete(object, std::align_val_t{});
  }
  static void operator delete(void* object, std::align_val_t alignment) noexcept {
    const auto release = deleter::find();
    if (release == nullptr) abort_without_deleter();
    release(object, alignment);
  }
  // For a constructor that throws.
  static void operator delete(void* object, const std::nothrow_t& /*tag*/) noexcept {
    ::operator delete(object);
  }
};
#endif

}  // namespace hardcap::detail
