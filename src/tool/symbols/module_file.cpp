#include "module_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <tuple>

namespace hardcap::tool {
namespace {

const Dwfl_Callbacks callbacks{nullptr, &dwfl_standard_find_debuginfo,
                               &dwfl_offline_section_address, nullptr};

}  // namespace

module_file::module_file(descriptor file, std::string path)
    : path_{std::move(path)}, session_{dwfl_begin(&callbacks), &dwfl_end} {
  // Nothing is fetched over the network. The program has its environment already.
  unsetenv("DEBUGINFOD_URLS");
  // A debug file is looked for beside the real file.
  std::error_code ignored;
  const std::string real =
      std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(file.get()), ignored);
  if (!detail::starts_with(path_, "/") && !real.empty()) path_ = real;
  const int own = fcntl(file.get(), F_DUPFD_CLOEXEC, 0);
  module_ = dwfl_report_elf(session_.get(), path_.c_str(), real.c_str(), own, 0, true);
  dwfl_report_end(session_.get(), nullptr, nullptr);
  GElf_Addr bias = 0;
  if (module_ == nullptr) close(own);
  if (module_ != nullptr) elf_ = dwfl_module_getelf(module_, &bias);
}

const std::vector<module_file::symbol>& module_file::functions() {
  if (functions_) return *functions_;
  std::vector<symbol>& found = functions_.emplace();
  const int count = dwfl_module_getsymtab(module_);
  for (int index = 1; index < count; ++index) {
    GElf_Sym entry{};
    GElf_Addr address = 0;
    GElf_Word section = 0;
    const char* name =
        dwfl_module_getsym_info(module_, index, &entry, &address, &section, nullptr, nullptr);
    if (name == nullptr || GELF_ST_TYPE(entry.st_info) != STT_FUNC) continue;
    if (section != SHN_UNDEF && entry.st_size != 0)
      found.push_back({{address, address + entry.st_size}, name});
  }
  // Of several names for one function, the plainest comes last.
  const auto rank = [](const symbol& each) {
    return std::tuple{each.code.begin, ~std::strspn(each.name, "_"), ~std::strlen(each.name)};
  };
  std::sort(found.begin(), found.end(), [&](const symbol& left, const symbol& right) {
    return left.code.begin != right.code.begin ? left.code.begin < right.code.begin
                                               : rank(left) < rank(right);
  });
  return found;
}

debug_info* module_file::debug() {
  if (!debug_) {
    Dwarf_Addr bias = 0;
    Dwarf* dwarf =
        detail::is_runtime_library(path_) ? nullptr : dwfl_module_getdwarf(module_, &bias);
    debug_ = dwarf != nullptr ? std::make_unique<debug_info>(dwarf) : nullptr;
  }
  return debug_->get();
}

const module_file::symbol* module_file::covering(std::uint64_t address) {
  const std::vector<symbol>& all = functions();
  const auto after = std::partition_point(
      all.begin(), all.end(), [address](const symbol& each) { return each.code.begin <= address; });
  return after != all.begin() && address < after[-1].code.end ? &after[-1] : nullptr;
}

const std::vector<frame>& module_file::frames_at(std::uint64_t address) {
  std::vector<frame>& frames = frames_[address];
  if (!frames.empty()) return frames;
  if (debug() != nullptr) frames = debug()->frames_at(address);
  if (frames.empty()) frames.emplace_back();
  for (frame& each : frames) {
    each.module = path_;
    each.offset = address;
  }
  const symbol* outermost = frames.back().function.empty() ? covering(address) : nullptr;
  if (outermost != nullptr) frames.back().function = demangled(outermost->name);
  for (frame& each : frames) each.rank = detail::rank_as_site(each.owner(), each.line != 0, path_);
  return frames;
}

}  // namespace hardcap::tool
