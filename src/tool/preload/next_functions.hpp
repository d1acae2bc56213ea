// The *next* definition of an interposed function is the one that the program would call without
// the recorder: the next in the loader's search order, as dlsym(RTLD_NEXT) finds it.
#pragma once

#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <spawn.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>

namespace hardcap::tool {

// The layout of `struct mallinfo` and `struct mallinfo2`. It is repeated here because glibc
// declares the second only from version 2.33.
template <class Number>
struct mallinfo_layout {
  Number arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

static_assert(sizeof(mallinfo_layout<int>) == 40 && sizeof(mallinfo_layout<std::size_t>) == 80);

struct next_functions {
  void* (*malloc)(std::size_t) noexcept;
  void (*free)(void*) noexcept;
  void* (*calloc)(std::size_t, std::size_t) noexcept;
  void* (*realloc)(void*, std::size_t) noexcept;
  void* (*memalign)(std::size_t, std::size_t) noexcept;
  void* (*aligned_alloc)(std::size_t, std::size_t) noexcept;
  int (*posix_memalign)(void**, std::size_t, std::size_t) noexcept;
  std::size_t (*malloc_usable_size)(void*) noexcept;
  mallinfo_layout<int> (*mallinfo)() noexcept;
  mallinfo_layout<std::size_t> (*mallinfo2)() noexcept;

  using words = char* const*;
  using spawner = int(pid_t*, const char*, const posix_spawn_file_actions_t*,
                      const posix_spawnattr_t*, words, words);
  int (*execve)(const char*, words, words);
  int (*execvpe)(const char*, words, words);
  int (*execveat)(int, const char*, words, words, int);
  int (*fexecve)(int, words, words);
  spawner* posix_spawn;
  spawner* posix_spawnp;
  int (*system)(const char*);
  std::FILE* (*popen)(const char*, const char*);

  void* (*dlsym)(void*, const char*) noexcept;
  void* (*dlopen)(const char*, int) noexcept;
  void* (*dlmopen)(Lmid_t, const char*, int) noexcept;

  int (*pthread_create)(pthread_t*, const pthread_attr_t*, void* (*)(void*), void*);
  int (*pthread_setname_np)(pthread_t, const char*);
  int (*pthread_setschedparam)(pthread_t, int, const sched_param*);
  int (*sched_setscheduler)(pid_t, int, const sched_param*);
  long (*syscall)(long, ...);
};

// Filled in by start_up(). Under `hardcap run`, the malloc family here points at the capped heap.
extern next_functions next;

}  // namespace hardcap::tool
