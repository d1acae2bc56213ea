// The buddy heap and the arena in a segment, while their users are killed.
#include <hardcap/shared.hpp>

#include "stepping.hpp"
#include "support/scratch.hpp"

namespace {

// A small heap in which a survivor holds every other block of the first kilobyte.
struct scene {
  scene() {
    for (void*& block : blocks) block = std::memset(heap.allocate(64), 7, 64);
    for (std::size_t at = 1; at < blocks.size(); at += 2) heap.deallocate(blocks[at], 64);
    victim = heap.allocate(128);
  }

  std::string image() const { return {bytes_of(segment.base()), segment.size()}; }

  // Whether the survivor's blocks are whole and still its own, and all else can be handed out.
  bool survived() {
    if (!heap.check_integrity()) return false;
    for (void* block : exhaust(heap, 16)) std::memset(block, 1, 16);
    for (std::size_t at = 0; at < blocks.size(); at += 2) {
      if (!is_filled(blocks[at], 64, 7) || heap.usable_size(blocks[at]) != 64) return false;
    }
    return heap.check_integrity() && heap.stats().bytes_in_use == heap.stats().capacity_bytes;
  }

  shared_segment segment = shared_segment::anonymous(4096 + 17 * 128, 1 << 14);
  shared_buddy_resource heap{segment};
  std::array<void*, 16> blocks{};
  void* victim = nullptr;
};

// Steps until the segment has changed `changes` times. An instruction that leaves it unchanged
// leaves the same wreck as the one before, so this reaches every state that a kill can leave.
bool kill_after_changes(scene& stage, std::size_t changes, const std::function<void()>& update) {
  std::string last = stage.image();
  return step_through(update, [&] {
    std::string now = stage.image();
    if (now != last && changes != 0) --changes;
    last.swap(now);
    return changes != 0;
  });
}

// Returns the number of states that were tried.
std::size_t kill_at_each_step(const std::function<void(scene&)>& prepare,
                              const std::function<void(scene&)>& update) {
  for (std::size_t changes = 1;; ++changes) {
    scene stage;
    prepare(stage);
    const bool finished = kill_after_changes(stage, changes, [&] { update(stage); });
    BOOST_REQUIRE_MESSAGE(stage.survived(), "killed after " << changes << " changes");
    if (finished) return changes;
  }
}

void nothing(scene& /*stage*/) {}
void free_victim(scene& stage) { stage.heap.deallocate(stage.victim, 128); }
void touch(scene& stage) { stage.heap.usable_size(stage.blocks[0]); }

}  // namespace

BOOST_AUTO_TEST_SUITE(kills)

BOOST_AUTO_TEST_CASE(at_each_step_of_an_update, *with_ptrace()) {
  const auto split = [](scene& stage) { static_cast<void>(stage.heap.allocate(100)); };
  const auto resize_to = [](std::size_t bytes) {
    return [bytes](scene& stage) {
      child_requires(stage.heap.try_reallocate(stage.victim, 128, bytes) == stage.victim);
    };
  };
  BOOST_TEST(kill_at_each_step(free_victim, split) > 15U);
  BOOST_TEST(kill_at_each_step(nothing, free_victim) > 15U);
  BOOST_TEST(kill_at_each_step(nothing, resize_to(16)) > 15U);
  BOOST_TEST(kill_at_each_step(nothing, resize_to(1024)) > 15U);
}

BOOST_AUTO_TEST_CASE(at_each_step_of_growth_and_of_recovery, *with_ptrace()) {
  // The tags move by less than their own length, so they overwrite themselves.
  const auto grow = [](scene& stage) {
    stage.segment.grow(stage.segment.size() + std::size_t{17} * 3);
  };
  const auto die_freeing = [](scene& stage) {
    BOOST_REQUIRE(!kill_after_changes(stage, 14, [&] { free_victim(stage); }));
    BOOST_REQUIRE(static_cast<detail::segment_header*>(stage.segment.base())->buddy.updating != 0);
  };
  BOOST_TEST(kill_at_each_step(grow, touch) > 40U);
  BOOST_TEST(kill_at_each_step(die_freeing, touch) > 40U);
}

