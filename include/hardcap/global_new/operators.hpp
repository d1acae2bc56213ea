// The definitions that the HARDCAP_GLOBAL_* macros expand to: the heap, and the replacements for
// `new` and `delete`.
#pragma once

#include <new>

#include <hardcap/global_new/class_check.hpp>
#include <hardcap/global_new/global_heap.hpp>

// The attributes of a function that replaces one of the standard library's. It is never inlined and
// never discarded, so that even after link-time optimisation there is one definition, which every
// caller and every shared library uses.
#define HARDCAP_DETAIL_REPLACEMENT \
  __attribute__((noinline, used)) HARDCAP_DETAIL_CACHE_ALIGNED HARDCAP_DETAIL_EXPORT

// Defines the ten forms of `new` and `delete`, or the ten of `new[]` and `delete[]`.
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are operator and type names.
#define HARDCAP_DETAIL_OPERATORS(heap, new_form, delete_form)                                     \
  HARDCAP_DETAIL_REPLACEMENT void* operator new_form(std::size_t bytes) {                         \
    return heap::new_or_raise(bytes, 1, HARDCAP_DETAIL_CALLER);                                   \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* operator new_form(std::size_t bytes, std::align_val_t to) {    \
    return heap::new_or_raise(bytes, static_cast<std::size_t>(to), HARDCAP_DETAIL_CALLER);        \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* operator new_form(std::size_t bytes,                           \
                                                     const std::nothrow_t&) noexcept {            \
    return heap::new_or_null(bytes, 1, HARDCAP_DETAIL_CALLER);                                    \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* operator new_form(std::size_t bytes, std::align_val_t to,      \
                                                     const std::nothrow_t&) noexcept {            \
    return heap::new_or_null(bytes, static_cast<std::size_t>(to), HARDCAP_DETAIL_CALLER);         \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void operator delete_form(void* block) noexcept {                    \
    heap::delete_block(block, ::hardcap::detail::unknown_size, 1, HARDCAP_DETAIL_CALLER);         \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void operator delete_form(void* block, std::size_t bytes) noexcept { \
    heap::delete_block(block, bytes, 1, HARDCAP_DETAIL_CALLER);                                   \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void operator delete_form(void* block,                               \
                                                       std::align_val_t to) noexcept {            \
    heap::delete_block(block, ::hardcap::detail::unknown_size, static_cast<std::size_t>(to),      \
                       HARDCAP_DETAIL_CALLER);                                                    \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void operator delete_form(void* block, std::size_t bytes,            \
                                                       std::align_val_t to) noexcept {            \
    heap::delete_block(block, bytes, static_cast<std::size_t>(to), HARDCAP_DETAIL_CALLER);        \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void operator delete_form(void* block,                               \
                                                       const std::nothrow_t&) noexcept {          \
    heap::delete_block(block, ::hardcap::detail::unknown_size, 1, HARDCAP_DETAIL_CALLER);         \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void operator delete_form(void* block, std::align_val_t to,          \
                                                       const std::nothrow_t&) noexcept {          \
    heap::delete_block(block, ::hardcap::detail::unknown_size, static_cast<std::size_t>(to),      \
                       HARDCAP_DETAIL_CALLER);                                                    \
  }

// Defines the global heap, the function `name` and all 20 operators. `preparation` is
// no_preparation or find_next_malloc, and the remaining arguments are the expression that makes the
// heap.
//
// hardcap_detail_start() constructs the heap early even if nothing has allocated yet, so that its
// fork handlers are in place before any thread can fork. src/gdb looks up hardcap_detail_record by
// name.
#define HARDCAP_DETAIL_GLOBAL_HEAP(name, preparation, ...)                                        \
  static ::hardcap::detail::heap_record hardcap_detail_record;                                    \
  namespace {                                                                                     \
  auto hardcap_detail_make() { return __VA_ARGS__; }                                              \
  struct hardcap_detail_tag : preparation {                                                       \
    static ::hardcap::detail::heap_record& record() noexcept { return hardcap_detail_record; }    \
    static auto make() { return hardcap_detail_make(); }                                          \
  };                                                                                              \
  using hardcap_detail_type = decltype(hardcap_detail_tag::make());                               \
  HARDCAP_DETAIL_CHECK_CLASSES(hardcap_detail_type)                                               \
  using hardcap_detail_heap =                                                                     \
      ::hardcap::detail::global_heap<hardcap_detail_type, hardcap_detail_tag>;                    \
  __attribute__((constructor(101))) void hardcap_detail_start() { hardcap_detail_heap::start(); } \
  }                                                                                               \
  hardcap_detail_type& name() noexcept;                                                           \
  hardcap_detail_type& name() noexcept { return hardcap_detail_heap::get(); }                     \
  HARDCAP_DETAIL_OPERATORS(hardcap_detail_heap, new, delete)                                      \
  HARDCAP_DETAIL_OPERATORS(hardcap_detail_heap, new[], delete[])                                  \
  static_assert(true, "this takes the user's semicolon")
// NOLINTEND(bugprone-macro-parentheses)
