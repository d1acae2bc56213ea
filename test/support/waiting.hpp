// Waits for what another thread or process does. A fixed sleep would only hope for it, and on a
// busy machine the test would then pass without having tried anything. Nothing here allocates.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>

namespace support {

// Ends the process with status 95 if `holds` has not returned true within a minute.
template <class Condition>
void wait_until(Condition holds, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes{1};
  while (!holds()) {
    if (std::chrono::steady_clock::now() > deadline) {
      std::fprintf(stderr, "%s:%d: waited a minute in vain\n", file, line);
      std::_Exit(95);
    }
    // A pause between two polls. Unlike a yield, it lets a thread of lower priority run.
    usleep(200);
  }
}

// Whether the kernel has put a thread of any process to sleep, as on a mutex. False for id 0, so
// that a thread can publish its id just before the call in which it is to block.
inline bool is_asleep(pid_t thread) {
  std::array<char, 128> text{};
  std::snprintf(text.data(), text.size(), "/proc/%d/stat", thread);
  const int file = open(text.data(), O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  const bool is_read = read(file, text.data(), text.size() - 1) > 0;
  close(file);
  // The state follows the thread's name, which is in parentheses.
  const char* name_end = std::strrchr(text.data(), ')');
  return is_read && name_end != nullptr && name_end[2] == 'S';
}

// A flag that a process shares with the children that it forks afterwards.
class shared_flag {
 public:
  shared_flag() {
    void* page =
        mmap(nullptr, sizeof *flag_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED) std::abort();
    flag_ = new (page) std::atomic<bool>{false};
  }
  shared_flag(const shared_flag&) = delete;
  shared_flag& operator=(const shared_flag&) = delete;
  ~shared_flag() { munmap(flag_, sizeof *flag_); }

  void set() const { *flag_ = true; }
  bool is_set() const { return *flag_; }

 private:
  std::atomic<bool>* flag_;
};

}  // namespace support
