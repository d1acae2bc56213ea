// Also for WASI. The application supplies write, abort and the critical section.
#include <hardcap/platform/system.hpp>

#if !HARDCAP_DETAIL_THREADS

#include <cerrno>
#include <cstdlib>
#include <memory_resource>

#if defined(__GLIBCXX__) && defined(__ELF__)
// ~memory_resource() does nothing, but libstdc++ has it in one object file with RTTI, a constructor
// and malloc. A program that needs the rest of that file still gets it, since this one is weak.
// Written as a destructor, it would bring a second virtual table. On ARM it must return `this`.
void* hardcap_end_resource(void* self) noexcept __asm__("_ZNSt3pmr15memory_resourceD2Ev");
__attribute__((weak)) void* hardcap_end_resource(void* self) noexcept { return self; }

// Likewise its virtual table, which only an unoptimised constructor stores, and nothing calls
// through. As a C++ variable it would stop GCC's link-time optimisation.
__asm__(
    ".pushsection .rodata.hardcap_no_table, \"a\"\n"
    ".weak _ZTVNSt3pmr15memory_resourceE\n"
    ".balign 8\n"
    "_ZTVNSt3pmr15memory_resourceE: .zero 56\n"
    ".popsection");
#endif

namespace hardcap::detail {

std::size_t page_size() noexcept { return page_alignment; }
int lock_pages(const void* /*start*/, std::size_t /*bytes*/) noexcept { return ENOSYS; }
const char* find_in_file(std::uintptr_t& /*address*/) noexcept { return nullptr; }
void abort_program() noexcept { std::abort(); }
void sleep_briefly() noexcept {}
bool asymmetric_fence::prepare() noexcept { return true; }
bool asymmetric_fence::heavy() noexcept { return true; }

}  // namespace hardcap::detail

#endif
