// Only compiled. It has every entry header that the target offers, its macros, and each template.
#include <hardcap/c.h>

#include <hardcap/global_new.hpp>
#include <hardcap/testing.hpp>

#if defined(__linux__)
#include <hardcap/shared.hpp>
#endif
#if defined(HAS_BOOST)
#include <hardcap/boost.hpp>
#endif

using hardcap::blocks;

template <class Policy>
using classes = hardcap::basic_size_class_resource<Policy, blocks<512, 32>, blocks<8, 256>>;
using whole_heap = hardcap::selectable_resource<hardcap::partitioned_resource<
    hardcap::static_general_resource<1 << 16>, classes<hardcap::thread_safe>>>;

#if defined(__GLIBC__) && !HARDCAP_DETAIL_ASAN && !HARDCAP_DETAIL_TSAN
#include <hardcap/global_malloc.hpp>
HARDCAP_GLOBAL_MALLOC(heap, whole_heap);
#else
HARDCAP_GLOBAL_NEW(heap, whole_heap);
#endif

namespace {

std::array<char, 1 << 16> buffer;

struct routed : hardcap::allocated_from<heap> {};

template <class Resource, class... Arguments>
void use(Arguments&&... arguments) {
  Resource subject{arguments...};
  subject.deallocate(subject.allocate(8), 8);
  hardcap::allocator<int, Resource> typed{subject};
  typed.deallocate(typed.allocate(1), 1);
  hardcap::allocate_unique<int>(subject, 1).reset();
}

template <class Policy>
void use_pools() {
  use<hardcap::bounded_block_resource<512, 32, Policy>>();
  use<hardcap::basic_block_resource<Policy>>(buffer.data(), buffer.size(), std::size_t{32});
}

}  // namespace

int main() {
  use_pools<hardcap::single_threaded>();
  use_pools<hardcap::thread_cached<>>();
  use<hardcap::with_thread_caches<classes<hardcap::thread_safe>>>();
  use<hardcap::static_buddy_resource<1024>>();
  use<hardcap::basic_buddy_resource<hardcap::single_threaded>>(buffer.data(), buffer.size());
  use<hardcap::static_linear_resource<1024, hardcap::single_threaded>>();
  use<hardcap::measuring_resource>();
  use<hardcap::c_resource>(hardcap_global_allocator());
  delete new routed;

  hardcap::linear_allocator<> arena{buffer.data(), buffer.size()};
  const bool is_clean{hardcap::allocates_nothing([&] { *arena.make_handle<int>(1) += 1; })};
  const hardcap_layout layout = HARDCAP_ARRAY_LAYOUT_OF(int, sizeof buffer);

#if defined(HAS_BOOST)
  auto segment = hardcap::shared_segment::anonymous(1 << 16);
  hardcap::shared_buddy_resource shared{segment};
  hardcap::shared_allocator<int> in_segment{shared};
  segment.set_root(in_segment.allocate(1).get());
  hardcap::boost_resource to_boost{&shared};
  const hardcap::std_resource back{&to_boost};
#endif
  return is_clean && layout.size > HARDCAP_LAYOUT_OF(int).size ? 0 : 1;
}
