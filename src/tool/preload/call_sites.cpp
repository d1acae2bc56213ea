#include "call_sites.hpp"

#include <sys/uio.h>
#include <unistd.h>

namespace hardcap::tool {
namespace {

// Bytes that only look like a call may lead anywhere, so this cannot fault. Zero if it fails.
template <class T>
T read_at(std::uintptr_t address) noexcept {
  const errno_keeper kept;
  T value{};
  iovec local{&value, sizeof value};
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const iovec remote{reinterpret_cast<void*>(address), sizeof value};
  return process_vm_readv(getpid(), &local, 1, &remote, 1, 0) == sizeof value ? value : T{};
}

// For the bytes just before a return address, which are mapped.
template <class T>
T code_at(std::uintptr_t address) noexcept {
  T value{};
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  std::memcpy(&value, reinterpret_cast<const void*>(address), sizeof value);
  return value;
}

#if defined(__x86_64__)

std::uintptr_t relative_to(std::uintptr_t next, std::int32_t distance) noexcept {
  return next + static_cast<std::uintptr_t>(std::intptr_t{distance});
}

// A stub of the loader is `jmp *slot(%rip)`, perhaps after endbr64 and a bnd prefix.
std::uintptr_t through_stub(std::uintptr_t callee) noexcept {
  const auto code = read_at<std::array<unsigned char, 11>>(callee);
  std::size_t at = code[0] == 0xF3 && code[3] == 0xFA ? 4 : 0;
  at += code[at] == 0xF2 ? 1 : 0;
  if (code[at] != 0xFF || code[at + 1] != 0x25) return callee;
  std::int32_t distance = 0;
  std::memcpy(&distance, &code[at + 2], sizeof distance);
  return read_at<std::uintptr_t>(relative_to(callee + at + 6, distance));
}

std::uintptr_t direct_callee(std::uintptr_t next, const known_module& module) noexcept {
  const std::uintptr_t target = relative_to(next, code_at<std::int32_t>(next - 4));
  if (!module.contains(target)) return 0;
  if (code_at<unsigned char>(next - 5) == 0xE8) return through_stub(target);
  constexpr std::uint16_t call_through_slot = 0x15FF;
  return code_at<std::uint16_t>(next - 6) == call_through_slot ? read_at<std::uintptr_t>(target)
                                                               : 0;
}

#elif defined(__aarch64__)

std::uintptr_t direct_callee(std::uintptr_t next, const known_module& /*module*/) noexcept {
  const auto instruction = code_at<std::uint32_t>(next - 4);
  constexpr std::uint32_t branch_with_link = 0x25;
  if (instruction >> 26U != branch_with_link) return 0;
  const std::intptr_t distance = static_cast<std::int32_t>(instruction << 6U) / 16;
  return next - 4 + static_cast<std::uintptr_t>(distance);
}

#else

std::uintptr_t direct_callee(std::uintptr_t /*next*/, const known_module& /*module*/) noexcept {
  return 0;
}

#endif

}  // namespace

call_site call_before(std::uintptr_t return_address, const known_module& module) noexcept {
  if (!control()->has_function_rules) return {true, 0};
  const std::uintptr_t callee = direct_callee(return_address, module);
  const known_module* holder = module_with(callee);
  const bool matches = holder != nullptr && holder->lists(matching_entries, callee);
  return {callee != 0, matches ? callee : 0};
}

}  // namespace hardcap::tool
