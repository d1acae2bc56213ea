#include "stacks.hpp"

#include <link.h>
#include <unwind.h>

#include <cstring>
#include <string_view>

namespace hardcap::size {
namespace {

using frame_list = decltype(call_stack::frames);

frame_list unwind() noexcept {
  struct progress {
    frame_list frames;
    std::size_t depth;
  } taken{};
  _Unwind_Backtrace(
      [](_Unwind_Context* context, void* argument) {
        auto& so_far = *static_cast<progress*>(argument);
        so_far.frames[so_far.depth++] = _Unwind_GetIP(context);
        return so_far.depth < so_far.frames.size() ? _URC_NO_REASON : _URC_END_OF_STACK;
      },
      &taken);
  return taken.frames;
}

// Null if the table has no room nearby.
call_stack* slot_for(record& target, const frame_list& frames) noexcept {
  const std::size_t home =
      std::hash<std::string_view>{}({reinterpret_cast<const char*>(frames.data()), sizeof frames});
  for (std::size_t step = 0; step < 64; ++step) {
    call_stack& slot = target.stacks[(home + step) % target.stacks.size()];
    if (slot.allocations == 0 || slot.frames == frames) return &slot;
  }
  return nullptr;
}

void add_object(record& target, const dl_phdr_info& info) noexcept {
  loaded_object found{info.dlpi_addr, UINTPTR_MAX, 0, {}};
  for (std::size_t index = 0; index < info.dlpi_phnum; ++index) {
    const auto& segment = info.dlpi_phdr[index];
    if (segment.p_type != PT_LOAD) continue;
    found.begin = std::min<std::uintptr_t>(found.begin, found.bias + segment.p_vaddr);
    found.end = std::max<std::uintptr_t>(found.end, found.bias + segment.p_vaddr + segment.p_memsz);
  }
  const bool is_known =
      std::any_of(target.objects.data(), target.objects.data() + target.object_count,
                  [&](const loaded_object& known) { return known.begin == found.begin; });
  if (is_known || target.object_count == target.objects.size()) return;
  const char* path = info.dlpi_name[0] != '\0' ? info.dlpi_name : target.program.data();
  std::memcpy(found.path.data(), path, std::min(std::strlen(path), found.path.size() - 1));
  target.objects[target.object_count++] = found;
}

}  // namespace

// Every allocation at first, then one in 128, spread so that no loop keeps in step with it.
std::uint64_t sample_weight(std::uint64_t nth) noexcept {
  if (nth <= 100'000) return 1;
  return nth * 0x9E3779B97F4A7C15U >> 57U == 0 ? 128 : 0;
}

void sample_stack(record& target, std::mutex& mutex, std::uint64_t weight,
                  std::size_t bytes) noexcept {
  const frame_list frames = unwind();
  {
    const std::lock_guard held{mutex};
    call_stack* slot = slot_for(target, frames);
    if (slot == nullptr) return;
    const bool is_new = slot->allocations == 0;
    *slot = {frames, slot->allocations + weight, slot->bytes + weight * bytes};
    if (!is_new) return;
  }
  // A new stack may pass through a library that was loaded since.
  std::pair<record*, std::mutex*> context{&target, &mutex};
  dl_iterate_phdr(
      [](dl_phdr_info* info, std::size_t /*size*/, void* argument) {
        const auto [into, lock] = *static_cast<decltype(context)*>(argument);
        const std::lock_guard held{*lock};
        add_object(*into, *info);
        return 0;
      },
      &context);
}

}  // namespace hardcap::size
