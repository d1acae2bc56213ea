#include "known_modules.hpp"

#include <unistd.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include <hardcap/platform/system.hpp>

#include "base/strings.hpp"
#include "platform/linux/modules.hpp"
#include "recorder_mutex.hpp"
#include "start_up.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {
namespace {

using detail::loaded_module;

// An entry is vacant while its `end` is zero.
std::array<known_module, 2048> modules{};
std::size_t used_entries = 0;
// The value of module_generation(). Relaxed: it publishes no other data.
std::atomic<std::uint32_t> generation{0};

const char* path_of(const loaded_module& module) noexcept {
  return module.is_executable() ? program_path() : module.path();
}

// Returns an entry with only the fields that need no request to the command.
known_module describe(const loaded_module& module) noexcept {
  known_module described{};
  described.bias = detail::address_of(module.at(0));
  described.begin = UINTPTR_MAX;
  for (const ElfW(Phdr) & segment : module.segments()) {
    if (segment.p_type != PT_LOAD) continue;
    described.begin = std::min<std::uintptr_t>(described.begin, described.bias + segment.p_vaddr);
    described.end =
        std::max<std::uintptr_t>(described.end, described.bias + segment.p_vaddr + segment.p_memsz);
  }
  described.path_hash = std::hash<std::string_view>{}(module.path());
  described.is_recorder = module.contains(&modules);
  described.is_listed = true;
  return described;
}

known_module* find_known(const known_module& described) noexcept {
  for (std::size_t index = 0; index < used_entries; ++index) {
    known_module& each = modules[index];
    if (each.begin == described.begin && each.end == described.end &&
        each.path_hash == described.path_hash) {
      return &each;
    }
  }
  return nullptr;
}

void forget_unlisted() noexcept {
  for (std::size_t index = 0; index < used_entries; ++index) {
    known_module& each = modules[index];
    if (each.is_listed || each.end == 0) continue;
    each.end = each.begin = 0;
    each.stubs.release();
    if (each.ranges != nullptr) detail::unmap(each.ranges, each.reply.bytes());
    generation.fetch_add(1, std::memory_order_relaxed);
    forget_unwind_rules();
  }
}

void add(const loaded_module& module, known_module added) noexcept {
  std::size_t index = 0;
  while (index < used_entries && modules[index].end != 0) ++index;
  if (index == modules.size()) {
    return send_request(request_kind::blind_spot, 0, {program_path(), " has over 2,048 modules."});
  }
  // The vDSO, whose name begins with "linux-", has no file.
  const bool has_file = module.is_executable() || detail::has_part(module.path(), "/") ||
                        !detail::starts_with(module.path(), "linux-");
  if (has_file && !added.is_recorder) {
    added.ranges = register_module(path_of(module), module.is_executable(), added.reply);
  }
  if (added.reply.must_exit) _exit(status_not_capped);
  // NOLINTNEXTLINE(clang-analyzer-core.NullPointerArithm): without a plan, the count is zero.
  auto* points = reinterpret_cast<watch_point*>(added.ranges + added.reply.range_count());
  // Patching is safe only at start-up or while the module is being loaded. At any later time, other
  // threads may be running its code.
  if (mode() == recorder_mode::starting || is_loader_busy()) {
    added.stubs.patch_all(module, {added.begin, added.end}, points, added.reply.point_count);
  } else {
    for (std::size_t at = 0; at < added.reply.point_count; ++at) points[at].has_failed = true;
  }
  // `end` is stored last, so that the child of a concurrent fork never sees half an entry.
  const std::uintptr_t end = std::exchange(added.end, 0);
  modules[index] = added;
  used_entries = std::max(used_entries, index + 1);
  detail::compiler_barrier();
  modules[index].end = end;
}

}  // namespace

bool known_module::is_in_list(range_list list, std::uintptr_t address) const noexcept {
  const auto& counts = reply.range_counts;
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
  // The outer search is only there to hold the loader's mutex. That must be acquired before the
  // recorder mutex, and it keeps the list from changing between the two passes.
  detail::find_module([](const loaded_module& /*first*/) {
    const mutex_guard held;
    if (!held) return true;
    for (std::size_t index = 0; index < used_entries; ++index) modules[index].is_listed = false;
    detail::for_each_module([](const loaded_module& each) {
      if (known_module* known = find_known(describe(each))) known->is_listed = true;
    });
    forget_unlisted();
    detail::for_each_module([](const loaded_module& each) {
      const known_module described = describe(each);
      if (find_known(described) == nullptr) add(each, described);
    });
    return true;
  });
}

std::uint32_t module_generation() noexcept { return generation.load(std::memory_order_relaxed); }

const known_module* module_with(std::uintptr_t address) noexcept {
  for (std::size_t index = 0; index < used_entries; ++index) {
    if (modules[index].end != 0 && modules[index].contains(address)) return &modules[index];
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
    const std::uint64_t id = module != nullptr ? module->reply.id : 0;
    const packed_frame offset{call - (id != 0 ? module->bias : 0)};
    frames[kept++] = {id << packed_frame::offset_width | offset.offset()};
  }
  return kept;
}

void for_each_own_new(void (*visit)(std::uintptr_t function, const char* path)) noexcept {
  for (std::size_t index = 0; index < used_entries; ++index) {
    const known_module& each = modules[index];
    if (each.end == 0 || each.reply.own_new == 0) continue;
    const std::uintptr_t function = each.bias + each.reply.own_new;
    const auto holder = detail::module_at(detail::pointer_at(function));
    if (holder) visit(function, path_of(*holder));
  }
}

}  // namespace hardcap::tool
