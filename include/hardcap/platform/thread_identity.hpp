// Tells threads apart without thread-local storage, which a plug-in gets from malloc, and of which
// each module has its own.
#pragma once

#include <cstddef>
#include <cstdint>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

std::uintptr_t native_thread_identity() noexcept;

// Not zero, and the same in every module. It survives fork, and a later thread may get it again.
//
// A fiber may move to another thread between two calls. So each way to read it is volatile:
// compilers take __builtin_thread_pointer() and pthread_self() for constants.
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

HARDCAP_DETAIL_HIDDEN inline constexpr std::size_t identity_hashes = 64;

// By default below identity_hashes. The golden ratio spreads evenly spaced stacks evenly.
inline std::size_t hash_of_identity(std::uintptr_t identity,
                                    unsigned bits = floor_log2(identity_hashes)) noexcept {
  return narrow<std::uint32_t>(identity) * 0x9E3779B1U >> (32U - bits);
}

// These two are for Linux and Windows. Unlike the identity, the id differs from that of a thread
// which has just ended, and changes in the child of a fork. Reading it makes no system call.
int kernel_thread_id() noexcept;
bool may_be_kept_by_fork(int thread_id) noexcept;

}  // namespace hardcap::detail
