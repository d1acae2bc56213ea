// What the library prints, as a person and an editor read it.
#include <unistd.h>

#include <csignal>

#include "support/source_lines.hpp"
#include "support/test.hpp"

namespace {

constexpr int aborted = 128 + SIGABRT;

std::string line(const std::string& tag) { return line_of(REPORT_SOURCE, tag); }

struct reports_fixture : scratch {
  static outcome perform(const words& arguments, const words& settings = {}) {
    return run(words{REPORT_PROGRAM} + arguments, settings);
  }

  // Returns the setting that makes a script the program's addr2line.
  std::string with_addr2line(const std::string& script) const {
    const std::string file = write("addr2line", "#!/bin/sh\n" + script + "\n");
    std::filesystem::permissions(file, std::filesystem::perms::all);
    std::filesystem::permissions(path(""), std::filesystem::perms::all);
    return "PATH=" + path("") + ":/usr/bin:/bin";
  }

  // A command for such a script, which waits for a file. The library's time limit is its deadline.
  std::string poll_for(const std::string& name) const {
    return "until [ -e " + path(name) + " ]; do sleep 0.01; done";
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(reports, reports_fixture)

BOOST_AUTO_TEST_CASE(a_violation_names_the_line_the_inlined_frames_and_the_thread) {
  for (const char* program : {REPORT_PROGRAM, REPORT_STATIC, REPORT_CLANG}) {
    const outcome result = run({program, "stray"});
    BOOST_TEST(ends_with_status(result, aborted, "4 bytes: the resource is locked"));
    BOOST_TEST(contains_in_order(
        result.err,
        {"#0 ", "std::vector::push_back", " audio::mixer::remember(int) at ", line("inlined"),
         " audio::mixer::process(int) at ", line("caller"),
         line("inlined") + ": stray allocation of 4 bytes in audio::mixer::remember(int)"
                           ", on thread \"audio?#0\" ("}));
    BOOST_TEST(!contains(result.err, "hardcap::"));
    BOOST_TEST(!contains(result.err, "operator new"));
  }
}

BOOST_AUTO_TEST_CASE(an_inlined_lambda_is_not_named_after_the_function_around_it) {
  const std::string report = perform({"stray"}).err;
  BOOST_TEST(contains(report, line("lambda")));
  BOOST_TEST(!contains(report, "_M_run at " REPORT_SOURCE));
}

BOOST_AUTO_TEST_CASE(a_misuse_names_the_line_and_the_resource) {
  const outcome result = perform({"free_twice"});
  BOOST_TEST(ends_with_status(result, aborted, "in \"voices\", 0x"));
  BOOST_TEST(contains(result.err, line("double_free") + ": bad pointer in "));
}

// This addr2line does as the real one does: it names the nearest symbol, however far away.
BOOST_AUTO_TEST_CASE(a_name_is_never_a_guess) {
  const std::string stripped = path("stripped");
  BOOST_REQUIRE(ends_with_status(run({"strip", "-o", stripped, REPORT_PROGRAM}), 0));
  const std::string guessing = with_addr2line(
      R"(shift 6; for address in "$@"; do printf '%s\nnever_ran\n??:?\n' "$address"; done)");
  for (const words& settings : {words{}, {guessing}}) {
    const outcome result = run({stripped, "stray"}, settings);
    BOOST_TEST(ends_with_status(result, aborted, "    #0 stripped+0x"));
    BOOST_TEST(contains(result.err, "\nstripped+0x"));
    BOOST_TEST(!contains(result.err, "never_ran"));
  }
}

BOOST_AUTO_TEST_CASE(without_addr2line_there_are_symbols_and_offsets) {
  const outcome result = perform({"stray"}, {"PATH=" + path("")});
  BOOST_TEST(ends_with_status(result, aborted, "_ZN5audio5mixer7processEi at report_program+0x"));
}

// `sleep` stands for an addr2line that hangs.
BOOST_AUTO_TEST_CASE(finding_names_has_a_time_limit) {
  const outcome result = perform({"stray"}, {with_addr2line("exec sleep 1000")});
  BOOST_TEST(ends_with_status(result, aborted, " at report_program+0x"));
}

BOOST_AUTO_TEST_CASE(no_shell_reads_the_programs_name) {
  const std::string program = path("a b;$(touch mark)");
  std::filesystem::copy_file(REPORT_PROGRAM, program);
  BOOST_TEST(ends_with_status(run({program, "stray"}), aborted, line("inlined")));
}

BOOST_AUTO_TEST_CASE(a_privileged_process_starts_no_program, *only_as_root()) {
  const std::string setting = with_addr2line("touch " + path("started"));
  BOOST_TEST(ends_with_status(perform({"privileged"}, {setting}), aborted, "report_program+0x"));
  BOOST_TEST(!std::filesystem::exists(path("started")));
  BOOST_TEST(ends_with_status(perform({"stray"}, {setting}), aborted));
  BOOST_TEST(std::filesystem::exists(path("started")));
}

BOOST_AUTO_TEST_CASE(names_cost_the_program_no_block_and_no_child) {
  BOOST_TEST(ends_with_status(perform({"heapless"}), 0, line("malloc") + ": stray allocation"));
}

BOOST_AUTO_TEST_CASE(each_stack_is_printed_once_and_counted_at_exit, *unless_counting_lines()) {
  const outcome result = perform({"often"});
  BOOST_TEST(ends_with_status(result, 0));
  BOOST_TEST(count_of("Reported only", result.err) == 2U);
  BOOST_TEST(count_of("hardcap: backtrace ", result.err) == 2U);
  BOOST_TEST(contains_in_order(
      result.err, {"100001 violations in all, from 2 stacks", line("malloc") + ": 100000 times",
                   line("inlined") + ": 1 time in audio::mixer::remember"}));
}

BOOST_AUTO_TEST_CASE(stacks_from_many_threads_stay_whole, *unless_counting_lines()) {
  const outcome result = perform({"threads"});
  BOOST_TEST(ends_with_status(result, 0, "3200 violations in all, from 20 stacks"));
  BOOST_TEST(count_of("hardcap: backtrace ", result.err) == 20U);
  std::istringstream text{result.err};
  int expected = -1;
  for (std::string next; std::getline(text, next);) {
    if (expected < 0) {
      BOOST_TEST(!contains(next, "    #"));
      if (contains(next, "hardcap: backtrace ")) expected = 0;
    } else if (contains(next, ": stray allocation of 24 bytes")) {
      expected = -1;
    } else {
      BOOST_TEST(contains(next, "    #" + std::to_string(expected++) + " "));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_full_table_says_so_and_still_counts, *unless_counting_lines()) {
  const outcome result = perform({"many"});
  BOOST_TEST(count_of("the table of 256 stacks is full", result.err) == 1U);
  BOOST_TEST(count_of("hardcap: backtrace ", result.err) == 256U);
  BOOST_TEST(contains_in_order(result.err, {"300 violations in all", "44 more did not fit"}));
}

BOOST_AUTO_TEST_CASE(a_repeat_makes_no_system_call) {
  BOOST_TEST(ends_with_status(perform({"repeat"}), 0, "Reported only"));
}

// Were it to wait, the time limit would end this addr2line first, and there would be no line.
BOOST_AUTO_TEST_CASE(the_allocating_thread_does_not_wait_for_names) {
  const std::string setting =
      with_addr2line(poll_for("went_on") + "; exec /usr/bin/addr2line \"$@\"");
  BOOST_TEST(ends_with_status(perform({"go_on", path("went_on")}, {setting}), 0,
                              line("malloc") + ": stray allocation"));
}

BOOST_AUTO_TEST_CASE(the_helper_is_no_child_after_exec_and_keeps_off_a_pinned_core,
                     *only_if(std::thread::hardware_concurrency() > 1, "only one core")) {
  const std::string setting =
      with_addr2line("grep Cpus_allowed_list /proc/self/status >" + path("draft") + "; mv " +
                     path("draft") + " " + path("cores") + "; " + poll_for("went_on"));
  const outcome result = perform({"exec", path("went_on")}, {setting});
  BOOST_REQUIRE(ends_with_status(result, 0));
  wait_until([&] { return std::filesystem::exists(path("cores")); });
  BOOST_TEST(contains(read_file(path("cores")), "Cpus_allowed_list:"));
  BOOST_TEST(!contains(read_file(path("cores")), "\t" + result.out + "\n"));
}

// GNU's addr2line names a function with internal linkage without its namespace.
BOOST_AUTO_TEST_CASE(no_report_blames_hardcaps_own_source) {
  const outcome result = perform({"pool"}, {with_addr2line("exec /usr/bin/addr2line \"$@\"")});
  BOOST_TEST(contains(result.err, line("pool") + ": stray allocation"));
  BOOST_TEST(!contains(result.err, "report_table.cpp"));
}

BOOST_AUTO_TEST_CASE(control_characters_in_a_name_do_not_reach_the_terminal) {
  bounded_block_resource<1, 8> pool;
  pool.set_name("\x7F \xC2\x9B \x9B \xC3\x9C");
  BOOST_TEST(pool.name() == "? ?? ? \xC3\x9C");
}

BOOST_AUTO_TEST_CASE(a_sink_gets_whole_messages_and_can_silence_them, *unless_counting_lines()) {
  const outcome sent = perform({"sink"});
  BOOST_TEST(sent.err == "");
  BOOST_TEST(count_of("<hardcap: ", sent.out) == 5U);
  BOOST_TEST(contains(sent.out, line("inlined") + ": stray allocation"));
  const outcome silent = perform({"silent"});
  BOOST_TEST(ends_with_status(silent, aborted));
  BOOST_TEST(silent.err == "");
}

BOOST_AUTO_TEST_CASE(a_sink_that_aborts_loses_no_report) {
  BOOST_TEST(contains_in_order(perform({"allocating_sink"}).err,
                               {"555 bytes", "the sink then failed", "777 bytes"}));
}

BOOST_AUTO_TEST_CASE(an_address_names_the_file_whatever_the_title) {
  BOOST_TEST(contains(perform({"title"}).err, "Called from report_program+0x"));
}

BOOST_AUTO_TEST_CASE(the_child_of_one_thread_gets_no_hint_of_pinned_pages) {
  const std::string report = perform({"free_twice_in_a_child"}).err;
  BOOST_TEST((contains(report, "double free") && !contains(report, "io_uring")), report);
}

BOOST_AUTO_TEST_CASE(a_forked_child_counts_for_itself, *unless_counting_lines()) {
  BOOST_TEST(
      contains_in_order(perform({"fork"}).err, {"2 violations in all", "3 violations in all"}));
}

BOOST_AUTO_TEST_CASE(a_module_that_is_gone_still_gets_its_names) {
  BOOST_TEST(ends_with_status(
      perform({"unload", STRAY_PLUG_IN}), 0,
      line_of(STRAY_SOURCE, "plug_in") + ": stray allocation of 4 bytes in entry"));
}

BOOST_AUTO_TEST_CASE(the_debug_heap_lists_the_holders_when_full_and_at_a_leak) {
  const outcome result = perform({"holders"});
  BOOST_TEST(contains_in_order(
      result.err,
      {"who holds the 10 blocks of \"voices\":", line("notes") + ": 7 blocks, 168 bytes",
       line("rest") + ": 3 blocks, 60 bytes", "leaked 60 bytes",
       "who holds the 3 blocks of \"voices\":", line("rest") + ": 3 blocks"}));
}

BOOST_AUTO_TEST_SUITE_END()
