// Reads a module through libdwfl, which also finds its separate debug file.
#include "module_file.hpp"

#include <dwarf.h>
#include <elfutils/libdwelf.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <tuple>

#include "function_name.hpp"

namespace hardcap::tool {
namespace {

const Dwfl_Callbacks callbacks{nullptr, &dwfl_standard_find_debuginfo,
                               &dwfl_offline_section_address, nullptr};

constexpr std::size_t largest_copied = std::size_t{256} << 20U;

void* map_zeros(void* address, std::size_t bytes, int flags) noexcept {
  return mmap(address, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
}

// The SIGBUS handler. libdw maps the files that it reads. If one is overwritten in place, as by
// `cp`, the mapping shows the new contents, and a read past their end raises SIGBUS. This maps a
// page of zeros there, so that the read can go on. Any other SIGBUS gets the default action.
void read_zeros_instead(int /*number*/, siginfo_t* fault, void* /*context*/) {
  const auto page = static_cast<std::size_t>(getpagesize());
  char* start = static_cast<char*>(fault->si_addr) - detail::address_of(fault->si_addr) % page;
  if (fault->si_code != BUS_ADRERR || map_zeros(start, page, MAP_FIXED) == MAP_FAILED)
    std::signal(SIGBUS, SIG_DFL);
}

}  // namespace

std::string build_id_of(Elf* file) {
  const void* start = nullptr;
  const ssize_t length = dwelf_elf_gnu_build_id(file, &start);
  std::string text;
  for (ssize_t at = 0; at < length; ++at) {
    const unsigned byte = static_cast<const unsigned char*>(start)[at];
    text += {"0123456789abcdef"[byte / 16], "0123456789abcdef"[byte % 16]};
  }
  return text;
}

module_file::module_file(descriptor file, std::string path, std::uint32_t id)
    : path_{std::move(path)},
      id_{id},
      file_{std::move(file)},
      session_{dwfl_begin(&callbacks), &dwfl_end} {
  fstat(file_.get(), &status_at_open_);
  struct sigaction action{};
  action.sa_sigaction = &read_zeros_instead;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGBUS, &action, nullptr);
  // Keep libdw from fetching debug files over the network. The program has already been given its
  // environment, so it is not affected.
  unsetenv("DEBUGINFOD_URLS");
  // libdw looks for a debug file beside the path that it is given, so resolve symbolic links.
  std::error_code ignored;
  const std::string real =
      std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(file_.get()), ignored);
  if (!detail::starts_with(path_, "/") && !real.empty()) path_ = real;
  const int own = fcntl(file_.get(), F_DUPFD_CLOEXEC, 0);
  module_ = dwfl_report_elf(session_.get(), path_.c_str(), real.c_str(), own, 0, true);
  dwfl_report_end(session_.get(), nullptr, nullptr);
  GElf_Addr bias = 0;
  if (module_ == nullptr) close(own);
  if (module_ != nullptr) elf_ = dwfl_module_getelf(module_, &bias);
  if (elf_ == nullptr) return;
  build_id_ = build_id_of(elf_);
  sections_ = sections{elf_};
}

std::vector<std::string_view> module_file::dynamic_strings(std::int64_t tag) const {
  std::vector<std::string_view> texts;
  const sections::section* dynamic = contents().find(".dynamic");
  for (const GElf_Dyn& entry : sections::entries_of(dynamic, &gelf_getdyn)) {
    if (entry.d_tag == tag)
      texts.push_back(contents().string_at(dynamic->header.sh_link, entry.d_un.d_val));
  }
  return texts;
}

bool module_file::is_packaged() const {
  const std::string folder = std::filesystem::path{path_}.parent_path();
  return detail::is_system_module(path_) || folder == "/usr/bin" || folder == "/usr/sbin" ||
         folder == "/bin" || folder == "/sbin";
}

// System files are skipped: a package manager replaces a file and never overwrites it, and copying
// them all would slow every run. One with DWARF inside is copied all the same, since it was
// probably installed from a build.
void module_file::copy_into_memory() {
  if (is_packaged() && contents().find(".debug_info") == nullptr) return;
  std::size_t bytes = 0;
  char* start = elf_rawfile(elf_, &bytes);
  if (is_copied_ || start == nullptr || bytes > largest_copied) return;
  void* copy = map_zeros(nullptr, bytes, MAP_POPULATE);
  if (copy == MAP_FAILED) return;
  std::memcpy(copy, start, bytes);
  is_copied_ = mremap(copy, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, start) != MAP_FAILED;
  if (!is_copied_) munmap(copy, bytes);
}

bool module_file::is_overwritten() const {
  struct stat now{};
  return !is_copied_ && fstat(file_.get(), &now) == 0 &&
         (now.st_size != status_at_open_.st_size ||
          now.st_mtim.tv_sec != status_at_open_.st_mtim.tv_sec ||
          now.st_mtim.tv_nsec != status_at_open_.st_mtim.tv_nsec);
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
  // Of several symbols at one address, frames_at() uses the last. So put the most readable one
  // there: the one with the fewest leading underscores, and then the shortest.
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

// Compares the rule for the CFA (canonical frame address) at `address` with the rule that holds at
// a function's first instruction. A rule is a DWARF register number and an offset.
module_file::stack_state module_file::stack_at(std::uint64_t address) const {
#if defined(__x86_64__)
  // rsp + 8, since the call has pushed a return address.
  constexpr std::pair<Dwarf_Word, Dwarf_Word> on_entry{7, 8};
#else
  // sp + 0 on AArch64.
  constexpr std::pair<Dwarf_Word, Dwarf_Word> on_entry{31, 0};
#endif
  Dwarf_Addr bias = 0;
  Dwarf_Frame* found = nullptr;
  if (dwarf_cfi_addrframe(dwfl_module_eh_cfi(module_, &bias), address, &found) != 0)
    return stack_state::unknown;
  const std::unique_ptr<Dwarf_Frame, void (*)(void*)> rules{found, &std::free};
  Dwarf_Op* operations = nullptr;
  std::size_t count = 0;
  if (dwarf_frame_cfa(found, &operations, &count) != 0 || count != 1 ||
      operations->atom != DW_OP_bregx)
    return stack_state::unknown;
  return std::pair{operations->number, operations->number2} == on_entry ? stack_state::as_on_entry
                                                                        : stack_state::has_frame;
}

std::vector<module_file::symbol>::const_iterator module_file::function_after(
    std::uint64_t address) {
  return std::partition_point(functions().begin(), functions().end(),
                              [address](const symbol& each) { return each.code.begin <= address; });
}

std::vector<frame> module_file::frames_at(std::uint64_t address) {
  std::vector<frame> frames;
  const bool has_names = !is_overwritten();
  if (has_names && debug() != nullptr) frames = debug()->frames_at(address);
  if (frames.empty()) frames.emplace_back();
  if (has_names && frames.back().function.empty()) {
    const auto after = function_after(address);
    if (after != functions().begin() && address < after[-1].code.end)
      frames.back().function = demangled(after[-1].name);
  }
  for (frame& each : frames) {
    each.module = path_;
    each.module_id = id_;
    each.offset = address;
    each.rank = detail::rank_as_site(each.owner(), each.line != 0, path_);
  }
  return frames;
}

}  // namespace hardcap::tool
