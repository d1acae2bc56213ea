// Makes a hardcap resource the global heap: the one behind every `new` and `delete` in the process.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/global_new/global_heap.hpp>
#include <hardcap/global_new/operators.hpp>
#include <hardcap/hardcap.hpp>

namespace hardcap {

/// Returns the global heap: the resource that `HARDCAP_GLOBAL_NEW` or one of the other
/// `HARDCAP_GLOBAL_*` macros installed. Use it in files and shared libraries that cannot see the
/// function that the macro defines.
///
/// Failure: aborts with a message if the program has no global heap.
/// Cost: constant, except that a call before `main` may have to construct the heap.
/// Threads: any.
///
/// @code
/// const hardcap::statistics stats = hardcap::global_resource().stats();
/// assert(stats.violation_count == 0);
/// @endcode
resource& global_resource() noexcept;

/// Returns whether `new` really reaches the global heap from every loaded module, and `malloc` too
/// if it was replaced. A link option, Valgrind or another library can take these functions over,
/// and the cap, the lock and the counters then miss those allocations. Check this before you trust
/// a count of zero. It allocates nothing.
///
/// Only Linux and Windows let it inspect other modules. Elsewhere it checks that a call of the
/// global `new` or `delete` has arrived at the heap.
///
/// Failure: none. It returns false if the program has no global heap.
/// Cost: on Linux, linear in the number of symbols that the loaded modules refer to. It acquires
/// the dynamic loader's mutex, so call it at start-up and not on a real-time thread.
/// Threads: any.
///
/// @code
/// assert(hardcap::global_new_in_effect());
/// @endcode
bool global_new_in_effect() noexcept;

}  // namespace hardcap

/// Makes a resource the global heap. `HARDCAP_GLOBAL_NEW(name, Type);` replaces all 20 forms of
/// `new` and `delete` with calls to one instance of `Type`, and defines `Type& name() noexcept`,
/// which returns that instance. It does not replace `malloc`; `HARDCAP_GLOBAL_MALLOC` does.
///
/// `Type` is a hardcap resource with a default constructor. For one that takes arguments, use
/// `HARDCAP_GLOBAL_NEW_FROM`. A program has only one of the `HARDCAP_GLOBAL_*` macros, once,
/// outside any namespace. The heap is constructed before the first allocation, even one that comes
/// before `main`, and is never destroyed.
///
/// Failure: when the heap refuses a request, `new` runs the `std::new_handler` loop (except after a
/// violation). It then throws `allocation_failure`, or aborts in a build without exceptions; the
/// `std::nothrow` forms return null.
/// Cost: that of `Type`, plus a constant for each call.
/// Threads: as `Type` allows.
///
/// @code
/// #include <hardcap/global_new.hpp>
/// HARDCAP_GLOBAL_NEW(heap, hardcap::static_buddy_resource<1 << 20>);
/// int main() {
///   const auto number = std::make_unique<int>(42);  // served by heap()
///   heap().lock();                                  // from here on, `new` aborts
/// }
/// @endcode
#define HARDCAP_GLOBAL_NEW(name, ...) \
  HARDCAP_GLOBAL_NEW_FROM(name, ::hardcap::detail::default_heap<__VA_ARGS__>())

/// Makes the result of an expression the global heap. `HARDCAP_GLOBAL_NEW_FROM(name, expression);`
/// replaces all 20 forms of `new` and `delete` with calls to the hardcap resource that `expression`
/// returns by value, and defines `Type& name() noexcept`, where `Type` is the expression's type.
/// Use it for a resource that takes arguments, such as your own buffer.
///
/// The expression is evaluated once, before the first allocation, and so perhaps before any static
/// constructor. It may call your own functions, but must not use `new`. The heap is never
/// destroyed. A program has only one of the `HARDCAP_GLOBAL_*` macros, once, outside any namespace.
///
/// Failure: aborts with a message if the resource is given a bad argument, or if the expression
/// uses `new`. When the heap refuses a request, `new` runs the `std::new_handler` loop (except
/// after a violation). It then throws `allocation_failure`, or aborts in a build without
/// exceptions; the `std::nothrow` forms return null.
/// Cost: that of the resource, plus a constant for each call.
/// Threads: as the resource allows.
///
/// @code
/// #include <cassert>
/// #include <hardcap/global_new.hpp>
/// char memory[hardcap::block_buffer_size(100, 64)];
/// HARDCAP_GLOBAL_NEW_FROM(heap, hardcap::block_resource{memory, sizeof memory, 64});
/// int main() { assert(heap().owns(std::make_unique<int>().get())); }
/// @endcode
#define HARDCAP_GLOBAL_NEW_FROM(name, ...) \
  HARDCAP_DETAIL_GLOBAL_HEAP(name, ::hardcap::detail::no_preparation, __VA_ARGS__)

#include <hardcap/base/restore_macros.hpp>
