// Keeps unreachable code out of a firmware image.
//
// A linker keeps every function that a virtual table leads to, even one that the program can never
// reach. In firmware that would bring in the code that calls the failure handler, memmove,
// `operator delete` and with it malloc. So such a function is called through a pointer, and only
// the code that makes it reachable sets the pointer. If the linker drops that code, it drops the
// function too.
#pragma once

#include <new>
#include <utility>

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>

// A size whose type is in the global namespace. Passing it to `operator new` in a template turns on
// argument-dependent lookup, which also finds global forms that are declared after this header.
struct hardcap_detail_size {
  std::size_t bytes;
  // NOLINTNEXTLINE(google-explicit-constructor): that function takes a std::size_t.
  operator std::size_t() const noexcept { return bytes; }
};

namespace hardcap::detail {

// A reference to `Function` that the linker follows only if it keeps a call of link(). On a system
// with threads the function is always linked, since the call of link() may be in another module.
// Relaxed: the address of code publishes no data.
template <auto Function>
class linked_on_demand {
 public:
  // Makes `Function` available to find().
  static void link() noexcept {
    if constexpr (!HARDCAP_DETAIL_THREADS) address_.store(Function, std::memory_order_relaxed);
  }

  // Returns `Function`. In firmware it returns null until link() has been called.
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

// Calls the global `operator new` that takes these placement arguments, if the program has one.
template <class... Arguments>
auto new_globally(std::size_t bytes, Arguments&&... arguments) noexcept(
    noexcept(operator new(hardcap_detail_size{}, std::forward<Arguments>(arguments)...)))
    -> decltype(operator new(hardcap_detail_size{}, std::forward<Arguments>(arguments)...)) {
  return operator new(hardcap_detail_size{bytes}, std::forward<Arguments>(arguments)...);
}

// A virtual destructor refers to `operator delete`, and so to the C library's heap. In firmware,
// the base class `deletable` gives a class its own `new` and `delete`, which link the global
// `operator delete` only if some code uses `new` on that class.
//
// The macro goes at the end of a list of base classes. It adds `deletable` in firmware. Elsewhere
// it adds nothing, so that the class does not even get more type information.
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
  // Any other placement form is available if the program has it as a global function.
  template <class First, class... Rest,
            class = std::enable_if_t<!std::is_convertible_v<First, void*> || sizeof...(Rest) != 0>,
            class = decltype(new_globally(0, std::declval<First>(), std::declval<Rest>()...))>
  static void* operator new(std::size_t bytes, First&& first, Rest&&... rest) noexcept(
      noexcept(new_globally(0, std::declval<First>(), std::declval<Rest>()...))) {
    deleter::link();
    return new_globally(bytes, std::forward<First>(first), std::forward<Rest>(rest)...);
  }
  // The aligned forms have their own overload, which takes the alignment by value. If it is
  // forwarded by reference, Clang passes a null reference.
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
  // Called if a constructor throws after `new (std::nothrow)`.
  static void operator delete(void* object, const std::nothrow_t& /*tag*/) noexcept {
    ::operator delete(object);
  }
};
#endif

}  // namespace hardcap::detail
