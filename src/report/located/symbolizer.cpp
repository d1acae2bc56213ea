// Implements the symbolizer. For each module it first reads the symbol table, which gives mangled
// function names, and then runs addr2line once for all of that module's addresses.
#include <hardcap/report/incident.hpp>

#if HARDCAP_DETAIL_LOCATED

#include "symbolizer.hpp"

#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>

#include "symbol_table.hpp"

namespace hardcap::detail {
namespace {

constexpr std::int64_t milliseconds_for_names = 5000;
constexpr std::string_view path_prefix = "PATH=";

// Removes the answer for one address from the start of addr2line's output. An answer begins with a
// line that repeats the address; this returns the lines after that.
std::string_view take_answer(std::string_view& rest) noexcept {
  take_until(rest, '\n');
  const std::size_t next = rest.find("\n0x");
  return take(rest, next != std::string_view::npos ? next + 1 : next);
}

// Returns whether an inlined frame has the name of the outermost function at its address. If
// inlined code is at the very start of a function, GNU's addr2line wrongly gives it that function's
// name.
bool is_named_after_outermost(std::string_view function, std::string_view outer_lines) noexcept {
  std::string_view outermost;
  for (; !outer_lines.empty(); take_until(outer_lines, '\n'))
    outermost = take_until(outer_lines, '\n');
  const text inner = plain_name(function);
  const text outer = plain_name(outermost);
  std::string_view end = inner.view();
  end.remove_prefix(end.size() - std::min(end.size(), outer.view().size()));
  return end == outer.view();
}

// Concatenates the pieces into `to`, as far as they fit, and adds a terminating zero.
template <std::size_t Size>
void store(std::array<char, Size>& to, std::initializer_list<std::string_view> pieces) noexcept {
  std::size_t used = 0;
  for (const std::string_view piece : pieces) {
    const std::size_t fitting = std::min(piece.size(), Size - 1 - used);
    std::memcpy(to.data() + used, piece.data(), fitting);
    used += fitting;
  }
  to[used] = '\0';
}

// A set-user-ID or similar program must not run whatever its caller's PATH leads to.
bool is_privileged() noexcept {
  return getauxval(AT_SECURE) != 0 || getuid() != geteuid() || getgid() != getegid();
}

}  // namespace

frame_owner named_frame::owner() const noexcept {
  return owner_of(function, line, place.module != nullptr ? place.module->path.data() : "");
}

symbolizer* symbolizer::create() noexcept {
  void* memory =
      mmap(nullptr, sizeof(symbolizer), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return nullptr;
  auto* self = static_cast<symbolizer*>(memory);
  self->owner_ = getpid();
  const char* path = std::getenv("PATH");
  if (!is_privileged())
    store(self->search_path_, {path_prefix, path != nullptr ? path : "/usr/bin:/bin"});
  return self;
}

void symbolizer::destroy() noexcept { munmap(this, sizeof *this); }

void symbolizer::clear() noexcept { address_count_ = text_used_ = 0; }

const symbolizer::address* symbolizer::find(located_frame place) const noexcept {
  for (const address& each : array_view<address>{addresses_.data(), address_count_}) {
    if (each.place.module == place.module && each.place.offset == place.offset) return &each;
  }
  return nullptr;
}

bool symbolizer::add(const known_stack& stack) noexcept {
  if (address_count_ + stack.depth > addresses_.size()) return false;
  for (const located_frame& place : stack) {
    if (place.module != nullptr && find(place) == nullptr)
      addresses_[address_count_++] = {place, false, {}, {}};
  }
  return true;
}

void symbolizer::find_names() noexcept {
  const std::int64_t deadline = milliseconds_now() + milliseconds_for_names;
  if (syscall(SYS_getcwd, directory_.data(), directory_.size()) < 0) directory_[0] = '\0';
  for (std::size_t at = 0; at < address_count_; ++at) {
    if (!addresses_[at].is_done) symbolize_module(*addresses_[at].place.module, deadline);
  }
}

// Symbolizes all the addresses that lie in `module`.
void symbolizer::symbolize_module(const module_origin& module, std::int64_t deadline) noexcept {
  std::array<address*, most_addresses> own{};
  std::size_t count = 0;
  for (std::size_t at = 0; at < address_count_; ++at) {
    if (addresses_[at].place.module == &module) (own[count++] = &addresses_[at])->is_done = true;
  }
  const symbol_table symbols{module};
  if (!symbols.is_the_loaded_file()) return;
  symbols.for_each_function([&](std::uintptr_t start, std::size_t size, std::size_t name) {
    for (address* each : array_view<address*>{own.data(), count}) {
      if (each->place.offset - start >= size || !each->symbol.empty()) continue;
      const std::size_t room = std::min<std::size_t>(text_.size() - text_used_, 300);
      each->symbol = symbols.name_at(name, text_.data() + text_used_, room);
      text_used_ += each->symbol.size();
    }
  });
  // addr2line is not worth running for the C library: its names are not mangled, and its debug
  // information takes long to read.
  const bool is_c_runtime =
      is_runtime_library(module.path.data()) && !has_part(module.path.data(), "c++");
  if (!is_c_runtime && find_addr2line()) run_addr2line(module, deadline);
}

// Searches PATH for an addr2line. Only absolute directories count, so the current one is never
// searched. Within a directory GNU's comes last: it mixes up the lines of functions that the linker
// has dropped, and cannot read split debug information.
bool symbolizer::find_addr2line() noexcept {
  if (search_path_[0] == '\0') return false;
  for (std::string_view rest = search_path_.data() + path_prefix.size(); !rest.empty();) {
    const std::string_view directory = take_until(rest, ':');
    for (const char* name : {"/hardcap-addr2line", "/llvm-addr2line", "/addr2line"}) {
      store(addr2line_path_, {directory, name});
      if (starts_with(directory, "/") && ::access(addr2line_path_.data(), X_OK) == 0) return true;
    }
  }
  return false;
}

void symbolizer::run_addr2line(const module_origin& module, std::int64_t deadline) noexcept {
  std::size_t count = 0;
  const char* name = last_component(addr2line_path_.data()).data();
  for (const char* word : {name, "-a", "-f", "-i", "-C", "-e", module.path.data()}) {
    arguments_[count++] = word;
  }
  for (std::size_t at = 0; at < address_count_; ++at) {
    if (addresses_[at].place.module != &module) continue;
    const auto* offset = pointer_at(addresses_[at].place.offset);
    store(numbers_[at], {(text{} << offset).view()});
    // Each address is asked twice, and the second answer is used. For an inlined function without a
    // linkage name, GNU's first answer names the enclosing symbol instead.
    for (int time = 0; time < 2; ++time) arguments_[count++] = numbers_[at].data();
  }
  arguments_[count] = nullptr;
  // addr2line does not get the program's environment, so it preloads no library and contacts no
  // debuginfod server.
  const std::array<const char*, 3> environment{search_path_.data(), "LC_ALL=C", nullptr};
  const auto allowed = static_cast<int>(std::max<std::int64_t>(deadline - milliseconds_now(), 1));
  run_ = {addr2line_path_.data(),
          arguments_.data(),
          environment.data(),
          text_.data() + text_used_,
          text_.size() - text_used_,
          allowed,
          getpid() != owner_,
          0,
          false};
  run_program(run_, stacks_.data());
  text_used_ += run_.written;
  if (run_.has_timed_out) search_path_[0] = '\0';
  // If the output was cut short, its last answer may be incomplete, and is dropped.
  std::string_view rest{run_.output, run_.written};
  const bool is_whole = !run_.has_timed_out && run_.written < run_.room;
  for (std::size_t at = 0; at < address_count_ && starts_with(rest, "0x"); ++at) {
    if (addresses_[at].place.module != &module) continue;
    take_answer(rest);
    const std::string_view second = take_answer(rest);
    if (!rest.empty() || is_whole) addresses_[at].lines = second;
  }
}

std::string_view symbolizer::lines_of(located_frame place) const noexcept {
  const address* found = find(place);
  return found != nullptr ? found->lines : std::string_view{};
}

// Returns whether the address is in a function of the compiled library, whose frames are all
// hidden. addr2line gives no namespace for a function with internal linkage, so only the enclosing
// symbol shows that it is hardcap's. Templates from hardcap's headers do not count, because the
// user's code may be inlined into them.
bool symbolizer::is_in_compiled_hardcap(located_frame place) const noexcept {
  const address* found = find(place);
  if (found == nullptr || owner_of(found->symbol, "", "") != frame_owner::hardcap) return false;
  std::string_view outermost;
  for (std::string_view rest = found->lines; !rest.empty();) outermost = take_until(rest, '\n');
  return !has_part(outermost, "include/hardcap/");
}

// Removes one frame (a function line and a "file:line" line) from `lines`, and returns it.
//
// Without debug information, addr2line names the nearest symbol before the address, however far
// away it is. So a name without a line is trusted only if a symbol really covers the address.
named_frame symbolizer::take_frame(std::string_view& lines, located_frame place) const noexcept {
  named_frame frame{take_until(lines, '\n'), take_until(lines, '\n'), place};
  frame.line = take(frame.line, frame.line.find(" (discriminator"));
  const std::size_t colon = frame.line.rfind(':');
  const char first_digit = colon < frame.line.size() - 1 ? frame.line[colon + 1] : '?';
  if (first_digit < '1' || first_digit > '9') frame.line = {};
  const address* found = find(place);
  const std::string_view symbol = found != nullptr && lines.empty() ? found->symbol : "";
  const bool is_inlined = !lines.empty();
  if (frame.function.empty() || frame.function == "??" ||
      (frame.line.empty() && symbol.empty() && !is_inlined)) {
    frame.function = symbol;
  }
  const bool is_innermost = found != nullptr && frame.function.data() == found->lines.data();
  if (is_inlined && is_innermost && is_named_after_outermost(frame.function, lines))
    frame.function = {};
  return frame;
}

std::string_view symbolizer::shortened(std::string_view line) const noexcept {
  const std::string_view directory = directory_.data();
  if (directory.size() > 1 && starts_with(line, directory) && line[directory.size()] == '/') {
    line.remove_prefix(directory.size() + 1);
  }
  return line;
}

}  // namespace hardcap::detail

#endif
