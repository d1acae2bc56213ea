// Recognises modules that were seen before, follows their dependencies, and symbolizes stacks.
#include "module_set.hpp"

#include <sstream>

namespace hardcap::tool {

namespace {

// Returns a text that is equal for two files if they hold the same module. It prefers the build ID
// to the inode, because a host that reloads a plug-in often copies it to a new file each time.
std::string identity_of(int file, const struct stat& status) {
  elf_version(EV_CURRENT);
  const std::unique_ptr<Elf, int (*)(Elf*)> opened{elf_begin(file, ELF_C_READ, nullptr), &elf_end};
  std::ostringstream text;
  text << (opened ? build_id_of(opened.get()) : "");
  if (text.tellp() <= 0) {
    text << status.st_dev << ' ' << status.st_ino << ' ' << status.st_mtim.tv_sec << ' '
         << status.st_mtim.tv_nsec;
  }
  text << ' ' << status.st_size;
  return text.str();
}

}  // namespace

std::uint32_t module_set::add(descriptor file, const std::string& path) {
  constexpr std::size_t most = (std::size_t{1} << (64 - packed_frame::offset_width)) - 1;
  struct stat status{};
  if (fstat(file.get(), &status) != 0 || files_.size() == most) return 0;
  const auto [entry, is_new] = ids_.try_emplace(identity_of(file.get(), status));
  const auto id = static_cast<std::uint32_t>(files_.size() + 1);
  if (is_new && files_.emplace_back(std::move(file), path, id).is_readable()) entry->second = id;
  return entry->second;
}

const std::set<std::uint32_t>& module_set::with_dependencies(std::uint32_t id) {
  const auto [entry, is_new] = dependencies_.try_emplace(id);
  for (std::vector<std::uint32_t> pending{id}; is_new && !pending.empty();) {
    const module_file& next = at(pending.back());
    pending.pop_back();
    if (!entry->second.insert(next.id()).second) continue;
    for (const std::string_view needed : next.dynamic_strings(DT_NEEDED)) {
      for (const module_file& each : files_) {
        const bool is_named =
            each.is_readable() &&
            (detail::last_component(each.path()) == detail::last_component(needed) ||
             each.dynamic_strings(DT_SONAME) == std::vector{needed});
        if (is_named) pending.push_back(each.id());
      }
    }
  }
  return entry->second;
}

const named_stack& module_set::frames_at(packed_frame address) {
  const auto [entry, is_new] = frames_by_address_.try_emplace(address.bits);
  named_stack& kept = entry->second;
  if (!is_new) return kept;
  const std::uint32_t id = address.module();
  if (id == 0 || id > files_.size() || !at(id).is_readable()) {
    kept.push_back(&frames_.emplace_back());
    frames_.back().offset = address.offset();
    return kept;
  }
  for (frame& each : at(id).frames_at(address.offset())) {
    if (each.owner() != detail::frame_owner::hardcap)
      kept.push_back(&frames_.emplace_back(std::move(each)));
  }
  return kept;
}

named_stack module_set::symbolize(const std::vector<packed_frame>& frames) {
  named_stack stack;
  for (const packed_frame address : frames) {
    const named_stack& more = frames_at(address);
    stack.insert(stack.end(), more.begin(), more.end());
  }
  if (stack.empty()) stack = frames_at({0});
  return stack;
}

}  // namespace hardcap::tool