BOOST_AUTO_TEST_CASE(at_each_step_of_setting_up, *with_ptrace()) {
  for (bool finished = false; !finished;) {
    static std::size_t steps = 0;
    shared_segment segment = shared_segment::anonymous(4096 + 17 * 32);
    std::size_t left = steps += 7;
    finished = step_through([&] { static_cast<void>(shared_buddy_resource{segment}); },
                            [&] { return --left != 0; });
    shared_buddy_resource heap{segment};
    BOOST_REQUIRE(heap.check_integrity() && exhaust(heap, 16).size() == 32);
  }
}

BOOST_AUTO_TEST_CASE(a_copy_taken_during_an_update_opens_and_recovers, *with_ptrace()) {
  scene stage;
  const scratch files;
  std::size_t copies = 0;
  std::string last;
  step_through([&] { free_victim(stage); },
               [&] {
                 if (std::exchange(last, stage.image()) == stage.image()) return true;
                 shared_segment copy = shared_segment::open_file(files.write("copy", last));
                 BOOST_REQUIRE(shared_buddy_resource{copy}.check_integrity());
                 ++copies;
                 return true;
               });
  BOOST_TEST(copies > 15U);
}

BOOST_AUTO_TEST_CASE(at_a_thousand_random_moments) {
  shared_segment segment = shared_segment::anonymous(1 << 18, 1 << 19);
  shared_buddy_resource heap{segment};
  const auto* header = static_cast<const detail::segment_header*>(segment.base());
  std::minstd_rand random{1};
  std::vector<void*> kept;
  unsigned caught_updating = 0;
  for (unsigned round = 0; round < 500; ++round) {
    if (round % 20 == 0) {
      heap.reset();
      kept.clear();
    }
    kept.push_back(std::memset(heap.allocate(200), 7, 200));
    // Two at a time, so that some die while waiting for the mutex, or while repairing.
    std::array<pid_t, 2> children{};
    for (pid_t& child : children) {
      const auto seed = static_cast<unsigned>(random());
      child = start_child([&] {
        std::minstd_rand choices{seed};
        for (std::array<void*, 8> held{};;) {
          void*& block = held[choices() % held.size()];
          if (block != nullptr) heap.deallocate(block, 1);
          const std::size_t bytes = 1 + choices() % 300;
          block = std::memset(heap.allocate(bytes), 1, bytes);
        }
      });
    }
    if (round % 10 == 0) segment.grow(segment.size() + 1000);
    for (const pid_t child : children) {
      // The sleep picks the moment. `caught_updating` shows that the kills did not all miss.
      usleep(static_cast<useconds_t>(random() % 2000));
      kill(child, SIGKILL);
      BOOST_REQUIRE(wait_for(child) == 128 + SIGKILL);
    }
    caught_updating += header->buddy.updating;
    BOOST_REQUIRE(heap.check_integrity());
    for (void* block : kept)
      BOOST_REQUIRE(is_filled(block, 200, 7) && heap.usable_size(block) == 256);
  }
  BOOST_TEST(caught_updating > 0U);
}

BOOST_AUTO_TEST_CASE(the_linear_arena_needs_no_repair, *with_ptrace()) {
  shared_segment segment = shared_segment::anonymous(1 << 16);
  shared_linear_resource arena{segment};
  for (std::size_t steps = 1, finished = 0; finished == 0; ++steps) {
    std::size_t left = steps;
    finished =
        step_through([&] { static_cast<void>(arena.allocate(16)); }, [&] { return --left != 0; })
            ? 1
            : 0;
    BOOST_REQUIRE(arena.try_allocate(16) != nullptr);
    BOOST_REQUIRE(arena.used() == 16 * arena.stats().alloc_count);
  }
}

BOOST_AUTO_TEST_SUITE_END()
