// The global heap of json.cpp, as the build names it.
#include <hardcap/global_new.hpp>

using hardcap::blocks;
template <class Policy>
using classes = hardcap::basic_size_class_resource<Policy, blocks<65536, 32>, blocks<16384, 48>,
                                                   blocks<65536, 80>, blocks<1024, 1024>,
                                                   blocks<64, 16384>, blocks<16, 1 << 21>>;

#if defined(HEAP_buddy)
HARDCAP_GLOBAL_NEW(heap, hardcap::static_buddy_resource<1 << 25>);
#elif defined(HEAP_thread_safe)
HARDCAP_GLOBAL_NEW(heap, classes<hardcap::thread_safe>);
#else
HARDCAP_GLOBAL_NEW(heap, classes<hardcap::thread_cached<>>);
#endif
