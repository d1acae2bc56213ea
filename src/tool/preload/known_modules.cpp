#include "known_modules.hpp"

#include <unistd.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include <hardcap/platform/system.hpp>

#include "base/strings.hpp"
#include "platform/linux/modules.hpp"
#include "process_lock.hpp"
#include "start_up.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {
namespace {

using detail::loaded_module;

// A slot is vacant while its `end` is zero.
std::array<known_module, 2048> modules{};
std::size_t used_slots = 0;
// Relaxed: it publishes no other data.
std::atomic<std::uint32_t> generation{0};

const char* path_of(const loaded_module& module) noexcept {
  return module.is_executable() ? program_path() : module.path();
}

known_module outline_of(const loaded_module& module) noexcept {
  known_module outline{};
  outline.bias = detail::address_of(module.at(0));
  outline.begin = UINTPTR_MAX;
  for (const ElfW(Phdr) & segment : module.segments()) {
    if (segment.p_type != PT_LOAD) continue;
    outline.begin = std::min<std::uintptr_t>(outline.begin, outline.bias + segment.p_vaddr);
    outline.end =
        std::max<std::uintptr_t>(outline.end, outline.bias + segment.p_vaddr + segment.p_memsz);
  }
  outline.path_hash = std::hash<std::string_view>{}(module.path());
  outline.is_recorder = module.contains(&modules);
  outline.is_listed = true;
  return outline;
}

known_module* find_known(const known_module& outline) noexcept {
  for (std::size_t slot = 0; slot < used_slots; ++slot) {
    known_module& each = modules[slot];
    if (each.begin == outline.begin && each.end == outline.end &&
        each.path_hash == outline.path_hash) {
      return &each;
    }
  }
  return nullptr;
}

void forget_unlisted() noexcept {
  for (std::size_t slot = 0; slot < used_slots; ++slot) {
    known_module& each = modules[slot];
    if (each.is_listed || each.end == 0) continue;
    each.end = each.begin = 0;
    each.stubs.release();
    if (each.ranges != nullptr) detail::unmap(each.ranges, each.facts.bytes());
    generation.fetch_add(1, std::memory_order_relaxed);
    forget_unwinding_rules();
  }
}

void add(const loaded_module& module, known_module added) noexcept {
  std::size_t slot = 0;
  while (slot < used_slots && modules[slot].end != 0) ++slot;
  if (slot == modules.size()) {
    return tell(request_kind::blind_spot, 0, {program_path(), " has over 2,048 modules."});
  }
  // The kernel's own module has no file.
  const bool has_file = module.is_executable() || detail::has_part(module.path(), "/") ||
                        !detail::starts_with(module.path(), "linux-");
  if (has_file && !added.is_recorder) {
    added.ranges = ask_about_module(path_of(module), module.is_executable(), added.facts);
  }
  if (added.facts.refuses) _exit(status_not_capped);
  // Later than this, other threads may be running its code.
  auto* points = reinterpret_cast<watch_point*>(added.ranges + added.facts.range_count());
  if (doing() == activity::starting || is_loader_at_work()) {
    added.stubs.divert_all(module, {added.begin, added.end}, points, added.facts.point_count);
  } else {
    for (std::size_t at = 0; at < added.facts.point_count; ++at) points[at].has_failed = true;
  }
  // The end comes last, for the sake of a fork.
  const std::uintptr_t end = std::exchange(added.end, 0);
  modules[slot] = added;
  used_slots = std::max(used_slots, slot + 1);
  detail::compiler_barrier();
  modules[slot].end = end;
}

}  // namespace

bool known_module::lists(range_list list, std::uintptr_t address) const noexcept {
  const auto& counts = facts.range_counts;
  const code_range* first =
      ranges + std::accumulate(counts.begin(), counts.begin() + list, std::size_t{0});
  const code_range* last = first + counts[list];
  const std::uint64_t offset = address - bias;
  const code_range* found =
      std::partition_point(first, last, [offset](code_range each) { return each.end <= offset; });
  return found != last && found->begin <= offset;
}

void update_modules() noexcept {
  const errno_keeper kept;
  // Inside a search, so that the loader's lock comes first and the list stands still.
  detail::find_module([](const loaded_module& /*first*/) {
    const process_lock held;
    if (!held) return true;
    for (std::size_t slot = 0; slot < used_slots; ++slot) modules[slot].is_listed = false;
    detail::for_each_module([](const loaded_module& each) {
      if (known_module* known = find_known(outline_of(each))) known->is_listed = true;
    });
    forget_unlisted();
    detail::for_each_module([](const loaded_module& each) {
      const known_module outline = outline_of(each);
      if (find_known(outline) == nullptr) add(each, outline);
    });
    return true;
  });
}

std::uint32_t module_generation() noexcept { return generation.load(std::memory_order_relaxed); }

const known_module* module_with(std::uintptr_t address) noexcept {
  for (std::size_t slot = 0; slot < used_slots; ++slot) {
    if (modules[slot].end != 0 && modules[slot].contains(address)) return &modules[slot];
  }
  return nullptr;
}

std::size_t pack_frames(const std::uintptr_t* addresses, std::size_t count,
                        packed_frame* frames) noexcept {
  std::size_t kept = 0;
  const known_module* module = nullptr;
  for (std::size_t at = 0; at < count; ++at) {
    // A return address lies just past the call.
    const std::uintptr_t call = addresses[at] - 1;
    if (module == nullptr || !module->contains(call)) module = module_with(call);
    if (module != nullptr && module->is_recorder) continue;
    const std::uint64_t id = module != nullptr ? module->facts.id : 0;
    const packed_frame offset{call - (id != 0 ? module->bias : 0)};
    frames[kept++] = {id << packed_frame::offset_width | offset.offset()};
  }
  return kept;
}

void for_each_own_new(void (*visit)(std::uintptr_t function, const char* path)) noexcept {
  for (std::size_t slot = 0; slot < used_slots; ++slot) {
    const known_module& each = modules[slot];
    if (each.end == 0 || each.facts.own_new == 0) continue;
    const std::uintptr_t function = each.bias + each.facts.own_new;
    const auto holder = detail::module_at(detail::pointer_at(function));
    if (holder) visit(function, path_of(*holder));
  }
}

}  // namespace hardcap::tool
