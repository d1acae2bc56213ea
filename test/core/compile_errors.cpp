// Each case must give the one error or warning that CMakeLists.txt expects.
#include <mutex>

#include <hardcap/global_malloc.hpp>

using hardcap::blocks;
using hardcap::size_class_resource;

#if defined(CASE_unsorted)
size_class_resource<blocks<8, 64>, blocks<8, 32>> heap;
#elif defined(CASE_repeated)
size_class_resource<blocks<8, 64>, blocks<8, 64>> heap;
#elif defined(CASE_empty)
size_class_resource<> heap;
#elif defined(CASE_not_a_class)
size_class_resource<blocks<8, 64>, hardcap::spill_upward> heap;
#elif defined(CASE_no_blocks)
size_class_resource<blocks<0, 64>> heap;
#elif defined(CASE_no_bytes)
hardcap::bounded_block_resource<8, 0> heap;
#elif defined(CASE_policy)
hardcap::bounded_block_resource<8, 64, std::mutex> heap;
#elif defined(CASE_policy_of_run_time_pool)
hardcap::basic_block_resource<std::mutex> heap{nullptr, 0, 64};
#elif defined(CASE_policy_of_classes)
hardcap::basic_size_class_resource<blocks<8, 32>, blocks<8, 64>> heap;
#elif defined(CASE_policy_of_run_time_classes)
hardcap::basic_block_classes_resource<int> heap{nullptr, 0, {{8, 64}}};
#elif defined(CASE_policy_of_buddy)
hardcap::static_buddy_resource<4096, hardcap::thread_cached<>> heap;
#elif defined(CASE_policy_of_run_time_buddy)
hardcap::basic_buddy_resource<int> heap{nullptr, 0};
#elif defined(CASE_policy_of_general)
hardcap::static_general_resource<1 << 16, int> heap;
#elif defined(CASE_policy_of_run_time_general)
hardcap::basic_general_resource<hardcap::thread_cached<4, 8>> heap{nullptr, 0};
#elif defined(CASE_policy_of_arena)
hardcap::static_linear_resource<4096, hardcap::thread_cached<>> heap;
#elif defined(CASE_policy_of_run_time_arena)
hardcap::basic_linear_resource<std::mutex> heap{nullptr, 0};
#elif defined(CASE_policy_of_linear_allocator)
hardcap::linear_allocator<void, unsigned, std::mutex> heap{nullptr, 0};
#elif defined(CASE_no_slots)
hardcap::bounded_block_resource<1024, 64, hardcap::thread_cached<0>> heap;
#elif defined(CASE_caches_for_one_pool)
hardcap::with_thread_caches<hardcap::bounded_block_resource<1024, 64>> heap;
#elif defined(CASE_borrowed_storage)
HARDCAP_GLOBAL_NEW(heap, hardcap::buddy_resource);
#elif defined(CASE_global_no_blocks)
HARDCAP_GLOBAL_NEW(heap, hardcap::bounded_block_resource<0, 64>);
#elif defined(CASE_too_large)
hardcap::bounded_block_resource<SIZE_MAX / 8, 64> heap;
#elif defined(CASE_useless_heap)
HARDCAP_GLOBAL_NEW(heap, hardcap::bounded_block_resource<8, 24>);
#elif defined(CASE_useless_classes)
HARDCAP_GLOBAL_MALLOC(
    heap, hardcap::selectable_resource<size_class_resource<blocks<8, 24>, blocks<8, 40>>>);
#elif defined(CASE_useless_class)
HARDCAP_GLOBAL_NEW(heap, size_class_resource<blocks<8, 24>, blocks<8, 64>>);
#elif defined(CASE_linear_malloc)
HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_linear_resource<4096>);
#endif
