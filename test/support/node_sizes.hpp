// Compares the node-size constants with what the standard library's containers ask for.
#pragma once

#include <forward_list>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <unordered_map>
#include <unordered_set>

#include <hardcap/block.hpp>

namespace support {

template <class Use>
std::size_t bytes_asked_by(Use use) {
  class last_request final : public std::pmr::memory_resource {
   public:
    std::size_t last = 0;

   private:
    void* do_allocate(std::size_t bytes, std::size_t alignment) override {
      last = bytes;
      return pool_.allocate(bytes, alignment);
    }
    void do_deallocate(void* block, std::size_t bytes, std::size_t alignment) override {
      pool_.deallocate(block, bytes, alignment);
    }
    bool do_is_equal(const memory_resource& other) const noexcept override {
      return this == &other;
    }

    hardcap::bounded_block_resource<2, 512> pool_;
  } heap;
  use(&heap);
  return heap.last;
}

// libstdc++ stores the hash in the node if computing it may throw.
template <bool IsNoexcept>
struct any_hash {
  template <class T>
  std::size_t operator()(const T& /*key*/) const noexcept(IsNoexcept) {
    return 0;
  }
};

// The buckets are reserved first, so that the last request is the node.
template <class Key, class Hash>
bool unordered_node_sizes_are_right() {
  using source = std::pmr::memory_resource*;
  return hardcap::unordered_set_node_size<Key, Hash> == bytes_asked_by([](source heap) {
           std::pmr::unordered_set<Key, Hash>(7, heap).emplace();
         }) &&
         hardcap::unordered_map_node_size<Key, char, Hash> == bytes_asked_by([](source heap) {
           std::pmr::unordered_map<Key, char, Hash>(7, heap)[Key{}];
         });
}

template <class T>
bool node_sizes_are_right() {
  using source = std::pmr::memory_resource*;
  return unordered_node_sizes_are_right<T, any_hash<true>>() &&
         unordered_node_sizes_are_right<T, any_hash<false>>() &&
         hardcap::list_node_size<T> ==
             bytes_asked_by([](source heap) { std::pmr::list<T>{heap}.emplace_front(); }) &&
         hardcap::forward_list_node_size<T> ==
             bytes_asked_by([](source heap) { std::pmr::forward_list<T>{heap}.emplace_front(); }) &&
         hardcap::set_node_size<T> ==
             bytes_asked_by([](source heap) { std::pmr::set<T>{heap}.emplace(); }) &&
         hardcap::map_node_size<char, T> ==
             bytes_asked_by([](source heap) { std::pmr::map<char, T>{heap}['k']; }) &&
         hardcap::shared_node_size<T> == bytes_asked_by([](source heap) {
           static_cast<void>(std::allocate_shared<T>(std::pmr::polymorphic_allocator<T>{heap}));
         });
}

template <std::size_t Size, std::size_t Alignment>
struct alignas(Alignment) element {
  bool operator<(const element& other) const { return bytes < other.bytes; }
  bool operator==(const element& other) const { return bytes == other.bytes; }
  std::array<char, Size> bytes;
};

inline bool all_node_sizes_are_right() {
  return unordered_node_sizes_are_right<std::string, std::hash<std::string>>() &&
         node_sizes_are_right<char>() && node_sizes_are_right<element<21, 1>>() &&
         node_sizes_are_right<element<8, 8>>() && node_sizes_are_right<element<16, 16>>() &&
         node_sizes_are_right<element<64, 64>>();
}

}  // namespace support
