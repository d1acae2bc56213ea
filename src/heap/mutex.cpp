// The reports of a heap's mutex that cannot be acquired.
#include <hardcap/heap/mutex.hpp>

namespace hardcap::detail {

#if HARDCAP_DETAIL_THREADS
void abort_for(system_mutex::lock_result failure, system_mutex& mutex,
               const void* caller) noexcept {
  if (failure == system_mutex::lock_result::damaged) {
    abort_with(
        wording("E48", "cannot take the heap's mutex. Was the resource destroyed or overwritten?"),
        caller);
  }
  mutex.unlock();
  abort_with(wording("E46",
                     "a signal handler interrupted a heap that has a mutex, and then used it. Give "
                     "the handler a thread_safe pool or a linear arena."),
             caller);
}
#endif

void abort_as_interrupted(const void* caller) noexcept {
  abort_with(wording("E47",
                     "an interrupt or another task entered a heap that was in use. Where the "
                     "heap's mutex does not keep it out, give it a thread_safe pool."),
             caller);
}

}  // namespace hardcap::detail
