#include <hardcap/global_malloc.hpp>

#if defined(REPLACES_MALLOC)
HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_buddy_resource<1 << 24>);
#else
HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource);
#endif
