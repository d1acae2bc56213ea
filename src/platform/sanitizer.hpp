// Declares the functions of AddressSanitizer's runtime. On ELF systems they are weak, so that a
// library built without the sanitizer can find out at run time whether the program has it. In a
// program without it, their addresses are null.
#pragma once

#include <cstddef>

#include <hardcap/base/config.hpp>

#if defined(__ELF__) && defined(__unix__)
#define HARDCAP_DETAIL_FINDS_ASAN 1
#define HARDCAP_DETAIL_OPTIONAL __attribute__((weak))
#else
#define HARDCAP_DETAIL_FINDS_ASAN HARDCAP_DETAIL_ASAN
#define HARDCAP_DETAIL_OPTIONAL
#endif

#if HARDCAP_DETAIL_FINDS_ASAN
// NOLINTBEGIN(bugprone-reserved-identifier): the runtime's names.
extern "C" {
HARDCAP_DETAIL_OPTIONAL void __asan_poison_memory_region(const volatile void*, std::size_t);
HARDCAP_DETAIL_OPTIONAL void __asan_unpoison_memory_region(const volatile void*, std::size_t);
HARDCAP_DETAIL_OPTIONAL void* __asan_region_is_poisoned(void*, std::size_t);
HARDCAP_DETAIL_OPTIONAL void __asan_get_shadow_mapping(std::size_t* scale, std::size_t* offset);
HARDCAP_DETAIL_OPTIONAL int __sanitizer_install_malloc_and_free_hooks(
    void (*on_malloc)(const volatile void*, std::size_t), void (*on_free)(const volatile void*));
HARDCAP_DETAIL_OPTIONAL int __sanitizer_get_ownership(const volatile void*);
HARDCAP_DETAIL_OPTIONAL std::size_t __sanitizer_get_allocated_size(const volatile void*);
}
// NOLINTEND(bugprone-reserved-identifier)

namespace hardcap::detail {

inline bool has_address_sanitizer() noexcept {
  auto* const function = &__asan_region_is_poisoned;
  return function != nullptr;
}

}  // namespace hardcap::detail
#endif
