// The heap that serves global_calls.cpp, as the build names it: preloaded as malloc, or linked in
// as `new`.
#include <hardcap/global_malloc.hpp>

#if defined(HEAP_general)
using heap_type = hardcap::static_general_resource<256 << 20>;
#else
using hardcap::blocks;
using heap_type =
    hardcap::basic_size_class_resource<hardcap::thread_cached<>, blocks<16384, 16>,
                                       blocks<16384, 32>, blocks<65536, 64>, blocks<16384, 128>,
                                       blocks<16384, 256>, blocks<8192, 512>, blocks<8192, 1024>,
                                       blocks<8192, 4096>, blocks<64, 1 << 19>>;
#endif

#if defined(AS_MALLOC)
HARDCAP_GLOBAL_MALLOC(heap, heap_type);
#else
HARDCAP_GLOBAL_NEW(heap, heap_type);
#endif
