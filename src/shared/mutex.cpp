// The segment's mutex.
//
// When a thread dies, the kernel releases each robust mutex that it held or was about to take, if
// the mutex bears its thread id. Ids repeat across PID namespaces, so a dying waiter could release
// the mutex of a live holder. Hence each namespace has a robust mutex of its own, its lane, which
// no other namespace locks. Once a second lane is in use, the holder of a lane must also take the
// turn. It keeps its lane for as long as it has the turn, so if the turn's lane has no live holder,
// the turn belongs to a dead thread and may be taken from it.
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

using crowding = segment_mutex::crowding;

constexpr std::uint64_t one_turn = 256;

pthread_mutex_t* native(mutex_lane& lane) noexcept {
  static_assert(sizeof(pthread_mutex_t) <= sizeof lane.mutex);
  return reinterpret_cast<pthread_mutex_t*>(lane.mutex.data());
}

// Reads the word that the kernel's protocol for robust mutexes defines. Sequentially consistent,
// for the sake of wait_until_all_take_turns().
bool has_live_holder(mutex_lane& lane) noexcept {
#if defined(__GLIBC__)
  const int* word = &native(lane)->__data.__lock;
#else
  // In musl it follows the type.
  const int* word = reinterpret_cast<const int*>(native(lane)) + 1;
#endif
  return (__atomic_load_n(word, __ATOMIC_SEQ_CST) & FUTEX_TID_MASK) != 0;
}

// Without /proc, a process shares no lane, unless it can tell that it is in its parent's namespace.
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

// The lane of this namespace, or else one that nobody uses; the count of lanes if there is neither.
// The locks on the file order the accesses to a lane's namespace.
std::uint32_t claim_lane(segment_header& header, std::uint64_t wanted, int command) noexcept {
  auto& lanes = header.mutex.lanes;
  const int descriptor = opening_of(header).descriptor;
  for (const bool may_rename : {false, true}) {
    for (std::uint32_t index = 0; index < lanes.size(); ++index) {
      const off_t byte = first_lane_byte + index;
      if (may_rename && lock_byte(descriptor, byte, F_WRLCK, command)) {
        lanes[index].pid_namespace = wanted;
      }
      if (lanes[index].pid_namespace != wanted || !lock_byte(descriptor, byte, F_RDLCK, command)) {
        continue;
      }
      if (lanes[index].pid_namespace == wanted) return index;
      lock_byte(descriptor, byte, F_UNLCK, command);
    }
  }
  return static_cast<std::uint32_t>(lanes.size());
}

void remember_lane(segment_header& header, std::uint32_t index, std::uint64_t name) noexcept {
  // Relaxed: lock_mutex() checks the pair against the lane.
  own_lane_of(header).index.store(index, std::memory_order_relaxed);
  own_lane_of(header).pid_namespace.store(name, std::memory_order_relaxed);
}

// The opener's lock on its lane covers its children too. One in another namespace takes a lock of
// its own, so that its lane is free again when it dies.
[[gnu::cold, gnu::noinline]] std::uint32_t take_lane_as_child(segment_header& header,
                                                              const void* caller) noexcept {
  const errno_keeper kept;
  const opening& opened = opening_of(header);
  const std::uint64_t name = current_namespace(opened.pid_namespace);
  const std::uint32_t index =
      name == opened.pid_namespace ? opened.lane : claim_lane(header, name, F_SETLK);
  if (index == header.mutex.lanes.size()) {
    abort_with(wording("E89", "a shared segment serves at most 47 PID namespaces at once."),
               caller);
  }
  remember_lane(header, index, name);
  return index;
}

// A waiter that is killed just after being woken can take the wake-up with it, so nobody sleeps
// for long without looking again.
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

