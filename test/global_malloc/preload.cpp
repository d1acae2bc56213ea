// A heap for unmodified programs, through LD_PRELOAD.
#include <hardcap/global_malloc.hpp>

HARDCAP_GLOBAL_MALLOC(heap, hardcap::selectable_resource<hardcap::static_buddy_resource<1 << 26>>);
