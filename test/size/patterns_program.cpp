// Ordinary ways to use a heap that are hard under a cap. It exits with 3 at the first refusal.
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <mutex>
#include <random>
#include <utility>

#include "support/actions.hpp"

namespace {

// Its own bookkeeping stays out of the heap.
std::array<void*, 1 << 18> slots;

void* served(void* block) {
  if (support::kept(block) == nullptr) std::_Exit(3);
  return block;
}

void* take_mixed(std::minstd_rand& random) {
  return served(std::malloc(16 + random() % (16U << random() % 9)));
}

pthread_barrier_t all_workers;

// Each worker gets 500 slots.
void run_workers(unsigned count, void* (*work)(void* own_slots)) {
  std::array<pthread_t, 100> workers{};
  pthread_barrier_init(&all_workers, nullptr, count);
  for (std::size_t at = 0; at < count; ++at) {
    if (pthread_create(&workers[at], nullptr, work, &slots[500 * at]) != 0) std::_Exit(3);
  }
  for (std::size_t at = 0; at < count; ++at) pthread_join(workers[at], nullptr);
}

std::minstd_rand dice_for(void** own) {
  return std::minstd_rand{1 + static_cast<unsigned>(own - slots.data())};
}

// One job at a time, after which each worker waits with a buffer of its own.
void* serve_then_idle(void* own_slots) {
  static std::mutex one_at_a_time;
  auto** own = static_cast<void**>(own_slots);
  std::minstd_rand random = dice_for(own);
  served(std::malloc(20'000));
  {
    const std::scoped_lock turn{one_at_a_time};
    std::generate_n(own, 500, [&] { return take_mixed(random); });
    std::for_each_n(own, 500, &std::free);
  }
  pthread_barrier_wait(&all_workers);
  return nullptr;
}

void* stay_busy(void* own_slots) {
  auto** own = static_cast<void**>(own_slots);
  std::minstd_rand random = dice_for(own);
  std::generate_n(own, 200, [&] { return take_mixed(random); });
  pthread_barrier_wait(&all_workers);
  for (int step = 0; step < 1000; ++step) {
    void*& block = own[random() % 200];
    std::free(block);
    block = take_mixed(random);
  }
  pthread_barrier_wait(&all_workers);
  return nullptr;
}

// A cache of 4 MB, whose entries change their size. A tenth of each size stays.
void evict(std::initializer_list<std::size_t> sizes) {
  std::minstd_rand random{1};
  std::size_t room = 4'000'000;
  for (const std::size_t bytes : sizes) {
    const std::size_t count = room / bytes;
    std::generate_n(slots.begin(), count, [&] { return served(std::malloc(bytes)); });
    std::shuffle(slots.data(), slots.data() + count, random);
    std::for_each_n(slots.begin(), count - count / 10, &std::free);
    room -= count / 10 * bytes;
  }
}

void grow_two_buffers() {
  for (std::size_t bytes = 5000; bytes < 4'000'000; bytes += bytes / 8) {
    for (const std::size_t at : {0U, 1U}) slots[at] = served(std::realloc(slots[at], bytes));
  }
}

void align_to_pages() {
  for (int count = 0; count < 1000; ++count) served(std::aligned_alloc(4096, 4096));
}

// Small blocks come and go, a few stay, and then one large block needs their room.
void change_phase() {
  std::minstd_rand random{1};
  std::generate_n(slots.begin(), 15'000, [&] { return take_mixed(random); });
  std::shuffle(slots.data(), slots.data() + 15'000, random);
  std::for_each_n(slots.begin(), 15'000, &std::free);
  for (int count = 0; count < 5; ++count) take_mixed(random);
  served(std::malloc(7'000'000));
}

// The child adds to a heap that is full of gaps, after its parent has emptied its own.
void fork_with_gaps() {
  std::generate_n(slots.begin(), 80'000, [] { return served(std::malloc(48)); });
  for (std::size_t at = 0; at < 80'000; at += 2) std::free(std::exchange(slots[at], nullptr));
  std::array<int, 2> parent_is_done{};
  support::require(pipe(parent_is_done.data()) == 0);
  if (char byte = 0; fork() == 0) {
    support::require(read(parent_is_done[0], &byte, 1) == 1);
    for (std::size_t at = 1; at < 80'000; at += 4) std::free(slots[at]);
    served(std::malloc(4'000'000));
    std::_Exit(0);
  }
  std::for_each_n(slots.begin(), 80'000, &std::free);
  support::require(write(parent_is_done[1], "", 1) == 1);
  int status = 0;
  wait(&status);
  std::_Exit(status != 0 ? 3 : 0);
}

}  // namespace

int main(int argc, char** argv) {
  return support::run_action(argc, argv,
                             {{"idle", [] { run_workers(100, &serve_then_idle); }},
                              {"busy", [] { run_workers(70, &stay_busy); }},
                              {"evict", [] { evict({256, 64}); }},
                              {"drift", [] { evict({32, 72, 162, 364, 819}); }},
                              {"buffers", &grow_two_buffers},
                              {"aligned", &align_to_pages},
                              {"phases", &change_phase},
                              {"fork", &fork_with_gaps}});
}
