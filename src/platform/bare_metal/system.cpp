// The platform interface for targets without an operating system, and for WASI. The application
// supplies write(), abort() and the critical section.
#include <hardcap/platform/system.hpp>

#if !HARDCAP_DETAIL_THREADS

#include <cerrno>
#include <cstdlib>
#include <memory_resource>

#if defined(__GLIBCXX__) && defined(__ELF__)
// A replacement for ~memory_resource(). The real one does nothing, but libstdc++ has it in one
// object file with RTTI, a static constructor and a use of malloc. This definition is weak, so a
// program that needs the rest of that file can still link it.
//
// It is a plain function with the destructor's mangled name, because a real destructor would emit a
// second virtual table. It returns `this`, as the ARM ABI requires of destructors.
void* hardcap_end_resource(void* self) noexcept __asm__("_ZNSt3pmr15memory_resourceD2Ev");
__attribute__((weak)) void* hardcap_end_resource(void* self) noexcept { return self; }

// A weak, zeroed stand-in for memory_resource's virtual table, which is in the same object file.
// Only an unoptimised constructor stores its address, and nothing ever calls through it. It is
// written in assembly because a C++ variable with this name would stop GCC's link-time
// optimisation.
__asm__(
    ".pushsection .rodata.hardcap_no_table, \"a\"\n"
    ".weak _ZTVNSt3pmr15memory_resourceE\n"
    ".balign 8\n"
    "_ZTVNSt3pmr15memory_resourceE: .zero 56\n"
    ".popsection");
#endif

namespace hardcap::detail {

std::size_t page_size() noexcept { return page_alignment; }
int pin_pages(const void* /*start*/, std::size_t /*bytes*/) noexcept { return ENOSYS; }
const char* find_in_file(std::uintptr_t& /*address*/) noexcept { return nullptr; }
void abort_program() noexcept { std::abort(); }
void sleep_briefly() noexcept {}
bool asymmetric_fence::prepare() noexcept { return true; }
bool asymmetric_fence::heavy() noexcept { return true; }

}  // namespace hardcap::detail

#endif
