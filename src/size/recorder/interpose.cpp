// The functions that the preloaded recorder replaces. They pass each call on to the real malloc.
#include <dlfcn.h>
#include <elf.h>
#include <link.h>

#include <hardcap/global_malloc/functions.hpp>

#include "../record.hpp"
#include "recording.hpp"

namespace hardcap::size {
namespace {

#if defined(HARDCAP_SIZE_RECORDS_MALLOC)
constexpr bool records_malloc = true;
#else
constexpr bool records_malloc = false;
#endif

// The function of that name which the program would call without the recorder.
template <auto* Function>
auto* real(const char* name) noexcept {
  if constexpr (records_malloc) {
    // Relaxed: every thread finds the same address, and the code behind it does not change.
    static std::atomic<void*> found{nullptr};
    void* address = found.load(std::memory_order_relaxed);
    if (address == nullptr)
      found.store(address = dlsym(RTLD_NEXT, name), std::memory_order_relaxed);
    return reinterpret_cast<decltype(Function)>(address);
  } else {
    return Function;
  }
}

struct recorded {
  static void* allocate(std::size_t bytes, std::size_t alignment, const void* = nullptr) noexcept {
    void* block = nullptr;
    if (real<&posix_memalign>("posix_memalign")(&block, std::max(alignment, least_alignment),
                                                std::max<std::size_t>(bytes, 1)) != 0) {
      return nullptr;
    }
    note_allocation(block, bytes, alignment);
    return block;
  }
  static void deallocate(void* block, const void* = nullptr) noexcept {
    note_free(block);
    if (block != nullptr) real<&free>("free")(block);
  }
  [[maybe_unused]] static void* reallocate(void* block, std::size_t bytes, const void*) noexcept {
    return note_reallocation(block, bytes, real<&realloc>("realloc"));
  }
  [[maybe_unused]] static std::size_t usable_size(void* block) noexcept {
    return real<&malloc_usable_size>("malloc_usable_size")(block);
  }

  static void* new_or_raise(std::size_t bytes, std::size_t alignment) {
    for (;;) {
      if (void* block = allocate(bytes, alignment)) return block;
      const std::new_handler handler = std::get_new_handler();
      if (handler == nullptr) throw std::bad_alloc{};
      handler();
    }
  }
  static void* new_or_null(std::size_t bytes, std::size_t alignment) noexcept {
    try {
      return new_or_raise(bytes, alignment);
    } catch (const std::bad_alloc&) {
      return nullptr;
    }
  }
  static void delete_block(void* block, std::size_t /*bytes*/, std::size_t /*alignment*/) noexcept {
    deallocate(block);
  }
};

// Whether the executable defines `symbol` itself, and so comes before any preloaded library.
bool is_defined_by_program(const char* symbol) noexcept {
  Dl_info ours{};
  Dl_info found{};
  void* entry = nullptr;
  dladdr(reinterpret_cast<void*>(&is_defined_by_program), &ours);
  if (dladdr1(dlsym(RTLD_DEFAULT, symbol), &found, &entry, RTLD_DL_SYMENT) == 0) return false;
  // An undefined entry is only the executable's stub for a function whose address it takes.
  return found.dli_fbase != ours.dli_fbase && entry != nullptr &&
         static_cast<const ElfW(Sym)*>(entry)->st_shndx != SHN_UNDEF;
}

__attribute__((constructor)) void start() {
  const bool has_own_new = is_defined_by_program(sizeof(std::size_t) == 8 ? "_Znwm" : "_Znwj");
  const bool has_own_malloc = records_malloc && is_defined_by_program("malloc");
  note_flags((has_own_new ? record::has_own_new : 0U) |
             (has_own_malloc ? record::has_own_malloc : 0U));
  watch_for_forks();
}

}  // namespace
}  // namespace hardcap::size

HARDCAP_DETAIL_OPERATORS(hardcap::size::recorded, new, delete)
HARDCAP_DETAIL_OPERATORS(hardcap::size::recorded, new[], delete[])
#if defined(HARDCAP_SIZE_RECORDS_MALLOC)
HARDCAP_DETAIL_MALLOC_FAMILY(hardcap::size::recorded);
#endif
