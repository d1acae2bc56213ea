// The malloc family, with the rules of C and of glibc, over any source of memory.
#pragma once

#include <cerrno>
#include <cstdlib>
#include <cstring>

#if !defined(__GLIBC__) && (defined(__unix__) || !(defined(__NEWLIB__) || defined(__PICOLIBC__)))
#error \
    "hardcap: replacing malloc needs glibc, newlib or picolibc. Use <hardcap/global_new.hpp> here."
#endif

#include <malloc.h>

#include <hardcap/global_new/operators.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// Gives system_resource the malloc that ours displaced. Hidden, so that the call is made from the
// executable or library that holds the macro: "next" is relative to the caller.
struct find_next_malloc {
  static constexpr bool replaces_malloc = true;
#if defined(__GLIBC__)
  HARDCAP_DETAIL_HIDDEN static void prepare() noexcept;
#else
  static void prepare() noexcept {}
#endif
};

// A backtrace must not touch the heap, so what its unwinder allocates is mapped instead. The first
// says whether the call is such a one, and the second whether it has freed such a block.
bool serve_unwinder(std::size_t bytes, const void* caller, void*& block) noexcept;
bool free_unwinders_block(void* block) noexcept;

// realloc's rules. The first leaves scopes and announcing to its caller.
void* attempt_realloc(resource& heap, void* pointer, request& wanted) noexcept;
void* reallocate_globally(resource& heap, void* pointer, std::size_t bytes,
                          const void* caller) noexcept;

// Adds to the global heap's quick calls what else the family needs. `caller` is as in a request.
template <class GlobalHeap>
struct c_library : GlobalHeap {
  static void* allocate(std::size_t bytes, std::size_t alignment, const void* caller) noexcept {
    if constexpr (HARDCAP_DETAIL_LOCATED) {
      if (void* block = nullptr; serve_unwinder(bytes, caller, block)) return block;
    }
    // The loader may allocate while the heap is being built. It copes with a refusal.
    resource* heap = GlobalHeap::find_for_call();
    request wanted{bytes, alignment, caller};
    return heap != nullptr ? attempt_globally(*heap, wanted) : nullptr;
  }
  static void* reallocate(void* pointer, std::size_t bytes, const void* caller) noexcept {
    return reallocate_globally(GlobalHeap::get(), pointer, bytes, caller);
  }
  static void deallocate(void* pointer, const void* caller) noexcept {
    if constexpr (HARDCAP_DETAIL_LOCATED) {
      const bool may_be_mapped = address_of(pointer) % page_alignment == default_alignment;
      if (HARDCAP_DETAIL_UNLIKELY(may_be_mapped) && free_unwinders_block(pointer)) return;
    }
    GlobalHeap::deallocate_slow(pointer, unknown_size, unknown_alignment, caller);
  }
  static std::size_t usable_size(void* pointer, const void* caller) noexcept {
    const std::size_t bytes = access::usable_size(GlobalHeap::get(), pointer, caller);
    poisoning::resize(pointer, bytes, bytes);
    return bytes;
  }
};

// One call to the family.
template <class Source>
struct malloc_call {
  HARDCAP_DETAIL_INLINE void* plain(std::size_t bytes) const noexcept {
    void* block = Source::allocate_fast(bytes, default_alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr)
               ? block
               : allocate_slow(bytes, default_alignment, caller);
  }

  void* aligned(std::size_t alignment, std::size_t bytes) const noexcept {
    if (!is_power_of_two(alignment)) return failing(EINVAL);
    if (alignment <= default_alignment) return plain(bytes);
    void* block = Source::allocate_fast(bytes, alignment);
    return block != nullptr ? block : allocate_slow(bytes, alignment, caller);
  }

  void* zeroed(std::size_t count, std::size_t size) const noexcept {
    const std::size_t bytes = saturating_multiply(count, size);
    if (void* block = Source::allocate_zeroed(bytes)) return block;
    void* block = plain(bytes);
    // Or the compiler might fuse the allocation and the memset into a call to calloc.
    compiler_barrier();
    return block != nullptr ? std::memset(block, 0, bytes) : nullptr;
  }

