// Checks the protocol by which the general heap takes back thread caches, by running its real code
// under Relacy. Two owners use their caches with no mutex, while each of them and a third thread
// take all caches back. No owner may touch a cache that was taken, and no block may be lost.
//
// The one optional argument is the number of schedules to try. Exits with 0 if it finds no fault.
#include <array>

#include "mutant.hpp"

#include <hardcap/general/cache_slot.hpp>

// Last, because it redefines keywords and standard names.
#include "relacy.hpp"

namespace {

struct relacy_cells {
  template <class T>
  using cell = relacy_cell<T>;
};

// Relacy's system-wide fence models FlushProcessWriteBuffers, the heavy fence on Windows.
struct relacy_fence {
  static void light() {}
  static bool heavy() {
    rl::systemwide_fence(RL_INFO);
    return true;
  }
};

// Stands in for a thread cache. Relacy reports a data race for any access to `blocks` that is not
// ordered with another thread's.
struct cache {
  rl::var<int> blocks;
  bool is_released = false;
};

class scenario : public rl::test_suite<scenario, 3> {
  using slot = hardcap::detail::basic_cache_slot<cache, relacy_cells, relacy_fence>;

 public:
  void before() {
    for (unsigned owner = 0; owner < slots_.size(); ++owner) grant(owner);
  }

  // Threads 0 and 1 are the owners, and thread 2 only takes caches back.
  void thread(unsigned index) {
    if (index == slots_.size()) return take_back(nullptr, true);
    for (int call = 0; call < 3; ++call) {
      if (!slots_[index].use([this](cache& own) { return push(own); })) {
        mutex_.lock(RL_INFO);
        grant(index);
        mutex_.unlock(RL_INFO);
      }
      if (rl::rand(4) == 0) take_back(&slots_[index], rl::rand(2) == 0);
    }
  }

  void after() {
    for (slot& each : slots_) {
      if (each.cache() != nullptr) taken_ += each.cache()->blocks(RL_INFO);
    }
    const bool no_block_is_lost = taken_ == pushed_;
    RL_ASSERT(no_block_is_lost);
  }

 private:
  // The fast path of a free. False if the owner was given the empty cache.
  bool push(cache& own) {
    if (&own == &empty_) return false;
    rl::yield(1, RL_INFO);
    const bool is_still_its_own = !own.is_released;
    RL_ASSERT(is_still_its_own);
    own.blocks(RL_INFO) += 1;
    ++pushed_;
    return true;
  }

  // The slow path: grants the owner its cache again, or a new one if that was taken.
  void grant(unsigned owner) {
    cache* own = slots_[owner].cache();
    if (own == nullptr) {
      own = &caches_.at(made_++);
      own->blocks(RL_INFO) = 0;
    }
    slots_[owner].grant(own);
  }

  void take_back(const slot* own, bool waits) {
    mutex_.lock(RL_INFO);
    const bool took_all = hardcap::detail::take_caches<relacy_fence>(
        slots_, own,
        [waits] {
          rl::yield(1, RL_INFO);
          return waits;
        },
        [this](cache* taken) {
          taken->is_released = true;
          taken_ += taken->blocks(RL_INFO);
          taken->blocks(RL_INFO) = -1;
        });
    const bool nothing_is_held_back = slots_[0].cache() == nullptr && slots_[1].cache() == nullptr;
    RL_ASSERT(took_all == nothing_is_held_back && (took_all || !waits));
    mutex_.unlock(RL_INFO);
  }

  rl::mutex mutex_;
  cache empty_;
  std::array<cache, 8> caches_;
  std::array<slot, 2> slots_{slot{&empty_}, slot{&empty_}};
  // Relacy runs one thread at a time and does not see these plain members, so they add no ordering.
  std::size_t made_ = 0;
  int pushed_ = 0;
  int taken_ = 0;
};

}  // namespace

int main(int argc, char** argv) {
  return holds<scenario>("slot", argc > 1 ? std::strtoull(argv[1], nullptr, 10) : 300'000) ? 0 : 1;
}
