// The malloc family that HARDCAP_GLOBAL_MALLOC defines. It has three layers:
//
//   HARDCAP_DETAIL_MALLOC_FAMILY  defines the C functions.
//   malloc_call<Source>           applies the rules of C and glibc: errno, alignments, zero sizes.
//   c_library<GlobalHeap>         is the `Source`, which takes memory from the global heap.
//
// The recorder uses malloc_call too, with a source of its own.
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

// The preparation step of HARDCAP_GLOBAL_MALLOC. It looks up the malloc and free that the macro
// overrides, so that system_resource can still call them. prepare() is hidden so that it runs in
// the module that has the macro: dlsym(RTLD_NEXT) searches onward from its caller's module.
struct find_next_malloc {
  static constexpr bool replaces_malloc = true;
#if defined(__GLIBC__)
  HARDCAP_DETAIL_HIDDEN static void prepare() noexcept;
#else
  static void prepare() noexcept {}
#endif
};

// Taking a backtrace for a report must not touch the heap, but libgcc's unwinder may call malloc.
// If this call is the unwinder's, sets `block` to freshly mapped memory or null, and returns true.
bool serve_unwinder(std::size_t bytes, const void* caller, void*& block) noexcept;
// If `block` came from serve_unwinder(), unmaps it and returns true.
bool free_unwinders_block(void* block) noexcept;

// Resizes a block by the rules of realloc. It neither checks this thread's scopes nor reports a
// refusal; the caller does both.
void* attempt_realloc(resource& heap, void* pointer, request& wanted) noexcept;
// The whole of realloc for a block that is not null: checks this thread's scopes, resizes the
// block, and handles a refusal.
void* reallocate_globally(resource& heap, void* pointer, std::size_t bytes,
                          const void* caller) noexcept;

// The `Source` of malloc_call for a global heap. It inherits the fast paths from global_heap and
// adds the slow paths. `caller` is the return address of the C function, for reports.
template <class GlobalHeap>
struct c_library : GlobalHeap {
  static void* allocate(std::size_t bytes, std::size_t alignment, const void* caller) noexcept {
    if constexpr (HARDCAP_DETAIL_LOCATED) {
      if (void* block = nullptr; serve_unwinder(bytes, caller, block)) return block;
    }
    // The dynamic loader may call malloc while this thread is still constructing the heap. It copes
    // with null.
    resource* heap = GlobalHeap::find_for_call();
    request wanted{bytes, alignment, caller};
    return heap != nullptr ? attempt_globally(*heap, wanted) : nullptr;
  }
  static void* reallocate(void* pointer, std::size_t bytes, const void* caller) noexcept {
    return reallocate_globally(GlobalHeap::get(), pointer, bytes, caller);
  }
  static void deallocate(void* pointer, const void* caller) noexcept {
    if constexpr (HARDCAP_DETAIL_LOCATED) {
      // A block from serve_unwinder() always lies at this offset in its page.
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

// One call of a function in the malloc family. `Source` supplies the memory.
template <class Source>
struct malloc_call {
  // malloc.
  HARDCAP_DETAIL_INLINE void* plain(std::size_t bytes) const noexcept {
    void* block = Source::allocate_fast(bytes, default_alignment);
    return HARDCAP_DETAIL_LIKELY(block != nullptr)
               ? block
               : allocate_slow(bytes, default_alignment, caller);
  }

  // aligned_alloc.
  void* aligned(std::size_t alignment, std::size_t bytes) const noexcept {
    if (!is_power_of_two(alignment)) return failing(EINVAL);
    if (alignment <= default_alignment) return plain(bytes);
    void* block = Source::allocate_fast(bytes, alignment);
    return block != nullptr ? block : allocate_slow(bytes, alignment, caller);
  }

  // calloc.
  void* zeroed(std::size_t count, std::size_t size) const noexcept {
    const std::size_t bytes = saturating_multiply(count, size);
    if (void* block = Source::allocate_zeroed(bytes)) return block;
    void* block = plain(bytes);
    // Without the barrier, the compiler might fuse the allocation and the memset into a call of
    // calloc, which is this very function.
    compiler_barrier();
    return block != nullptr ? std::memset(block, 0, bytes) : nullptr;
  }

  // realloc. As in glibc, a size of zero frees the block.
  void* resized(void* pointer, std::size_t bytes) const noexcept {
    if (pointer == nullptr) return aligned(1, bytes);
    if (bytes == 0) {
      release(pointer);
      return nullptr;
    }
    void* block = Source::reallocate(pointer, bytes, caller);
    return block != nullptr ? block : failing(ENOMEM);
  }

  // free.
  HARDCAP_DETAIL_INLINE void release(void* pointer) const noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!Source::deallocate_fast(pointer))) release_slow(pointer, caller);
  }

  // posix_memalign, which returns its error and leaves errno alone.
  int posix_aligned(void** result, std::size_t alignment, std::size_t bytes) const noexcept {
    if (!is_power_of_two(alignment) || alignment < sizeof(void*)) return EINVAL;
    const errno_keeper kept;
    void* block = aligned(alignment, bytes);
    if (block == nullptr) return ENOMEM;
    *result = block;
    return 0;
  }

  // memalign. As in glibc, an alignment that is not a power of two is rounded up to one.
  void* leniently_aligned(std::size_t alignment, std::size_t bytes) const noexcept {
    if (alignment > size_max / 2 + 1) return failing(EINVAL);
    return aligned(std::size_t{1} << ceil_log2(alignment), bytes);
  }

  // pvalloc.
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

  // The return address of the C function, for reports.
  const void* caller;
};

}  // namespace hardcap::detail

// Clang requires each definition to match the C library's declaration, and only glibc declares
// these functions noexcept.
#if defined(__GLIBC__)
#define HARDCAP_DETAIL_NOTHROW noexcept
// glibc no longer declares cfree, but old libraries still call it.
extern "C" HARDCAP_DETAIL_EXPORT void cfree(void* block) noexcept;
#else
#define HARDCAP_DETAIL_NOTHROW
#endif

// Defines the C functions. malloc and free repeat the bodies of plain() and release(), so that they
// read their return address only on the slow path.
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

// Inside newlib, functions such as strdup and stdio call the reentrant forms (_malloc_r and so on),
// so these must be replaced too. Their first argument only serves to find the calling task's errno,
// and is ignored. With other C libraries the macro defines nothing.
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
