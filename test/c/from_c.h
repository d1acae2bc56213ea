#pragma once

#include <hardcap/c.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Returns 0, or the line of the first check that failed. */
int use_from_c(hardcap_allocator source);
/* An allocator over malloc that keeps the number of live blocks in `*live`. */
hardcap_allocator make_counting_allocator(int* live);

#ifdef __cplusplus
}
#endif
