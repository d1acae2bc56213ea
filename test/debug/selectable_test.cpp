#include <sys/stat.h>
#include <sys/statvfs.h>

#include <csignal>

#include "support/scratch.hpp"
#include "support/test.hpp"

namespace {

outcome with(const std::vector<std::string>& settings, const std::string& action = "") {
  return run({SELECTABLE_PROGRAM, action}, settings);
}

const std::string all_served(60, '.');
const std::string all_refused(60, 'x');

bool honours_set_user_id() {
  struct statvfs mount{};
  statvfs(std::filesystem::temp_directory_path().c_str(), &mount);
  return (mount.f_flag & ST_NOSUID) == 0;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(selectable)

BOOST_AUTO_TEST_CASE(the_mode_is_chosen_once) {
  BOOST_TEST(with({}, "large").out == "0 " + all_refused);
  BOOST_TEST(with({"HARDCAP_ALLOC="}, "large").out == "0 " + all_refused);
  BOOST_TEST(with({"HARDCAP_ALLOC=Debug"}, "large").out == "1 " + all_refused);
  BOOST_TEST(with({"HARDCAP_ALLOC= SYSTEM\r\n"}, "large").out == "3 " + all_served);
  BOOST_TEST(with({}).err.empty());
}

BOOST_AUTO_TEST_CASE(each_mode_does_its_job_and_keeps_the_lock) {
  BOOST_TEST(ends_with_status(with({"HARDCAP_ALLOC=tracking"}), 0, "60 allocations, 60 frees"));
  BOOST_TEST(ends_with_status(with({"HARDCAP_ALLOC=debug"}, "overrun"),
                              HARDCAP_DETAIL_ASAN ? 1 : 128 + SIGABRT,
                              HARDCAP_DETAIL_ASAN ? "use-after-poison" : "overrun"));
  BOOST_TEST(ends_with_status(with({"HARDCAP_ALLOC=debug"}, "leak"), 0, "1200 bytes in 60 blocks"));
  BOOST_TEST(ends_with_status(with({"HARDCAP_ALLOC=system"}, "lock"), 128 + SIGABRT, "locked"));
}

// The same calls go to a plain heap and to one in debug mode. Only those that the first serves
// count.
template <class Resource>
void check_debug_mode_serves_what_bounded_does(std::size_t largest) {
  setenv("HARDCAP_ALLOC", "debug", 1);
  const auto debug = std::make_unique<selectable_resource<Resource>>();
  unsetenv("HARDCAP_ALLOC");
  Resource plain;
  struct twins {
    void* plain;
    void* debug;
    std::size_t bytes;
  };
  std::array<twins, 24> held{};
  std::minstd_rand random{1};
  for (int step = 0; step < 20'000; ++step) {
    twins& each = held[random() % held.size()];
    const std::size_t bytes = 1 + random() % (largest >> random() % 5);
    if (each.plain != nullptr && random() % 2 == 0) {
      plain.deallocate(each.plain, each.bytes);
      debug->deallocate(each.debug, each.bytes);
      each = {};
    } else if (void* block = plain.try_reallocate(each.plain, each.bytes, bytes)) {
      each = {block, debug->try_reallocate(each.debug, each.bytes, bytes), bytes};
      BOOST_REQUIRE_MESSAGE(each.debug != nullptr, "refused at step " << step);
    }
  }
  BOOST_TEST(plain.stats().failure_count > 100U);
  for (const twins& each : held) {
    if (each.debug != nullptr) debug->deallocate(each.debug, each.bytes);
  }
}

BOOST_AUTO_TEST_CASE(debug_mode_serves_whatever_bounded_would) {
  check_debug_mode_serves_what_bounded_does<static_buddy_resource<8192>>(4096);
  check_debug_mode_serves_what_bounded_does<
      size_class_resource<spill_upward, blocks<4, 32>, blocks<4, 128>, blocks<4, 512>>>(512);
}

BOOST_AUTO_TEST_CASE(failures_are_injected_from_the_environment) {
  BOOST_TEST(with({"HARDCAP_FAIL_AFTER= 2 "}).out == "0 .." + std::string(58, 'x'));
  BOOST_TEST(with({"HARDCAP_FAIL_RATE=1"}).out == "0 " + all_refused);
  const std::string seeded = with({"HARDCAP_FAIL_RATE=1/4", "HARDCAP_FAIL_SEED=5"}).out;
  BOOST_TEST((contains(seeded, "x") && contains(seeded, ".")));
  for (const std::string rate : {"0.25", ".250", " 2 / 8 "}) {
    BOOST_TEST(with({"HARDCAP_FAIL_RATE=" + rate, "HARDCAP_FAIL_SEED=5"}).out == seeded);
  }
  BOOST_TEST(with({"HARDCAP_FAIL_RATE=1/4", "HARDCAP_FAIL_SEED=6"}).out != seeded);
  BOOST_TEST(
      ends_with_status(with({"HARDCAP_ABORT_ON_OOM=1"}, "large"), 128 + SIGABRT, "1000 bytes"));
  BOOST_TEST(ends_with_status(with({"HARDCAP_ABORT_ON_OOM=Off"}, "large"), 0));
}

BOOST_AUTO_TEST_CASE(a_bad_value_stops_the_program) {
  for (const std::string setting :
       {"HARDCAP_ALLOC=fast", "HARDCAP_FAIL_AFTER=-1", "HARDCAP_FAIL_AFTER=1,000",
        "HARDCAP_FAIL_AFTER=99999999999999999999", "HARDCAP_FAIL_SEED=0x1", "HARDCAP_FAIL_RATE=2",
        "HARDCAP_FAIL_RATE=1/0", "HARDCAP_FAIL_RATE=0,5", "HARDCAP_FAIL_RATE=.",
        "HARDCAP_FAIL_RATE=10%", "HARDCAP_ABORT_ON_OOM=maybe"}) {
    const outcome result = with({setting});
    BOOST_TEST(ends_with_status(result, 1, setting + " is not valid. It takes"));
    BOOST_TEST(result.out.empty());
  }
  BOOST_TEST(ends_with_status(with({"HARDCAP_ALLOC=a\033b"}), 1, "a?b"));
}

BOOST_AUTO_TEST_CASE(a_privileged_process_ignores_the_environment,
                     *unless_sanitized() * only_as_root() *
                         only_where(honours_set_user_id, "the temporary directory is nosuid")) {
  const scratch files;
  const std::string program = files.path("program");
  std::filesystem::copy_file(SELECTABLE_PROGRAM, program);
  // Set-user-ID to "nobody", which the kernel treats as a change of privilege like any other.
  BOOST_REQUIRE(chown(program.c_str(), 65534, 65534) == 0 && chmod(program.c_str(), 04755) == 0);
  BOOST_TEST(run({program}, {"HARDCAP_ALLOC=system", "HARDCAP_FAIL_RATE=1"}).out ==
             "0 " + all_served);
}

BOOST_AUTO_TEST_CASE(a_local_instance_reports_when_destroyed) {
  BOOST_TEST(ends_with_status(in_child([] {
                                setenv("HARDCAP_ALLOC", "tracking", 1);
                                selectable_resource<static_buddy_resource<1024>> heap;
                                child_requires(heap.bounded().owns(heap.allocate(8)) &&
                                               heap.try_allocate(2000) == nullptr);
                              }),
                              0, "1 allocations, 0 frees, 1 failures"));
}

BOOST_AUTO_TEST_SUITE_END()
