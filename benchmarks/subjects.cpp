#include "subjects.hpp"

#include <hardcap/hardcap.hpp>
#include <hardcap/shared.hpp>

namespace bench {
namespace {

template <class Resource>
Resource* prefaulted() {
  auto* heap = new Resource;
  heap->prefault();
  return heap;
}

template <class Resource>
subject arena() {
  auto* heap = prefaulted<Resource>();
  return {heap, [heap] { heap->reset(); }};
}

template <class Policy>
using pool = hardcap::bounded_block_resource<65536, 64, Policy>;

}  // namespace

subject make_subject(const std::string& name) {
  using hardcap::single_threaded;
  using hardcap::thread_safe;
  constexpr std::size_t buddy_bytes = 16 << 20;
  if (name == "thread_cached") return {prefaulted<pool<hardcap::thread_cached<>>>()};
  if (name == "thread_safe") return {prefaulted<pool<thread_safe>>()};
  if (name == "thread_safe_cold") return {new pool<thread_safe>};
  if (name == "single_threaded") return {prefaulted<pool<single_threaded>>()};
  if (name == "buddy") return {new hardcap::buddy_resource{new char[buddy_bytes], buddy_bytes}};
  if (name == "buddy_single") {
    return {new hardcap::basic_buddy_resource<single_threaded>{new char[buddy_bytes], buddy_bytes}};
  }
  if (name == "linear") return arena<hardcap::static_linear_resource<1 << 17>>();
  if (name == "linear_single")
    return arena<hardcap::static_linear_resource<1 << 17, single_threaded>>();
  if (name == "shared_buddy") {
    static auto segment = hardcap::shared_segment::anonymous(2 * buddy_bytes);
    return {new hardcap::shared_buddy_resource{segment}};
  }
  return make_peer(name);
}

}  // namespace bench
