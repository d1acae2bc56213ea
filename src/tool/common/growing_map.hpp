#pragma once

#include <algorithm>

#include <hardcap/debug/address_map.hpp>
#include <hardcap/platform/system.hpp>

namespace hardcap::detail {

template <class Record>
void unmap_slots(const address_map<Record>& map) noexcept {
  if (map.slots() != nullptr) unmap(map.slots(), map.slot_count() * sizeof(Record));
}

// Makes room for one more record in a map whose slots are mapped pages. False if there are none.
template <class Record>
bool make_room(address_map<Record>& map) noexcept {
  if (!map.is_full()) return true;
  Record* old_slots = map.slots();
  const std::size_t old_count = map.slot_count();
  const std::size_t count = std::max<std::size_t>(2 * old_count, 256);
  void* slots = map_zeroed(count * sizeof(Record));
  if (slots == nullptr) return false;
  map.move_to(static_cast<Record*>(slots), count);
  if (old_slots != nullptr) unmap(old_slots, old_count * sizeof(Record));
  return true;
}

}  // namespace hardcap::detail
