// An allocator for C code: a context pointer and a table of four functions. This header is valid
// C99 and C++17. The layout of its structs is frozen, so separately built modules can pass them to
// each other.
#ifndef HARDCAP_C_H
#define HARDCAP_C_H

/* NOLINTBEGIN(modernize-*): this is C. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#define HARDCAP_DETAIL_ALIGNOF(type) alignof(type)
#elif __STDC_VERSION__ >= 201112L
#define HARDCAP_DETAIL_ALIGNOF(type) _Alignof(type)
#else
#define HARDCAP_DETAIL_ALIGNOF(type) __alignof__(type)
#endif

/// The size and alignment of a block, as the functions of a `hardcap_allocator` take them.
///
/// @code
/// const hardcap_layout layout = hardcap_make_layout(100, 64);
/// assert(layout.size == 100 && layout.alignment == 64);
/// @endcode
typedef struct hardcap_layout {
  /// The size in bytes.
  size_t size;
  /// The alignment in bytes, a power of two. hardcap raises it to at least that of a pointer.
  size_t alignment;
} hardcap_layout;

/// What a `hardcap_allocator` promises about its calls.
///
/// @code
/// const hardcap_allocator heap = hardcap_global_allocator();
/// const hardcap_capabilities promised = heap.table->capabilities(heap.context);
/// assert(promised.thread_safe);
/// @endcode
typedef struct hardcap_capabilities {
  /// Whether several threads may call the allocator at once.
  bool thread_safe;
  /// Whether a thread that stalls inside a call blocks no other thread.
  bool lock_free;
  /// Whether an uncontended call takes a bounded number of steps and makes no system call.
  bool deterministic;
  /// Whether the allocator can return zeroed memory when it is asked to.
  bool supports_zeroed;
} hardcap_capabilities;

/// The four functions of a `hardcap_allocator`. Each takes that allocator's `context` first, and
/// none may throw.
///
/// @code
/// const hardcap_allocator heap = hardcap_global_allocator();
/// const hardcap_allocator_table* table = heap.table;
/// void* block = table->allocate(heap.context, hardcap_make_layout(100, 8), false);
/// table->deallocate(heap.context, block, hardcap_make_layout(100, 8));
/// @endcode
typedef struct hardcap_allocator_table {
  /// Returns a new block of `layout`, or `NULL` on failure. If `zeroed` is true, its bytes are
  /// zero.
  void* (*allocate)(void* context, hardcap_layout layout, bool zeroed);
  /// Resizes `block` from `old_layout` to `new_layout`, keeps its contents up to the smaller size,
  /// and returns its address. The address can change only if `may_move` is true. If `zero_tail` is
  /// true, any added bytes are zero. On failure it returns `NULL` and leaves `block` as it was.
  void* (*reallocate)(void* context, void* block, hardcap_layout old_layout,
                      hardcap_layout new_layout, bool may_move, bool zero_tail);
  /// Frees `block`, whose layout is `layout`. Does nothing if `block` is `NULL`.
  void (*deallocate)(void* context, void* block, hardcap_layout layout);
  /// Returns what the allocator promises about its calls.
  hardcap_capabilities (*capabilities)(void* context);
} hardcap_allocator_table;

/// An allocator that C code can call or implement. It owns nothing, so pass it by value. Get one
/// from `hardcap_global_allocator()` or, in C++, from `hardcap::to_c_allocator()`.
///
/// @code
/// const hardcap_allocator heap = hardcap_global_allocator();
/// int* number = (int*)heap.table->allocate(heap.context, HARDCAP_LAYOUT_OF(int), true);
/// heap.table->deallocate(heap.context, number, HARDCAP_LAYOUT_OF(int));
/// @endcode
typedef struct hardcap_allocator {
  /// The allocator's own state, which is the first argument of each function in `table`.
  void* context;
  /// The allocator's functions.
  const hardcap_allocator_table* table;
} hardcap_allocator;

/// Returns an allocator for the program's global heap. Like `new`, calls through it obey the
/// calling thread's `hardcap::forbid_allocation` and `hardcap::permit_allocation` scopes.
///
/// Failure: aborts unless the program has a global heap, from `HARDCAP_GLOBAL_NEW` or
/// `HARDCAP_GLOBAL_MALLOC`.
/// Cost: constant.
/// Threads: any. The allocator is as thread-safe as the global heap.
hardcap_allocator hardcap_global_allocator(void);

/// Returns a layout of `size` bytes. `alignment` must be a power of two, and is raised to at least
/// that of a pointer.
///
/// Failure: none. Cost: constant. Threads: any.
static inline hardcap_layout hardcap_make_layout(size_t size, size_t alignment) {
  const size_t least = HARDCAP_DETAIL_ALIGNOF(void*);
  const hardcap_layout layout = {size, alignment < least ? least : alignment};
  return layout;
}

/// Returns the layout of an array of `count` elements, each of the layout `element`. It adds no
/// padding between them.
///
/// Failure: if the size overflows, it is `SIZE_MAX`, which every allocator refuses.
/// Cost: constant.
/// Threads: any.
static inline hardcap_layout hardcap_array_layout(hardcap_layout element, size_t count) {
  const bool overflows = element.size != 0 && count > SIZE_MAX / element.size;
  return hardcap_make_layout(overflows ? SIZE_MAX : element.size * count, element.alignment);
}

/// Gives the `hardcap_layout` of one object of `type`.
///
/// Failure: none. Cost: constant. Threads: any.
///
/// @code
/// const hardcap_layout layout = HARDCAP_LAYOUT_OF(double);
/// assert(layout.size == sizeof(double));
/// @endcode
#define HARDCAP_LAYOUT_OF(type) hardcap_make_layout(sizeof(type), HARDCAP_DETAIL_ALIGNOF(type))

/// Gives the `hardcap_layout` of an array of `count` objects of `type`.
///
/// Failure: if the size overflows, it is `SIZE_MAX`, which every allocator refuses.
/// Cost: constant.
/// Threads: any.
///
/// @code
/// const hardcap_layout layout = HARDCAP_ARRAY_LAYOUT_OF(int, 100);
/// assert(layout.size == 100 * sizeof(int));
/// @endcode
#define HARDCAP_ARRAY_LAYOUT_OF(type, count) hardcap_array_layout(HARDCAP_LAYOUT_OF(type), count)

#ifdef __cplusplus
}
extern "C++" {
#include <hardcap/base/hide_macros.hpp>

#include <hardcap/c/bridge.hpp>

#include <hardcap/base/restore_macros.hpp>
}
#endif
/* NOLINTEND(modernize-*) */

#endif
