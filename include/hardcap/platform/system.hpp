// All that the library asks of an operating system. src/platform has a folder for each one.
#pragma once

#include <array>
#include <atomic>
#include <cerrno>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

class errno_keeper {
 public:
  ~errno_keeper() { errno = saved_; }

 private:
  int saved_ = errno;
};

// Not on Windows.
std::size_t page_size() noexcept;

// Makes every page writable without a fault. Keeps the contents, even if other threads write.
void prefault(void* start, std::size_t bytes) noexcept;

// mlock. Returns errno's value, since std::error_code would pull the heap into a bare-metal image.
int lock_pages(const void* start, std::size_t bytes) noexcept;

// Fresh pages from the kernel, or null. Only where there are threads.
void* map_zeroed(std::size_t bytes) noexcept;
void unmap(void* start, std::size_t bytes) noexcept;

// One write if it can, so that messages from several threads do not mix. Not through stdio, which
// takes locks and may allocate.
void write_to_standard_error(const char* letters, std::size_t count) noexcept;

// Makes an address of running code relative to its file, and returns that file's name. Null, with
// the address unchanged, where code runs at the addresses that it was linked for.
const char* find_in_file(std::uintptr_t& address) noexcept;

[[noreturn]] void abort_program() noexcept;

// Lets another thread run, even one of lower priority. Keeps errno.
void sleep_briefly() noexcept;

// Its waiters sleep, and lend the holder their priority where POSIX offers that. Only where there
// are threads.
class system_mutex : immovable {
 public:
  enum class lock_result { taken, held_by_this_thread, damaged };

  system_mutex() noexcept;
  ~system_mutex();

  lock_result lock() noexcept;
  void unlock() noexcept;

 private:
  alignas(std::uint64_t) std::array<unsigned char, 128> storage_{};
};

// The system's way to run a function when a thread ends. Each module has one such hook, which it
// installs under set_up_once(). It never allocates, as registering a thread_local destructor would.
HARDCAP_DETAIL_HIDDEN void set_up_once(void (*set_up)()) noexcept;
// False if the system has no key to give.
HARDCAP_DETAIL_HIDDEN bool install_thread_end_hook(void (*hook)(void*), unsigned& key) noexcept;
HARDCAP_DETAIL_HIDDEN void remove_thread_end_hook(unsigned key) noexcept;
// False if the hook will not run for this thread. The key may be another module's.
bool arm_thread_end_hook(unsigned key) noexcept;

// Two fences, for two sides of which one runs all the time and the other hardly ever. Together they
// act as sequentially consistent ones. The light one is no instruction at all: the heavy one has
// the kernel interrupt each running thread of the process, and fence there.
struct asymmetric_fence {
  // False if the system has no heavy fence. Where it is first called with several threads running,
  // Linux takes some milliseconds.
  static bool prepare() noexcept;

  static void light() noexcept {
#if defined(__linux__) || defined(_WIN32) || !HARDCAP_DETAIL_THREADS
    compiler_barrier();
#else
    std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
  }

  // False if the system has come to refuse it, as a sandbox may. Keeps errno.
  static bool heavy() noexcept;
};

// A cancellation that took effect in a noexcept function would end the program. It stays pending.
class cancellation_deferred : immovable {
#if HARDCAP_DETAIL_POSIX
 public:
  cancellation_deferred() noexcept;
  ~cancellation_deferred();

 private:
  int previous_ = 0;
#endif
};

// Blocks all signals but those that a fault raises. Takes two system calls.
class signals_deferred : immovable {
#if HARDCAP_DETAIL_POSIX
 public:
  signals_deferred() noexcept;
  ~signals_deferred();

 private:
  alignas(long) std::array<unsigned char, 128> previous_{};
#endif
};

}  // namespace hardcap::detail
