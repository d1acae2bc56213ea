#include "subjects.hpp"

#include <mutex>

#include <hardcap/hardcap.hpp>
#include <hardcap/shared.hpp>

namespace bench {
namespace {

template <class Resource, class... Arguments>
Resource* prefaulted(Arguments... arguments) {
  auto* heap = new Resource(arguments...);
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

template <class Policy>
subject pool_in_a_buffer() {
  const std::size_t bytes = hardcap::block_buffer_size<Policy>(65536, 64);
  return {
      prefaulted<hardcap::basic_block_resource<Policy>>(new char[bytes], bytes, std::size_t{64})};
}

template <class Policy>
subject general() {
  return {prefaulted<hardcap::static_general_resource<64 << 20, Policy>>()};
}

using hardcap::blocks;
template <class Policy>
using classes =
    hardcap::basic_size_class_resource<Policy, blocks<16384, 16>, blocks<16384, 32>,
                                       blocks<16384, 64>, blocks<16384, 96>, blocks<16384, 128>,
                                       blocks<8192, 256>, blocks<8192, 512>, blocks<4096, 1024>>;

}  // namespace

subject make_subject(const std::string& name) {
  using hardcap::single_threaded;
  using hardcap::thread_safe;
  constexpr std::size_t buddy_bytes = 128 << 20;
  if (name == "thread_cached") return {prefaulted<pool<hardcap::thread_cached<>>>()};
  if (name == "thread_safe") return {prefaulted<pool<thread_safe>>()};
  if (name == "thread_safe_cold") return {new pool<thread_safe>};
  if (name == "single_threaded") return {prefaulted<pool<single_threaded>>()};
  if (name == "buffer_cached") return pool_in_a_buffer<hardcap::thread_cached<>>();
  if (name == "buffer_safe") return pool_in_a_buffer<thread_safe>();
  if (name == "buffer_single") return pool_in_a_buffer<single_threaded>();
  if (name == "classes_cached") return {prefaulted<classes<hardcap::thread_cached<>>>()};
  if (name == "classes_safe") return {prefaulted<classes<thread_safe>>()};
  if (name == "classes_single") return {prefaulted<classes<single_threaded>>()};
  if (name == "general") return general<hardcap::thread_cached<>>();
  if (name == "general_safe") return general<thread_safe>();
  if (name == "general_mutex") return general<std::mutex>();
  if (name == "buddy_mutex") {
    return {new hardcap::basic_buddy_resource<std::mutex>{new char[buddy_bytes], buddy_bytes}};
  }
  if (name == "buddy") return {new hardcap::buddy_resource{new char[buddy_bytes], buddy_bytes}};
  if (name == "buddy_single") {
    return {new hardcap::basic_buddy_resource<single_threaded>{new char[buddy_bytes], buddy_bytes}};
  }
  if (name == "linear") return arena<hardcap::static_linear_resource<1 << 17>>();
  if (name == "linear_single")
    return arena<hardcap::static_linear_resource<1 << 17, single_threaded>>();
  if (name == "shared_buddy") {
    static auto segment = hardcap::shared_segment::anonymous(buddy_bytes);
    return {new hardcap::shared_buddy_resource{segment}};
  }
  return make_peer(name);
}

}  // namespace bench
