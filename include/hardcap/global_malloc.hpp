// Makes a hardcap resource the global heap behind both `new` and the malloc family. It needs glibc,
// newlib or picolibc.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/global_malloc/functions.hpp>
#include <hardcap/global_malloc/tuning.hpp>
#include <hardcap/global_new.hpp>

/// Makes a resource the global heap for both C++ and C. `HARDCAP_GLOBAL_MALLOC(name, Type);`
/// replaces all 20 forms of `new` and `delete`, and `malloc`, `free`, `calloc`, `realloc` and the
/// rest of that family, with calls to one instance of `Type`. It defines `Type& name() noexcept`,
/// which returns that instance. Unlike `HARDCAP_GLOBAL_NEW`, it also catches what C libraries,
/// stdio and `throw` allocate.
///
/// `Type` is a hardcap resource with a default constructor. It cannot be a linear arena, because
/// `realloc` needs a block's size. A program has only one of the `HARDCAP_GLOBAL_*` macros, once,
/// outside any namespace. The heap is constructed before the first allocation and is never
/// destroyed. The macro needs glibc, newlib or picolibc, and does not compile under
/// AddressSanitizer or ThreadSanitizer.
///
/// Failure: when the heap refuses a request, `malloc` returns null and sets `errno` to `ENOMEM`.
/// `new` runs the `std::new_handler` loop (except after a violation). It then throws
/// `allocation_failure`, or aborts in a build without exceptions; the `std::nothrow` forms return
/// null.
/// Cost: that of `Type`, plus a constant for each call.
/// Threads: as `Type` allows.
///
/// @code
/// #include <cassert>
/// #include <cstdlib>
/// #include <hardcap/global_malloc.hpp>
/// HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_general_resource<1 << 20>);
/// int main() { assert(heap().owns(std::calloc(10, 8))); }
/// @endcode
#define HARDCAP_GLOBAL_MALLOC(name, ...) \
  HARDCAP_GLOBAL_MALLOC_FROM(name, ::hardcap::detail::default_heap<__VA_ARGS__>())

/// Makes the result of an expression the global heap for both C++ and C.
/// `HARDCAP_GLOBAL_MALLOC_FROM(name, expression);` replaces all 20 forms of `new` and `delete`, and
/// the malloc family, with calls to the hardcap resource that `expression` returns by value. It
/// defines `Type& name() noexcept`, where `Type` is the expression's type.
///
/// The expression is evaluated once, before the first allocation, and so perhaps before any static
/// constructor. It must not use `new`, and a `malloc` inside it returns null. The resource cannot
/// be a linear arena or an `upstream_guard`, because `realloc` needs a block's size. A program has
/// only one of the `HARDCAP_GLOBAL_*` macros, once, outside any namespace. The macro needs glibc,
/// newlib or picolibc, and does not compile under AddressSanitizer or ThreadSanitizer.
///
/// Failure: aborts with a message if the resource is given a bad argument, or if the expression
/// uses `new`. When the heap refuses a request, `malloc` returns null and sets `errno` to `ENOMEM`.
/// `new` runs the `std::new_handler` loop (except after a violation). It then throws
/// `allocation_failure`, or aborts in a build without exceptions; the `std::nothrow` forms return
/// null.
/// Cost: that of the resource, plus a constant for each call.
/// Threads: as the resource allows.
///
/// @code
/// #include <cassert>
/// #include <cstdlib>
/// #include <hardcap/global_malloc.hpp>
/// char region[1 << 20];
/// HARDCAP_GLOBAL_MALLOC_FROM(heap, hardcap::general_resource{region, sizeof region});
/// int main() { assert(heap().owns(std::calloc(10, 8))); }
/// @endcode
#define HARDCAP_GLOBAL_MALLOC_FROM(name, ...)                                                     \
  static_assert(!HARDCAP_DETAIL_ASAN && !HARDCAP_DETAIL_TSAN,                                     \
                "hardcap: a sanitizer calls malloc before instrumented code may run, so malloc "  \
                "cannot be replaced under one. Use HARDCAP_GLOBAL_NEW in this build.");           \
  HARDCAP_DETAIL_GLOBAL_HEAP(name, ::hardcap::detail::find_next_malloc, __VA_ARGS__);             \
  static_assert(::hardcap::detail::knows_sizes<hardcap_detail_type>,                              \
                "hardcap: realloc needs the size of a block, which a linear arena does not "      \
                "keep. Use a block or buddy resource, or HARDCAP_GLOBAL_NEW.");                   \
  static_assert(                                                                                  \
      HARDCAP_DETAIL_THREADS || !std::is_same_v<hardcap_detail_type, ::hardcap::system_resource>, \
      "hardcap: in firmware no other malloc is left for system_resource. Use another resource."); \
  HARDCAP_DETAIL_MALLOC_TUNING(hardcap_detail_heap)                                               \
  HARDCAP_DETAIL_MALLOC_FAMILY(::hardcap::detail::c_library<hardcap_detail_heap>);                \
  HARDCAP_DETAIL_NEWLIB_FORMS

#include <hardcap/base/restore_macros.hpp>
