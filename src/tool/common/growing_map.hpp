// An address_map does not own its storage and cannot grow by itself. These functions let it grow in
// pages that come straight from the kernel, so that the recorder can use it inside malloc.
#pragma once

#include <algorithm>

#include <hardcap/debug/address_map.hpp>
#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

// Releases the storage that make_room() has given to a map.
template <class Record>
void unmap_storage(const address_map<Record>& map) noexcept {
  if (map.buckets() != nullptr) unmap(map.buckets(), map.bucket_count() * sizeof(Record));
}

// Makes sure that one more record fits, by doubling the map's storage if it is full. Returns false
// if the system has no memory for that.
template <class Record>
bool make_room(address_map<Record>& map) noexcept {
  if (!map.is_full()) return true;
  Record* old_storage = map.buckets();
  const std::size_t old_count = map.bucket_count();
  const std::size_t count = std::max<std::size_t>(2 * old_count, 256);
  void* storage = map_zeroed(count * sizeof(Record));
  if (storage == nullptr) return false;
  map.move_to(static_cast<Record*>(storage), count);
  if (old_storage != nullptr) unmap(old_storage, old_count * sizeof(Record));
  return true;
}

}  // namespace hardcap::detail
