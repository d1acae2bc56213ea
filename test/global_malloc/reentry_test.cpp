// Runs reentry_program.cpp on each kind of heap.
#include <csignal>

#include "support/test.hpp"

namespace {

constexpr int aborted = 128 + SIGABRT;

struct subject {
  outcome perform(const std::string& action) const {
    BOOST_TEST_INFO(program << " in mode " << mode << " does " << action);
    return run({"timeout", "-s", "KILL", "60", program, action}, {"HARDCAP_ALLOC=" + mode});
  }

  std::string program;
  std::string mode = "bounded";
};

const subject buddy{REENTRY_buddy};
const subject debug_buddy{REENTRY_buddy, "debug"};
const subject own_lock{REENTRY_own_lock};
const subject classes{REENTRY_classes};
const subject debug_classes{REENTRY_classes, "debug"};
const subject general{REENTRY_general};
const subject good_fit{REENTRY_good_fit};
const subject static_buddy{REENTRY_static};
const subject static_debug{REENTRY_static, "debug"};
const std::vector<subject> all{buddy,    debug_buddy,   own_lock,
                               classes,  debug_classes, general,
                               good_fit, static_buddy,  {REENTRY_buddy, "system"}};

}  // namespace

BOOST_AUTO_TEST_SUITE(reentry)

BOOST_AUTO_TEST_CASE(fork_works_with_other_handlers_and_stdio_and_in_a_signal_handler) {
  for (const subject& each : all) {
    for (const char* action : {"fork", "fork_stdio", "fork_in_handler"}) {
      BOOST_TEST(ends_with_status(each.perform(action), 0));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_signal_handler_gets_a_real_block_or_a_clear_message) {
  for (const subject& each : {classes, debug_classes, debug_buddy}) {
    BOOST_TEST(ends_with_status(each.perform("signal"), 0));
  }
  BOOST_TEST(ends_with_status(buddy.perform("signal"), aborted, "a signal handler interrupted"));
}

BOOST_AUTO_TEST_CASE(neither_the_debug_heap_nor_a_report_waits_for_the_loader,
                     *only_if(__GLIBC_PREREQ(2, 35), "glibc is older than 2.35")) {
  for (const subject& each : {debug_buddy, static_debug, classes}) {
    BOOST_TEST(
        ends_with_status(each.perform("loader"), aborted, "stray allocation of 24 bytes in "));
  }
}

BOOST_AUTO_TEST_CASE(a_report_survives_an_unwinder_that_allocates) {
  for (const subject& each : {static_buddy, static_debug, buddy, general}) {
    BOOST_TEST(
        ends_with_status(each.perform("stray"), aborted, "24 bytes: the resource is locked"));
    BOOST_TEST(ends_with_status(each.perform("throw"), 0, "Reported only"));
    BOOST_TEST(ends_with_status(each.perform("jit"), 0, "Reported only"));
  }
}

BOOST_AUTO_TEST_CASE(a_report_survives_a_pending_cancellation) {
  BOOST_TEST(ends_with_status(buddy.perform("cancel"), 0, "Reported only"));
}

BOOST_AUTO_TEST_CASE(the_failure_handler_may_use_the_heap) {
  for (const subject& each : all) {
    if (each.mode != "system") BOOST_TEST(ends_with_status(each.perform("handler"), 0));
  }
}

BOOST_AUTO_TEST_CASE(no_mutex_is_held_at_an_abort) {
  for (const subject& each : {buddy, debug_buddy, own_lock}) {
    BOOST_TEST(ends_with_status(each.perform("free_twice"), 0, "double free"));
    BOOST_TEST(ends_with_status(each.perform("write_after_free"), 0, "after"));
  }
  BOOST_TEST(ends_with_status(buddy.perform("stray_again"), aborted, "is locked"));
}

BOOST_AUTO_TEST_CASE(the_debug_heap_lists_the_programs_leak_and_no_librarys_block,
                     *unless_counting_lines()) {
  for (const subject& each : {debug_buddy, static_debug}) {
    BOOST_TEST(ends_with_status(each.perform("leak"), 0, "leaked 333 bytes in 1 block."));
  }
}

BOOST_AUTO_TEST_SUITE_END()
