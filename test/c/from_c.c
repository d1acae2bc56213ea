#include "c/from_c.h"

#include <stdlib.h>

#define CHECK(condition) \
  if (!(condition)) return __LINE__

int use_from_c(hardcap_allocator source) {
  const hardcap_allocator_table* table = source.table;
  const hardcap_layout few = HARDCAP_ARRAY_LAYOUT_OF(short, 4);
  const hardcap_layout many = HARDCAP_ARRAY_LAYOUT_OF(short, 300);
  const hardcap_layout overflowing = HARDCAP_ARRAY_LAYOUT_OF(short, SIZE_MAX / 2 + 2);
  CHECK(few.size == 4 * sizeof(short) && few.alignment == _Alignof(void*));
  CHECK(overflowing.size == SIZE_MAX);
  CHECK(table->capabilities(source.context).supports_zeroed);
  CHECK(table->allocate(source.context, overflowing, true) == NULL);

  short* numbers = table->allocate(source.context, few, true);
  CHECK(numbers != NULL && numbers[3] == 0);
  numbers[3] = 42;
  CHECK(table->reallocate(source.context, numbers, few, overflowing, true, false) == NULL);
  CHECK(table->reallocate(source.context, numbers, few, many, false, false) == NULL);
  numbers = table->reallocate(source.context, numbers, few, many, true, true);
  CHECK(numbers != NULL && numbers[3] == 42 && numbers[4] == 0 && numbers[299] == 0);
  table->deallocate(source.context, numbers, many);
  table->deallocate(source.context, NULL, many);
  return 0;
}

static void* allocate(void* live, hardcap_layout layout, bool zeroed) {
  if (layout.size > 4096 || layout.alignment > _Alignof(max_align_t)) return NULL;
  if (layout.alignment < _Alignof(void*)) abort();
  ++*(int*)live;
  return zeroed ? calloc(1, layout.size) : malloc(layout.size);
}

static void* reallocate(void* live, void* block, hardcap_layout old_layout,
                        hardcap_layout new_layout, bool may_move, bool zero_tail) {
  (void)live;
  (void)old_layout;
  return may_move && !zero_tail ? realloc(block, new_layout.size) : NULL;
}

static void deallocate(void* live, void* block, hardcap_layout layout) {
  (void)layout;
  --*(int*)live;
  free(block);
}

static hardcap_capabilities capabilities(void* live) {
  (void)live;
  return (hardcap_capabilities){.thread_safe = false};
}

hardcap_allocator make_counting_allocator(int* live) {
  static const hardcap_allocator_table table = {allocate, reallocate, deallocate, capabilities};
  return (hardcap_allocator){live, &table};
}
