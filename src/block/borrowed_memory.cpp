#include <hardcap/block/borrowed_memory.hpp>

namespace hardcap::detail {

void require_classes(size_class_list listed) {
  if (const char* fault = fault_of(listed)) reject_argument(text{} << "hardcap: " << fault);
}

void require_room(const char* what, memory_range given, std::size_t needed) {
  if (given.start == nullptr)
    reject_argument(text{} << "hardcap: " << what << " of a pool is null.");
  if (given.bytes >= needed) return;
  reject_argument(text{} << "hardcap: " << what << " of a pool is too small. It has " << given.bytes
                         << " bytes, and needs at least " << needed << ".");
}

void require_apart(memory_range blocks, memory_range bookkeeping) {
  if (offset_from(blocks.start, bookkeeping.start) < blocks.bytes ||
      offset_from(bookkeeping.start, blocks.start) < bookkeeping.bytes) {
    reject_argument(text{} << "hardcap: a pool's blocks and its bookkeeping overlap.");
  }
}

}  // namespace hardcap::detail
