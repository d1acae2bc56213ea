// The segment's mutex, which must survive the death of its holder, even when its users are in
// different PID namespaces, as containers are.
//
// The problem. A robust pthread mutex is enough within one namespace: when a thread dies, the
// kernel releases each robust mutex that the thread held or was about to acquire, provided that the
// mutex bears the thread's id. But thread ids repeat across namespaces. A dying waiter in one
// namespace could therefore release the mutex of a live holder with the same id in another.
//
// The mechanism has two levels:
//
// - Each namespace has a robust mutex of its own, its namespace mutex, which no other namespace
//   ever acquires. While only the namespace with index 0 has used the segment's mutex, that is all.
// - Once another namespace uses it, a thread that holds its namespace mutex must also acquire the
//   owner word, an atomic that names the namespace which may proceed. Waiters poll it.
//
// A thread keeps its namespace mutex for as long as it has the owner word. So if the word names a
// namespace whose mutex has no live holder, the owner has died, and a waiter may take the word
// over.
#if defined(__linux__)

#include <linux/futex.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <ctime>

#include "../platform/posix/spin.hpp"
#include "mapping.hpp"
#include "segment_file.hpp"

namespace hardcap::detail {
namespace {

using sharing = segment_mutex::sharing;

// The owner word's low byte names the owner, and adding this raises the version above it.
constexpr std::uint64_t owner_version_step = 256;

pthread_mutex_t* native(namespace_mutex& entry) noexcept {
  static_assert(sizeof(pthread_mutex_t) <= sizeof entry.mutex);
  return reinterpret_cast<pthread_mutex_t*>(entry.mutex.data());
}

// Whether a living thread holds the mutex. It reads the futex word, from which the kernel clears
// the holder's id when that thread dies. The load is sequentially consistent because
// switch_to_several_namespaces() relies on that.
bool has_live_holder(namespace_mutex& entry) noexcept {
#if defined(__GLIBC__)
  const int* word = &native(entry)->__data.__lock;
#else
  // In musl, the futex word follows the int that holds the mutex's type.
  const int* word = reinterpret_cast<const int*>(native(entry)) + 1;
#endif
  return (__atomic_load_n(word, __ATOMIC_SEQ_CST) & FUTEX_TID_MASK) != 0;
}

// Returns a non-zero number that identifies this process's PID namespace: the namespace's inode.
// `inherited` is the number of the process that opened the segment, or zero in that process itself.
//
// Without /proc, a child that can see its parent is taken to be in the opener's namespace.
// (getppid() is zero if the parent is in another.) Any other process makes up a number from the
// clock, and so counts as a namespace of its own, which is always safe.
std::uint64_t current_namespace(std::uint64_t inherited) noexcept {
  struct stat status{};
  if (stat("/proc/self/ns/pid", &status) == 0) return status.st_ino;
  if (inherited != 0 && getppid() != 0) return inherited;
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  constexpr std::uint64_t no_inode = std::uint64_t{1} << 63U;
  return no_inode | static_cast<std::uint64_t>(now.tv_sec) << 30U |
         static_cast<std::uint64_t>(now.tv_nsec);
}

// Returns the index of the mutex for the namespace `wanted`, or the number of mutexes if none is
// available. The first pass looks for one that is assigned to that namespace. The second reassigns
// one that nobody uses.
//
// The users of a mutex hold a file lock on its byte for reading. So a file lock for writing proves
// that there are none, and keeps them out during the reassignment. `command` says who owns the file
// lock, as for set_file_lock().
std::uint32_t claim_namespace_mutex(segment_header& header, std::uint64_t wanted,
                                    int command) noexcept {
  auto& per_namespace = header.mutex.per_namespace;
  const int descriptor = mapping_state_of(header).descriptor;
  for (const bool may_reassign : {false, true}) {
    for (std::uint32_t index = 0; index < per_namespace.size(); ++index) {
      const off_t byte = first_namespace_byte + index;
      if (may_reassign && set_file_lock(descriptor, byte, F_WRLCK, command)) {
        per_namespace[index].pid_namespace = wanted;
      }
      if (per_namespace[index].pid_namespace != wanted ||
          !set_file_lock(descriptor, byte, F_RDLCK, command)) {
        continue;
      }
      // Look again: the mutex may have been reassigned just before the file lock was granted.
      if (per_namespace[index].pid_namespace == wanted) return index;
      set_file_lock(descriptor, byte, F_UNLCK, command);
    }
  }
  return static_cast<std::uint32_t>(per_namespace.size());
}

void cache_mutex_choice(segment_header& header, std::uint32_t index,
                        std::uint64_t namespace_id) noexcept {
  // Relaxed: acquire_segment_mutex() checks this pair against the segment, and chooses again if
  // they disagree.
  mutex_choice_of(header).index.store(index, std::memory_order_relaxed);
  mutex_choice_of(header).pid_namespace.store(namespace_id, std::memory_order_relaxed);
}

// Chooses the namespace mutex on the first call after a fork. A child in the opener's namespace
// uses the opener's mutex, whose file lock it shares through the inherited descriptor. A child in
// another namespace takes a file lock that belongs to its process, so that its mutex can be
// reassigned once it has died.
[[gnu::cold, gnu::noinline]] std::uint32_t choose_mutex_as_child(segment_header& header,
                                                                 const void* caller) noexcept {
  const errno_keeper kept;
  const mapping_state& opened = mapping_state_of(header);
  const std::uint64_t namespace_id = current_namespace(opened.pid_namespace);
  const std::uint32_t index = namespace_id == opened.pid_namespace
                                  ? opened.mutex_index
                                  : claim_namespace_mutex(header, namespace_id, F_SETLK);
  if (index == header.mutex.per_namespace.size()) {
    abort_with(wording("E89", "a shared segment serves at most 47 PID namespaces at once."),
               caller);
  }
  cache_mutex_choice(header, index, namespace_id);
  return index;
}

// Blocks until it has acquired `mutex`, and returns pthread's result. A waiter that is killed just
// after being woken does not pass the wake-up on, so each waiter tries again every 20 ms.
[[gnu::noinline]] int wait_for(pthread_mutex_t* mutex) noexcept {
  constexpr long second = 1'000'000'000;
  for (;;) {
    timespec deadline{};
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_nsec += second / 50;
    deadline.tv_sec += deadline.tv_nsec / second;
    deadline.tv_nsec %= second;
    const int result = pthread_mutex_timedlock(mutex, &deadline);
    if (result != ETIMEDOUT) return result;
  }
}

// Makes every namespace use the owner word from now on. A thread of namespace 0 may be in its
// critical section without the word, so a newcomer from another namespace has to wait for it.
//
// As in Dekker's algorithm, namespace 0 acquires its mutex and then reads `mode`, while the
// newcomer writes `mode` and then reads that mutex. The accesses to `mode` and the read of the
// mutex are sequentially consistent, and acquire_segment_mutex() has a full fence after the
// acquisition, so at least one side sees the other. The wait ends when that mutex has no live
// holder, or when its holder has come here too and completed the switch. Either way, nobody is left
// in the critical section without the word.
void switch_to_several_namespaces(segment_mutex& mutex, std::uint32_t index) noexcept {
  sharing seen = sharing::one_namespace;
  mutex.mode.compare_exchange_strong(seen, sharing::switching);
  while (index != 0 && mutex.mode != sharing::several_namespaces &&
         has_live_holder(mutex.per_namespace[0])) {
    sleep_briefly();
  }
  mutex.mode = sharing::several_namespaces;
}

// Acquires the owner word for the namespace `index`, whose mutex the caller holds. If the word
// already names this namespace, an earlier holder of that mutex died with it.
//
// Each acquisition raises the version. Without that, a waiter that had seen a dead owner could take
// the word from a later, live owner in the same namespace (the ABA problem). The compare-exchange
// acquires what the last owner released in release_segment_mutex(), or what the kernel released for
// it when it died.
[[gnu::noinline]] void acquire_owner_word(segment_mutex& mutex, std::uint32_t index) noexcept {
  if (mutex.mode != sharing::several_namespaces) switch_to_several_namespaces(mutex, index);
  for (unsigned tries = 0;; ++tries) {
    std::uint64_t seen = mutex.owner;
    const std::uint64_t holder = seen % owner_version_step;
    const bool is_free = holder == 0 || holder == index + 1 ||
                         holder > mutex.per_namespace.size() ||
                         !has_live_holder(mutex.per_namespace[narrow<std::size_t>(holder - 1)]);
    if (is_free &&
        mutex.owner.compare_exchange_strong(seen, seen - holder + owner_version_step + index + 1)) {
      return;
    }
    if (tries >= 200) sleep_briefly();
  }
}

}  // namespace

int initialise_mutex(segment_header& header) noexcept {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  int error = 0;
  for (namespace_mutex& entry : header.mutex.per_namespace) {
    entry.pid_namespace = 0;
    if (error == 0) error = pthread_mutex_init(native(entry), &attributes);
  }
  pthread_mutexattr_destroy(&attributes);
  header.mutex.mode = sharing::one_namespace;
  header.mutex.owner = 0;
  return error;
}

int choose_mutex_as_opener(segment_header& header) noexcept {
  mapping_state& opened = mapping_state_of(header);
  opened.pid_namespace = current_namespace(0);
  opened.mutex_index = claim_namespace_mutex(header, opened.pid_namespace, F_OFD_SETLK);
  if (opened.mutex_index == header.mutex.per_namespace.size()) return EUSERS;
  cache_mutex_choice(header, opened.mutex_index, opened.pid_namespace);
  return 0;
}

void acquire_segment_mutex(segment_header& header, const void* caller) noexcept {
  segment_mutex& mutex = header.mutex;
  const cached_mutex_choice& own = mutex_choice_of(header);
  std::uint32_t index = own.index.load(std::memory_order_relaxed);
  // A fork zeroes the cached choice, which then differs from mutex 0, since that one is always
  // assigned.
  if (HARDCAP_DETAIL_UNLIKELY(
          own.pid_namespace.load(std::memory_order_relaxed) !=
          mutex.per_namespace[index].pid_namespace.load(std::memory_order_relaxed))) {
    index = choose_mutex_as_child(header, caller);
  }
  pthread_mutex_t* own_mutex = native(mutex.per_namespace[index]);
  int result = try_briefly(own_mutex);
  if (result == EBUSY) result = wait_for(own_mutex);
  // The last holder died. The heap has its own record of whether it needs repair, so the mutex can
  // be declared consistent at once.
  if (result == EOWNERDEAD) result = pthread_mutex_consistent(own_mutex);
  if (result != 0)
    abort_with(wording("E54", "the shared segment's mutex was overwritten."), caller);
#if !defined(__x86_64__) && !defined(__i386__) && !HARDCAP_DETAIL_TSAN
  // switch_to_several_namespaces() needs a full fence between acquiring the mutex and reading
  // `mode`. On x86, the atomic read-modify-write that acquired the mutex was one.
  std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
  if (HARDCAP_DETAIL_UNLIKELY(index != 0 || mutex.mode != sharing::one_namespace)) {
    acquire_owner_word(mutex, index);
  }
}

// Either this thread has the owner word, or the word is free and this thread is in namespace 0,
// which has not needed it yet. So the word tells which namespace mutex to release. The load is
// relaxed, because no other thread changes the word meanwhile.
void release_segment_mutex(segment_header& header) noexcept {
  segment_mutex& mutex = header.mutex;
  const std::uint64_t owner = mutex.owner.load(std::memory_order_relaxed);
  const std::uint64_t holder = owner % owner_version_step;
  if (HARDCAP_DETAIL_LIKELY(holder == 0)) {
    pthread_mutex_unlock(native(mutex.per_namespace[0]));
    return;
  }
  mutex.owner.store(owner - holder, std::memory_order_release);
  pthread_mutex_unlock(native(mutex.per_namespace[narrow<std::size_t>(holder - 1)]));
}

}  // namespace hardcap::detail

#endif
