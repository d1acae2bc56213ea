// Takes its own mutex in a fork handler, and allocates under that mutex elsewhere. Its handlers
// are registered before the program's, and allocate too.
#include <pthread.h>

#include <mutex>
#include <string>

#include "support/actions.hpp"

namespace {

std::mutex mutex;

void allocate() { delete[] support::kept(new char[100]); }

// A handler that allocates is not safe in a fork from a signal handler, with glibc's malloc either.
bool has_logged = false;

void before_fork() {
  mutex.lock();
  if (has_logged) allocate();
}

void after_fork() {
  if (has_logged) allocate();
  mutex.unlock();
}

const int registered = pthread_atfork(before_fork, after_fork, after_fork);

// Neither is a leak.
char* const kept_for_good = support::kept(new char[1111]);
const std::string freed_at_exit(2222, 'x');

}  // namespace

extern "C" char* log_line() {
  const std::scoped_lock held{mutex};
  has_logged = true;
  allocate();
  return kept_for_good + freed_at_exit.size() / 4 + registered;
}
