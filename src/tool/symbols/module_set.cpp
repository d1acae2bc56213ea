#include "module_set.hpp"

namespace hardcap::tool {

std::uint32_t module_set::add(descriptor file, const std::string& path) {
  constexpr std::size_t most = (std::size_t{1} << (64 - packed_frame::offset_width)) - 1;
  struct stat status{};
  if (fstat(file.get(), &status) != 0 || files_.size() == most) return 0;
  const auto [entry, is_new] = ids_.try_emplace(
      {status.st_dev, status.st_ino, status.st_mtim.tv_sec, status.st_mtim.tv_nsec});
  if (is_new && files_.emplace_back(std::move(file), path).is_readable()) {
    entry->second = static_cast<std::uint32_t>(files_.size());
  }
  return entry->second;
}

const named_stack& module_set::frames_at(packed_frame address) {
  const auto [entry, is_new] = named_.try_emplace(address.bits);
  named_stack& kept = entry->second;
  if (!is_new) return kept;
  const std::uint32_t id = address.module();
  if (id == 0 || id > files_.size() || !at(id).is_readable()) {
    kept.push_back(&outside_any_module_.emplace_back());
    outside_any_module_.back().offset = address.offset();
    return kept;
  }
  for (const frame& each : at(id).frames_at(address.offset())) {
    if (each.owner() != detail::frame_owner::hardcap) kept.push_back(&each);
  }
  return kept;
}

named_stack module_set::name(const std::vector<packed_frame>& frames) {
  named_stack stack;
  for (const packed_frame address : frames) {
    const named_stack& more = frames_at(address);
    stack.insert(stack.end(), more.begin(), more.end());
  }
  if (stack.empty()) stack = frames_at({0});
  return stack;
}

}  // namespace hardcap::tool
