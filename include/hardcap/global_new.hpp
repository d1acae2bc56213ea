// A hardcap resource as the process-wide heap behind `new` and `delete`.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/global_new/global_heap.hpp>
#include <hardcap/global_new/operators.hpp>
#include <hardcap/hardcap.hpp>

namespace hardcap {

/// The global heap, from any file or shared library. Aborts if the program has none.
resource& global_resource() noexcept;

/// Whether the `new` of every loaded module really reaches the global heap, and its malloc too if
/// that was replaced. Link options, Valgrind or another library may have taken it over. Allocates
/// nothing; takes the loader's lock.
bool global_new_in_effect() noexcept;

}  // namespace hardcap

/// Write `HARDCAP_GLOBAL_NEW(name, Type);` once in a program, outside any namespace. It replaces
/// all 20 forms of `new` and `delete`, and defines `Type& name() noexcept`.
#define HARDCAP_GLOBAL_NEW(name, ...) \
  HARDCAP_GLOBAL_NEW_FROM(name, ::hardcap::detail::default_heap<__VA_ARGS__>())

/// The same for the resource that an expression makes, such as `block_resource{buffer, bytes, 64}`
/// or a call of your function. It is evaluated once, before the first allocation and so perhaps
/// before any constructor. It must not use `new`. A bad argument aborts with its message.
#define HARDCAP_GLOBAL_NEW_FROM(name, ...) \
  HARDCAP_DETAIL_GLOBAL_HEAP(name, ::hardcap::detail::no_preparation, __VA_ARGS__)

#include <hardcap/base/restore_macros.hpp>