// The holder of lane 0 takes its mutex and then reads the crowding; a newcomer writes the crowding
// and then reads that mutex. One sees the other, so once the newcomer has found the mutex free, or
// its holder has answered, nobody is inside without the turn.
void wait_until_all_take_turns(segment_mutex& mutex, std::uint32_t lane) noexcept {
  crowding seen = crowding::one_lane;
  mutex.crowd.compare_exchange_strong(seen, crowding::announced);
  while (lane != 0 && mutex.crowd != crowding::several_lanes && has_live_holder(mutex.lanes[0])) {
    sleep_briefly();
  }
  mutex.crowd = crowding::several_lanes;
}

// The count of turns keeps a stale verdict on a holder from taking a later turn. The exchange
// acquires what the last holder released in unlock_mutex(), or the kernel for it.
[[gnu::noinline]] void take_turn(segment_mutex& mutex, std::uint32_t lane) noexcept {
  if (mutex.crowd != crowding::several_lanes) wait_until_all_take_turns(mutex, lane);
  for (unsigned tries = 0;; ++tries) {
    std::uint64_t seen = mutex.turn;
    const std::uint64_t holder = seen % one_turn;
    const bool is_free = holder == 0 || holder == lane + 1 || holder > mutex.lanes.size() ||
                         !has_live_holder(mutex.lanes[narrow<std::size_t>(holder - 1)]);
    if (is_free && mutex.turn.compare_exchange_strong(seen, seen - holder + one_turn + lane + 1)) {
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
  for (mutex_lane& lane : header.mutex.lanes) {
    lane.pid_namespace = 0;
    if (error == 0) error = pthread_mutex_init(native(lane), &attributes);
  }
  pthread_mutexattr_destroy(&attributes);
  header.mutex.crowd = crowding::one_lane;
  header.mutex.turn = 0;
  return error;
}

int take_lane_as_opener(segment_header& header) noexcept {
  opening& opened = opening_of(header);
  opened.pid_namespace = current_namespace(0);
  opened.lane = claim_lane(header, opened.pid_namespace, F_OFD_SETLK);
  if (opened.lane == header.mutex.lanes.size()) return EUSERS;
  remember_lane(header, opened.lane, opened.pid_namespace);
  return 0;
}

void lock_mutex(segment_header& header, const void* caller) noexcept {
  segment_mutex& mutex = header.mutex;
  const own_lane& own = own_lane_of(header);
  std::uint32_t lane = own.index.load(std::memory_order_relaxed);
  if (HARDCAP_DETAIL_UNLIKELY(own.pid_namespace.load(std::memory_order_relaxed) !=
                              mutex.lanes[lane].pid_namespace.load(std::memory_order_relaxed))) {
    lane = take_lane_as_child(header, caller);
  }
  pthread_mutex_t* queue = native(mutex.lanes[lane]);
  int result = try_briefly(queue);
  if (result == EBUSY) result = wait_for(queue);
  // Whether the data needs repair is recorded in the data, so the mutex can be declared sound now.
  if (result == EOWNERDEAD) result = pthread_mutex_consistent(queue);
  if (result != 0)
    abort_with(wording("E54", "the shared segment's mutex was overwritten."), caller);
#if !defined(__x86_64__) && !defined(__i386__) && !HARDCAP_DETAIL_TSAN
  // On x86, taking the mutex was a full fence already.
  std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
  if (HARDCAP_DETAIL_UNLIKELY(lane != 0 || mutex.crowd != crowding::one_lane)) {
    take_turn(mutex, lane);
  }
}

// The turn is this thread's, or else nobody has taken one yet and this is lane 0. Relaxed: no other
// thread changes it meanwhile.
void unlock_mutex(segment_header& header) noexcept {
  segment_mutex& mutex = header.mutex;
  const std::uint64_t turn = mutex.turn.load(std::memory_order_relaxed);
  const std::uint64_t holder = turn % one_turn;
  if (HARDCAP_DETAIL_LIKELY(holder == 0)) {
    pthread_mutex_unlock(native(mutex.lanes[0]));
    return;
  }
  mutex.turn.store(turn - holder, std::memory_order_release);
  pthread_mutex_unlock(native(mutex.lanes[narrow<std::size_t>(holder - 1)]));
}

}  // namespace hardcap::detail

#endif