  void* resized(void* pointer, std::size_t bytes) const noexcept {
    if (pointer == nullptr) return aligned(1, bytes);
    if (bytes == 0) {
      release(pointer);
      return nullptr;
    }
    void* block = Source::reallocate(pointer, bytes, caller);
    return block != nullptr ? block : failing(ENOMEM);
  }

  HARDCAP_DETAIL_INLINE void release(void* pointer) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!Source::deallocate_fast(pointer))) release_slow(pointer, caller);
  }

  int posix_aligned(void** result, std::size_t alignment, std::size_t bytes) const noexcept {
    if (!is_power_of_two(alignment) || alignment < sizeof(void*)) return EINVAL;
    const errno_keeper kept;
    void* block = aligned(alignment, bytes);
    if (block == nullptr) return ENOMEM;
    *result = block;
    return 0;
  }

  // glibc's memalign rounds a bad alignment up.
  void* leniently_aligned(std::size_t alignment, std::size_t bytes) const noexcept {
    if (alignment > size_max / 2 + 1) return failing(EINVAL);
    return aligned(std::size_t{1} << ceil_log2(alignment), bytes);
  }

  void* whole_pages(std::size_t bytes) const noexcept {
    return aligned(page_size(), saturating_add(bytes, padding_for(bytes, page_size())));
  }

  std::size_t usable_size(void* pointer) const noexcept {
    return pointer != nullptr ? Source::usable_size(pointer, caller) : 0;
  }

  [[gnu::noinline]] static void* allocate_slow(std::size_t bytes, std::size_t alignment,
                                               const void* from) noexcept {
    void* block = Source::allocate(bytes, alignment, from);
    return block != nullptr ? block : failing(ENOMEM);
  }

  [[gnu::noinline]] static void release_slow(void* pointer, const void* from) noexcept {
    const errno_keeper kept;
    Source::deallocate(pointer, from);
  }

  static void* failing(int error) noexcept {
    errno = error;
    return nullptr;
  }

  const void* caller;
};

}  // namespace hardcap::detail

// Clang wants each definition to match the C library's declaration, and only glibc's are noexcept.
#if defined(__GLIBC__)
#define HARDCAP_DETAIL_NOTHROW noexcept
// glibc no longer declares it, but old libraries call it.
extern "C" HARDCAP_DETAIL_EXPORT void cfree(void* block) noexcept;
#else
#define HARDCAP_DETAIL_NOTHROW
#endif

// malloc and free spell out plain() and release(), so that only a slow call reads its caller.
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define HARDCAP_DETAIL_THIS_CALL \
  hardcap_detail_call { HARDCAP_DETAIL_CALLER }
