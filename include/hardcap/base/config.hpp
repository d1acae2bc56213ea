// What the compiler and the target offer.
#pragma once

#if defined(__unix__) || defined(__APPLE__)
#define HARDCAP_DETAIL_POSIX 1
#else
#define HARDCAP_DETAIL_POSIX 0
#endif

#if HARDCAP_DETAIL_POSIX || defined(_WIN32)
#define HARDCAP_DETAIL_THREADS 1
#else
#define HARDCAP_DETAIL_THREADS 0
#endif

// Where thread-local storage would allocate, a table takes its place: see thread_variable.hpp.
#if defined(__linux__) || defined(_WIN32)
#define HARDCAP_DETAIL_THREAD_TABLE 1
#else
#define HARDCAP_DETAIL_THREAD_TABLE 0
#endif

#if HARDCAP_DETAIL_POSIX
#define HARDCAP_DETAIL_EXPORT __attribute__((visibility("default")))
// For what each module must have its own of. Also for inline variables: GCC makes an exported one
// a "unique" symbol, and the loader never unloads a plug-in that has such a symbol.
#define HARDCAP_DETAIL_HIDDEN __attribute__((visibility("hidden")))
#else
#define HARDCAP_DETAIL_EXPORT
#define HARDCAP_DETAIL_HIDDEN
#endif

#if defined(__has_feature)
#define HARDCAP_DETAIL_HAS_FEATURE(feature) __has_feature(feature)
#else
#define HARDCAP_DETAIL_HAS_FEATURE(feature) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || HARDCAP_DETAIL_HAS_FEATURE(address_sanitizer)
#define HARDCAP_DETAIL_ASAN 1
#else
#define HARDCAP_DETAIL_ASAN 0
#endif

#if defined(__SANITIZE_THREAD__) || HARDCAP_DETAIL_HAS_FEATURE(thread_sanitizer)
#define HARDCAP_DETAIL_TSAN 1
#else
#define HARDCAP_DETAIL_TSAN 0
#endif

// For a class that src/gdb reads. Clang would describe it only where its constructor is compiled,
// and the library may have no debug information.
#if __has_attribute(standalone_debug)
#define HARDCAP_DETAIL_DESCRIBED __attribute__((standalone_debug))
#else
#define HARDCAP_DETAIL_DESCRIBED
#endif

// These trade code for speed, unless the build is for size: take a shortcut, inline all that a
// function calls, inline a function into its callers, and unroll a loop.
#if defined(__OPTIMIZE_SIZE__)
#define HARDCAP_DETAIL_SHORTCUTS 0
#define HARDCAP_DETAIL_FLAT
#define HARDCAP_DETAIL_INLINE
#define HARDCAP_DETAIL_UNROLLED
#else
#define HARDCAP_DETAIL_SHORTCUTS 1
#define HARDCAP_DETAIL_FLAT [[gnu::flatten]]
#define HARDCAP_DETAIL_INLINE [[gnu::always_inline]]
#define HARDCAP_DETAIL_UNROLLED _Pragma("GCC unroll 16")
#endif

// Where flash is no concern, a function with this begins a cache line, so that its common path
// takes few fetches. Otherwise a pool's speed varies by a fifth with where the linker puts it.
#if HARDCAP_DETAIL_THREADS && HARDCAP_DETAIL_SHORTCUTS
#define HARDCAP_DETAIL_LINE_ALIGNED __attribute__((aligned(64)))
#else
#define HARDCAP_DETAIL_LINE_ALIGNED
#endif

// Where a function that is never inlined was called from. WebAssembly cannot tell.
#if defined(__wasm__)
#define HARDCAP_DETAIL_CALLER nullptr
#else
#define HARDCAP_DETAIL_CALLER __builtin_return_address(0)
#endif

#define HARDCAP_DETAIL_LIKELY(condition) (__builtin_expect(static_cast<long>(condition), 1) != 0)
#define HARDCAP_DETAIL_UNLIKELY(condition) (__builtin_expect(static_cast<long>(condition), 0) != 0)

namespace hardcap::detail {

// A base for what can be neither copied nor moved.
struct immovable {
  immovable() = default;
  immovable(const immovable&) = delete;
  immovable& operator=(const immovable&) = delete;
};

// No memory access moves across this, and no call to `new` either. Compilers assume that `new`
// reads and writes no globals, so whatever observes or steers the global heap needs one.
inline void compiler_barrier() noexcept { __asm__ __volatile__("" ::: "memory"); }

}  // namespace hardcap::detail
