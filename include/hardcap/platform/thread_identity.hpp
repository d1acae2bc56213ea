// Tells threads apart without thread-local storage. That is avoided because a plug-in gets its
// thread-local storage from malloc, and because each module would have its own copy.
//
// A thread has an *identity*, which is the address of its control block and is very cheap to read,
// and a *kernel id*, which tells it from an earlier thread that had the same identity.
#pragma once

#include <cstddef>
#include <cstdint>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// The portable way to get the identity, for targets where thread_identity() has no assembly.
std::uintptr_t native_thread_identity() noexcept;

// Returns the calling thread's identity. It is never zero, is the same in every module, and does
// not change in a fork. After the thread has ended, a new thread may get the same identity.
//
// A fiber may move to another thread between two calls, so every way of reading it is volatile.
// Compilers treat __builtin_thread_pointer() and pthread_self() as constants.
inline std::uintptr_t thread_identity() noexcept {
#if defined(__linux__) && defined(__x86_64__) && defined(__LP64__)
  std::uintptr_t control_block = 0;
  __asm__ __volatile__("mov {%%fs:0, %0|%0, fs:0}" : "=r"(control_block));
  return control_block;
#elif defined(_WIN32) && defined(__x86_64__)
  std::uintptr_t environment_block = 0;
  __asm__ __volatile__("mov {%%gs:0x30, %0|%0, gs:0x30}" : "=r"(environment_block));
  return environment_block;
#elif defined(__linux__) && defined(__aarch64__)
  std::uintptr_t thread_pointer = 0;
  __asm__ __volatile__("mrs %0, tpidr_el0" : "=r"(thread_pointer));
  return thread_pointer;
#elif HARDCAP_DETAIL_THREADS
  return native_thread_identity();
#else
  return 1;
#endif
}

// The number of values that hash_of_identity() has by default.
HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t identity_hashes = 64;

// Hashes an identity to `bits` bits. Control blocks lie on the threads' stacks, which are evenly
// spaced, and multiplying by the golden ratio (Fibonacci hashing) spreads such addresses evenly.
inline std::size_t hash_of_identity(std::uintptr_t identity,
                                    unsigned bits = floor_log2(identity_hashes)) noexcept {
  return narrow<std::uint32_t>(identity) * 0x9E3779B1U >> (32U - bits);
}

// Returns the kernel's id for the calling thread, without a system call (Linux and Windows only).
// Unlike the identity, it differs from that of a thread which has just ended, and it changes in the
// child of a fork.
int kernel_thread_id() noexcept;
// Returns whether the thread with this kernel id may be the one that survived a fork, and so may
// have had another id before (Linux and Windows only).
bool may_be_kept_by_fork(int thread_id) noexcept;

}  // namespace hardcap::detail
