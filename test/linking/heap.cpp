// The global heap of the link matrix, wherever a row puts it.
#if defined(REPLACES_MALLOC)
#include <hardcap/global_malloc.hpp>
HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_general_resource<1 << 22>);
#else
#include <hardcap/global_new.hpp>
HARDCAP_GLOBAL_NEW(heap, hardcap::static_buddy_resource<1 << 22>);
#endif

extern "C" void entry_lock() { heap().lock(); }