#define HARDCAP_DETAIL_MALLOC_FAMILY(source)                                                      \
  using hardcap_detail_call = ::hardcap::detail::malloc_call<source>;                             \
  extern "C" {                                                                                    \
  HARDCAP_DETAIL_REPLACEMENT void* malloc(std::size_t bytes) HARDCAP_DETAIL_NOTHROW {             \
    void* block = source::allocate_fast(bytes, ::hardcap::detail::default_alignment);             \
    return HARDCAP_DETAIL_LIKELY(block != nullptr)                                                \
               ? block                                                                            \
               : hardcap_detail_call::allocate_slow(bytes, ::hardcap::detail::default_alignment,  \
                                                    HARDCAP_DETAIL_CALLER);                       \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void free(void* block) HARDCAP_DETAIL_NOTHROW {                      \
    if (HARDCAP_DETAIL_UNLIKELY(!source::deallocate_fast(block)))                                 \
      hardcap_detail_call::release_slow(block, HARDCAP_DETAIL_CALLER);                            \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void cfree(void* block) HARDCAP_DETAIL_NOTHROW {                     \
    HARDCAP_DETAIL_THIS_CALL.release(block);                                                      \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* calloc(std::size_t count,                                      \
                                          std::size_t size) HARDCAP_DETAIL_NOTHROW {              \
    return HARDCAP_DETAIL_THIS_CALL.zeroed(count, size);                                          \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* realloc(void* block,                                           \
                                           std::size_t bytes) HARDCAP_DETAIL_NOTHROW {            \
    return HARDCAP_DETAIL_THIS_CALL.resized(block, bytes);                                        \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* aligned_alloc(std::size_t to,                                  \
                                                 std::size_t bytes) HARDCAP_DETAIL_NOTHROW {      \
    return HARDCAP_DETAIL_THIS_CALL.aligned(to, bytes);                                           \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* memalign(std::size_t to,                                       \
                                            std::size_t bytes) HARDCAP_DETAIL_NOTHROW {           \
    return HARDCAP_DETAIL_THIS_CALL.leniently_aligned(to, bytes);                                 \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT int posix_memalign(void** result, std::size_t to,                    \
                                                std::size_t bytes) HARDCAP_DETAIL_NOTHROW {       \
    return HARDCAP_DETAIL_THIS_CALL.posix_aligned(result, to, bytes);                             \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* valloc(std::size_t bytes) HARDCAP_DETAIL_NOTHROW {             \
    return HARDCAP_DETAIL_THIS_CALL.aligned(::hardcap::detail::page_size(), bytes);               \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT void* pvalloc(std::size_t bytes) HARDCAP_DETAIL_NOTHROW {            \
    return HARDCAP_DETAIL_THIS_CALL.whole_pages(bytes);                                           \
  }                                                                                               \
  HARDCAP_DETAIL_REPLACEMENT std::size_t malloc_usable_size(void* block) HARDCAP_DETAIL_NOTHROW { \
    return HARDCAP_DETAIL_THIS_CALL.usable_size(block);                                           \
  }                                                                                               \
  }                                                                                               \
  static_assert(true, "this takes the user's semicolon")
// NOLINTEND(bugprone-macro-parentheses)

// newlib calls these forms itself, as in strdup and stdio. Their first argument only leads to the
// calling task's errno. Elsewhere the macro is empty.
#if defined(__NEWLIB__) && !defined(__PICOLIBC__)
#define HARDCAP_DETAIL_REENTRANT(result, name, ...) \
  extern "C" HARDCAP_DETAIL_REPLACEMENT result _##name##_r(_reent*, __VA_ARGS__)
#define HARDCAP_DETAIL_NEWLIB_FORMS                                                              \
  HARDCAP_DETAIL_REENTRANT(void*, malloc, std::size_t bytes) {                                   \
    return HARDCAP_DETAIL_THIS_CALL.plain(bytes);                                                \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(void, free, void* block) { HARDCAP_DETAIL_THIS_CALL.release(block); } \
  HARDCAP_DETAIL_REENTRANT(void*, calloc, std::size_t count, std::size_t size) {                 \
    return HARDCAP_DETAIL_THIS_CALL.zeroed(count, size);                                         \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(void*, realloc, void* block, std::size_t bytes) {                     \
    return HARDCAP_DETAIL_THIS_CALL.resized(block, bytes);                                       \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(void*, memalign, std::size_t to, std::size_t bytes) {                 \
    return HARDCAP_DETAIL_THIS_CALL.leniently_aligned(to, bytes);                                \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(std::size_t, malloc_usable_size, void* block) {                       \
    return HARDCAP_DETAIL_THIS_CALL.usable_size(block);                                          \
  }                                                                                              \
  HARDCAP_DETAIL_REENTRANT(void, mstats, char*) { malloc_stats(); }                              \
  extern "C" HARDCAP_DETAIL_REPLACEMENT void mstats(char*) { malloc_stats(); }                   \
  extern "C" HARDCAP_DETAIL_REPLACEMENT void _malloc_stats_r(_reent*) { malloc_stats(); }        \
  extern "C" HARDCAP_DETAIL_REPLACEMENT struct mallinfo _mallinfo_r(_reent*) {                   \
    return mallinfo();                                                                           \
  }                                                                                              \
  static_assert(true, "this takes the user's semicolon")
#else
#define HARDCAP_DETAIL_NEWLIB_FORMS static_assert(true, "this takes the user's semicolon")
#endif
