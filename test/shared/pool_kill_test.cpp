// A pool in a segment, while its users are stopped and killed.
#include <hardcap/shared.hpp>

#include "stepping.hpp"

namespace {

// Two groups, and the start of a third.
constexpr std::size_t count = 1030;

struct pool_scene {
  void hold(std::size_t blocks) {
    while (held.size() < blocks) held.push_back(std::memset(pool.allocate(16), 7, 16));
  }
  void* let_go(std::size_t position) { return std::exchange(held[position], nullptr); }
  void free(std::size_t position) { pool.deallocate(let_go(position), 16); }

  // How many blocks are neither ours nor to be had. Our own must stay whole.
  std::size_t lost() {
    const std::vector<void*> rest = exhaust(pool, 16);
    for (void* block : rest) std::memset(block, 1, 16);
    std::size_t ours = 0;
    for (const void* block : held) ours += block != nullptr && is_filled(block, 16, 7) ? 1U : 0U;
    free_all(pool, rest, 16);
    return count - ours - rest.size();
  }

  shared_segment segment = shared_segment::anonymous(shared_block_segment_size(count, 16));
  shared_block_resource pool{segment, 16};
  std::vector<void*> held;
  void* victim = nullptr;
};

// After each instruction that changes the segment, a child is stopped while we use the whole pool.
// Then it is killed. Returns the number of states that were tried.
std::size_t stop_and_kill_at_each_step(const std::function<void(pool_scene&)>& prepare,
                                       const std::function<void(pool_scene&)>& update) {
  for (std::size_t changes = 1;; ++changes) {
    pool_scene stage;
    prepare(stage);
    const auto image = [&] { return std::string{bytes_of(stage.segment.base()), 6000}; };
    std::string last = image();
    std::size_t left = changes;
    const bool finished = step_through(
        [&] { update(stage); },
        [&] {
          if (std::exchange(last, image()) == image() || --left != 0) return true;
          BOOST_REQUIRE(shared_block_resource(stage.segment, 16).block_count() == count);
          BOOST_REQUIRE(stage.lost() <= 1);
          return false;
        });
    BOOST_REQUIRE_MESSAGE(stage.lost() <= 1, "killed after " << changes << " changes");
    if (finished) return changes;
  }
}

void take(pool_scene& stage) { child_requires(stage.pool.try_allocate(16) != nullptr); }
void give(pool_scene& stage) { stage.pool.deallocate(stage.victim, 16); }

}  // namespace

BOOST_AUTO_TEST_SUITE(pool_kills)

BOOST_AUTO_TEST_CASE(a_stop_or_kill_at_each_step_costs_at_most_the_block_in_hand, *with_ptrace()) {
  const auto growing = [](pool_scene& stage) {
    stage.hold(40);
    stage.free(0);
    stage.held[0] = std::memset(stage.pool.allocate(16), 7, 16);
  };
  // One block under an open path, which the claim must close.
  const auto nearly_full = [](pool_scene& stage) {
    stage.hold(count);
    stage.free(5);
    stage.free(600);
    stage.held[600] = std::memset(stage.pool.allocate(16), 7, 16);
  };
  // The free must replace a sticky pending leaf, and flag the path to its blocks.
  const auto covered = [](pool_scene& stage) {
    stage.hold(count);
    for (const std::size_t position : {5U, 6U, 7U}) stage.free(position);
    stage.victim = stage.let_go(1029);
  };
  BOOST_TEST(stop_and_kill_at_each_step(growing, take) > 2U);
  BOOST_TEST(stop_and_kill_at_each_step(nearly_full, take) > 3U);
  BOOST_TEST(stop_and_kill_at_each_step(covered, give) > 4U);
}

BOOST_AUTO_TEST_CASE(at_each_step_of_setting_up, *with_ptrace()) {
  bool finished = false;
  for (std::size_t steps = 1; !finished; steps += 97) {
    shared_segment segment = shared_segment::anonymous(8192);
    std::size_t left = steps;
    finished = step_through([&] { static_cast<void>(shared_block_resource{segment, 64, 32}); },
                            [&] { return --left != 0; });
    shared_block_resource pool{segment, 64, 32};
    BOOST_REQUIRE(exhaust(pool, 64).size() == 32);
  }
}

BOOST_AUTO_TEST_CASE(at_random_moments) {
  constexpr std::size_t most_held = 8;
  std::minstd_rand random{1};
  for (unsigned round = 0; round < 10; ++round) {
    pool_scene stage;
    stage.hold(500);
    std::size_t lost = 0;
    for (unsigned pair = 0; pair < 30; ++pair) {
      std::array<pid_t, 2> children{};
      for (pid_t& child : children) {
        const auto seed = static_cast<unsigned>(random());
        child = start_child([&] {
          std::minstd_rand choices{seed};
          for (std::array<void*, most_held> held{};;) {
            void*& block = held[choices() % held.size()];
            if (block != nullptr) stage.pool.deallocate(std::exchange(block, nullptr), 16);
            if (choices() % 2 == 0) block = std::memset(stage.pool.allocate(16), 1, 16);
          }
        });
      }
      for (const pid_t child : children) {
        // The sleep picks the moment. `lost` shows that the kills did not all miss.
        usleep(static_cast<useconds_t>(random() % 2000));
        kill(child, SIGKILL);
        BOOST_REQUIRE(wait_for(child) == 128 + SIGKILL);
      }
      const std::size_t before = std::exchange(lost, stage.lost());
      BOOST_REQUIRE(lost <= before + 2 * most_held);
    }
    BOOST_TEST(lost > 0U);
  }
}

BOOST_AUTO_TEST_SUITE_END()
