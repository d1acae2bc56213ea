// Macros that describe the target, and wrappers for the compiler's attributes.
#pragma once

#if defined(__unix__) || defined(__APPLE__)
#define HARDCAP_DETAIL_POSIX 1
#else
#define HARDCAP_DETAIL_POSIX 0
#endif

// Whether the target has an operating system with threads. It is 0 on bare metal (also with an
// RTOS) and on WASI.
#if HARDCAP_DETAIL_POSIX || defined(_WIN32)
#define HARDCAP_DETAIL_THREADS 1
#else
#define HARDCAP_DETAIL_THREADS 0
#endif

// Whether per-thread values are kept in a hash table. They are on systems where thread-local
// storage may allocate: see process/thread_variable.hpp.
#if defined(__linux__) || defined(_WIN32)
#define HARDCAP_DETAIL_THREAD_TABLE 1
#else
#define HARDCAP_DETAIL_THREAD_TABLE 0
#endif

#if HARDCAP_DETAIL_POSIX
#define HARDCAP_DETAIL_EXPORT __attribute__((visibility("default")))
// Marks a function or variable of which each module must have its own copy. Inline variables need
// it too: GCC makes an exported one a "unique" symbol, and the loader never unloads a plug-in that
// has such a symbol.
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

// Marks a class whose members the gdb scripts in src/gdb read. Without it, Clang emits a class's
// debug information only in the file that compiles its constructor. That file may be in the
// library, which may have been built without debug information.
#if __has_attribute(standalone_debug)
#define HARDCAP_DETAIL_STANDALONE_DEBUG __attribute__((standalone_debug))
#else
#define HARDCAP_DETAIL_STANDALONE_DEBUG
#endif

// These macros buy speed with code size, so they do nothing in a build that optimises for size.
//   FOR_SPEED  is 1 if optional fast paths are to be compiled in.
//   FLATTEN    inlines everything that a function calls.
//   INLINE     inlines a function into its callers.
//   UNROLLED   unrolls the loop that follows.
#if defined(__OPTIMIZE_SIZE__)
#define HARDCAP_DETAIL_FOR_SPEED 0
#define HARDCAP_DETAIL_FLATTEN
#define HARDCAP_DETAIL_INLINE
#define HARDCAP_DETAIL_UNROLLED
#else
#define HARDCAP_DETAIL_FOR_SPEED 1
#define HARDCAP_DETAIL_FLATTEN [[gnu::flatten]]
#define HARDCAP_DETAIL_INLINE [[gnu::always_inline]]
#define HARDCAP_DETAIL_UNROLLED _Pragma("GCC unroll 16")
#endif

// Starts a function on a cache line, so that its fast path takes few instruction fetches. Otherwise
// a pool's speed varies by a fifth with where the linker happens to put it. Firmware and builds for
// size go without the padding.
#if HARDCAP_DETAIL_THREADS && HARDCAP_DETAIL_FOR_SPEED
#define HARDCAP_DETAIL_CACHE_ALIGNED __attribute__((aligned(64)))
#else
#define HARDCAP_DETAIL_CACHE_ALIGNED
#endif

// The current function's return address, which a report prints as the place of the offending call.
// It is only meaningful in a function that is never inlined. WebAssembly cannot provide it.
#if defined(__wasm__)
#define HARDCAP_DETAIL_CALLER nullptr
#else
#define HARDCAP_DETAIL_CALLER __builtin_return_address(0)
#endif

#define HARDCAP_DETAIL_LIKELY(condition) (__builtin_expect(static_cast<long>(condition), 1) != 0)
#define HARDCAP_DETAIL_UNLIKELY(condition) (__builtin_expect(static_cast<long>(condition), 0) != 0)

namespace hardcap::detail {

// A base class for types that can be neither copied nor moved.
struct immovable {
  immovable() = default;
  immovable(const immovable&) = delete;
  immovable& operator=(const immovable&) = delete;
};

// Stops the compiler from moving a memory access, or a call of `new`, across this point. Compilers
// assume that `new` reads and writes no global variables. So code that observes the global heap
// (reads a counter) or steers it (locks it, enters a scope) needs this barrier.
inline void compiler_barrier() noexcept { __asm__ __volatile__("" ::: "memory"); }

}  // namespace hardcap::detail
