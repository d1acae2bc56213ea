// The interface to the operating system. src/platform has a folder of implementations for each one.
#pragma once

#include <array>
#include <atomic>
#include <cerrno>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {

// Restores errno at the end of a scope.
class errno_keeper {
 public:
  ~errno_keeper() { errno = saved_; }

 private:
  int saved_ = errno;
};

// Returns the system's page size. It is not defined on Windows.
std::size_t page_size() noexcept;

// Touches every page of the range, so that a later write causes no page fault. It keeps the
// contents, even if other threads are writing to them.
void prefault(void* start, std::size_t bytes) noexcept;

// Pins the range in RAM, as mlock does. Returns zero or an errno value; a std::error_code would
// pull the C library's heap into a bare-metal image.
int pin_pages(const void* start, std::size_t bytes) noexcept;

// Returns fresh zeroed pages from the kernel, or null. This function and unmap() are only defined
// on systems with threads.
void* map_zeroed(std::size_t bytes) noexcept;
void unmap(void* start, std::size_t bytes) noexcept;

// Writes with a single system call if it can, so that messages from several threads do not mix. It
// avoids stdio, which acquires mutexes and may allocate.
void write_to_standard_error(const char* characters, std::size_t count) noexcept;

// Turns the address of some running code into an offset in its module, and returns the name of the
// module's file. Returns null, and leaves `address` unchanged, if no module is found or if code on
// this target runs at the addresses that it was linked for.
const char* find_in_file(std::uintptr_t& address) noexcept;

[[noreturn]] void abort_program() noexcept;

// Sleeps just long enough to let another thread run, even one of lower priority. Keeps errno.
void sleep_briefly() noexcept;

// A mutex that never allocates, and that detects an attempt to acquire it twice on one thread. Its
// waiters sleep, with priority inheritance where POSIX offers it. It is only defined on systems
// with threads.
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

// The thread-end hook is a function that the system calls when a thread ends. Unlike a thread_local
// destructor, it is registered without allocating. Each module has one such hook.
//
// set_up_once() runs `set_up` the first time that this module calls it. The hook is installed
// there.
HARDCAP_DETAIL_HIDDEN void set_up_once(void (*set_up)()) noexcept;
// Installs the hook and sets `key`, which identifies it. Returns false if the system has no
// suitable thread-specific key left.
HARDCAP_DETAIL_HIDDEN bool install_thread_end_hook(void (*hook)(void*), unsigned& key) noexcept;
HARDCAP_DETAIL_HIDDEN void remove_thread_end_hook(unsigned key) noexcept;
// Makes the hook run when the calling thread ends, and returns false if it will not. The key may
// belong to another module.
bool arm_thread_end_hook(unsigned key) noexcept;

// A pair of fences for two sides of a protocol, of which one runs all the time and the other hardly
// ever. Together they act like sequentially consistent fences. The frequent side calls light(),
// which on Linux and Windows costs no instruction. The rare side calls heavy(), which has the
// kernel interrupt each running thread of the process and execute a fence there.
struct asymmetric_fence {
  // Must be called before heavy(). Returns false if the system has no heavy fence. On Linux the
  // first call takes some milliseconds if several threads are already running.
  static bool prepare() noexcept;

  static void light() noexcept {
#if defined(__linux__) || defined(_WIN32) || !HARDCAP_DETAIL_THREADS
    compiler_barrier();
#else
    std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
  }

  // Returns false if the system now refuses the call, as a sandbox may. Keeps errno.
  static bool heavy() noexcept;
};

// Disables pthread cancellation for a scope; a request stays pending. Cancellation unwinds the
// stack, which inside a noexcept function would end the program.
class cancellation_deferred : immovable {
#if HARDCAP_DETAIL_POSIX
 public:
  cancellation_deferred() noexcept;
  ~cancellation_deferred();

 private:
  int previous_ = 0;
#endif
};

// Blocks signals for a scope, except those that a fault raises. It costs two system calls.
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
