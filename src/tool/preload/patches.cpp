#include "patches.hpp"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>

// NOLINTNEXTLINE(bugprone-reserved-identifier): the loader's name.
extern "C" void* __libc_stack_end;

#include <hardcap/platform/system.hpp>

namespace hardcap::tool {
namespace {

// Code must stay executable while we patch it, since it may be the C library's, which we call.
constexpr int protection_while_patching = PROT_READ | PROT_WRITE | PROT_EXEC;
constexpr int final_protection = PROT_READ | PROT_EXEC;
// The filler in the unused bytes of a landing page. On x86-64 it is the breakpoint instruction.
constexpr unsigned char filler_byte = 0xCC;

constexpr auto memory_at = detail::pointer_at<unsigned char>;
using detail::page_size;

// Whether the main thread's stack may later grow down to this address.
bool is_in_way_of_main_stack(std::uintptr_t address) noexcept {
  rlimit limit{};
  getrlimit(RLIMIT_STACK, &limit);
  const std::uintptr_t depth = std::min<std::uintptr_t>(limit.rlim_cur, 1U << 30U) + (2U << 20U);
  return detail::address_of(__libc_stack_end) - address < depth;
}

// Maps memory at exactly this address. Returns false if the range is in use or must stay free.
bool map_at(std::uintptr_t address, std::size_t bytes) noexcept {
  constexpr std::uintptr_t lowest = 1U << 16U;
  if (address < lowest || is_in_way_of_main_stack(address + bytes)) return false;
  void* got = mmap(memory_at(address), bytes, protection_while_patching,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
  // Before Linux 4.17, the address is only a hint.
  if (got != MAP_FAILED && got != memory_at(address)) munmap(got, bytes);
  return got == memory_at(address);
}

// Maps memory within a jump's range of the module, and returns its address or zero. It prefers
// addresses below the module, since the brk heap may need to grow above it.
std::uintptr_t map_near(code_range module, std::size_t bytes) noexcept {
  for (const bool is_below : {true, false}) {
    for (std::uintptr_t gap = 0; gap + bytes < jump_range; gap += std::max(gap / 16, page_size())) {
      const std::uintptr_t start =
          is_below ? module.begin - gap - bytes : module.end + gap + page_size();
      if (map_at(start - start % page_size(), bytes)) return start - start % page_size();
    }
  }
  return 0;
}

}  // namespace

// The start of the mapping that holds the stubs, which follow it.
struct stub_space::header {
  std::size_t bytes;
  // The number of landing pages in `pages`.
  std::size_t page_count;
  // The limit on `page_count` for the point that is being patched. Points other than exits may fill
  // only half of `pages`, so that the rest is left for exits.
  std::size_t most_pages;
  std::array<std::uintptr_t, 2048> pages;
};

bool stub_space::ensure_landing_page(std::uintptr_t page) noexcept {
  std::uintptr_t* last = start_->pages.data() + start_->page_count;
  if (std::find(start_->pages.data(), last, page) != last) return true;
  if (start_->page_count >= start_->most_pages || !map_at(page, page_size())) return false;
  std::memset(memory_at(page), filler_byte, page_size());
  start_->pages[start_->page_count++] = page;
  return true;
}

std::uintptr_t stub_space::find_landing_bytes(std::uintptr_t lowest, std::uintptr_t highest,
                                              std::size_t bytes) noexcept {
  const auto page_of = [](std::uintptr_t address) { return address - address % page_size(); };
  for (std::uintptr_t start = lowest; start <= highest;) {
    if (!ensure_landing_page(page_of(start)) || !ensure_landing_page(page_of(start + bytes - 1))) {
      start = page_of(start + (highest - lowest) / 16) + page_size();
    } else if (std::count(memory_at(start), memory_at(start + bytes), filler_byte) !=
               static_cast<std::ptrdiff_t>(bytes)) {
      ++start;
    } else {
      return start;
    }
  }
  return 0;
}

bool stub_space::patch_one(watch_point& point, std::uintptr_t bias, code_writer& out) noexcept {
  const std::uintptr_t place = bias + point.code.address;
  // A debugger or a tracer may already have put a breakpoint here.
  if (std::memcmp(memory_at(place), point.code.bytes.data(), point.code.length) != 0) return false;
  const function_exit* exit = nullptr;
  // An exit's description lies just before its stub.
  if (point.is_exit) {
    out = code_writer{detail::align_up(out.position(), alignof(function_exit))};
    exit = reinterpret_cast<const function_exit*>(memory_at(out.position()));
    const auto& [hot, cold] = point.own_code;
    out.put(function_exit{bias + point.code.end(),
                          {bias + hot.begin, bias + hot.end, bias + cold.begin, bias + cold.end}});
  }
  const std::uintptr_t stub = out.position();
  out.is_out_of_range = false;
  write_stub(out, point, bias, exit);
  __builtin___clear_cache(reinterpret_cast<char*>(memory_at(stub)),
                          reinterpret_cast<char*>(memory_at(out.position())));
  start_->most_pages = start_->pages.size() / (point.is_exit ? 1 : 2);
  return !out.is_out_of_range && patch_instruction(place, point.patchable_bytes, stub, *this);
}

void stub_space::patch_all(const detail::loaded_module& module, code_range span,
                           watch_point* points, std::size_t count) noexcept {
  if (count == 0) return;
  const std::uintptr_t bias = detail::address_of(module.at(0));
  const auto protect_code = [&](int rights) {
    bool is_done = true;
    for (const ElfW(Phdr) & segment : module.segments()) {
      if (segment.p_type != PT_LOAD || (segment.p_flags & (PF_X | PF_W)) != PF_X) continue;
      const std::uintptr_t slack = (bias + segment.p_vaddr) % page_size();
      is_done = mprotect(memory_at(bias + segment.p_vaddr - slack), segment.p_memsz + slack,
                         rights) == 0 &&
                is_done;
    }
    return is_done;
  };
  const std::size_t bytes = detail::align_up(
      sizeof(header) + count * (largest_stub + 2 * sizeof(function_exit)), page_size());
  start_ = reinterpret_cast<header*>(memory_at(map_near(span, bytes)));
  if (start_ != nullptr) start_->bytes = bytes;
  const bool is_writable = start_ != nullptr && protect_code(protection_while_patching);
  code_writer out{detail::address_of(start_) + sizeof(header)};
  for (watch_point* each = points; each != points + count; ++each) {
    if (!is_writable || !patch_one(*each, bias, out)) each->has_failed = true;
  }
  if (start_ == nullptr) return;
  protect_code(final_protection);
  for (std::size_t at = 0; at < start_->page_count; ++at)
    mprotect(memory_at(start_->pages[at]), page_size(), final_protection);
  mprotect(start_, bytes, final_protection);
}

void stub_space::release() noexcept {
  if (start_ == nullptr) return;
  for (std::size_t at = 0; at < start_->page_count; ++at)
    munmap(memory_at(start_->pages[at]), page_size());
  munmap(start_, start_->bytes);
  start_ = nullptr;
}

}  // namespace hardcap::tool
