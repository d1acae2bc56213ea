/* An allocator as a C struct of function pointers. The layout of these structs is frozen. */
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

/* The alignment is a power of two. hardcap raises it to at least that of a pointer. */
typedef struct hardcap_layout {
  size_t size;
  size_t alignment;
} hardcap_layout;

typedef struct hardcap_capabilities {
  bool thread_safe;
  bool lock_free;
  bool deterministic;
  bool supports_zeroed;
} hardcap_capabilities;

/* No function throws. A failure returns NULL and leaves any old block as it was. */
typedef struct hardcap_allocator_table {
  void* (*allocate)(void* context, hardcap_layout layout, bool zeroed);
  void* (*reallocate)(void* context, void* block, hardcap_layout old_layout,
                      hardcap_layout new_layout, bool may_move, bool zero_tail);
  /* Does nothing for NULL. */
  void (*deallocate)(void* context, void* block, hardcap_layout layout);
  hardcap_capabilities (*capabilities)(void* context);
} hardcap_allocator_table;

typedef struct hardcap_allocator {
  void* context;
  const hardcap_allocator_table* table;
} hardcap_allocator;

/* The global heap, subject to this thread's scopes. Aborts if the program has none. */
hardcap_allocator hardcap_global_allocator(void);

static inline hardcap_layout hardcap_make_layout(size_t size, size_t alignment) {
  const size_t least = HARDCAP_DETAIL_ALIGNOF(void*);
  const hardcap_layout layout = {size, alignment < least ? least : alignment};
  return layout;
}

/* On overflow the size is SIZE_MAX, which every allocator refuses. */
static inline hardcap_layout hardcap_array_layout(hardcap_layout element, size_t count) {
  const bool overflows = element.size != 0 && count > SIZE_MAX / element.size;
  return hardcap_make_layout(overflows ? SIZE_MAX : element.size * count, element.alignment);
}

#define HARDCAP_LAYOUT_OF(type) hardcap_make_layout(sizeof(type), HARDCAP_DETAIL_ALIGNOF(type))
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
