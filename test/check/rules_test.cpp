// What `hardcap check` counts as a stray, and when it gives no verdict.
#include <pthread.h>

#include <csignal>

#include "check_fixture.hpp"

namespace {

bool may_be_real_time() {
  bool may = false;
  std::thread{[&may] {
    const sched_param priority{1};
    may = pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) == 0;
  }}.join();
  return may;
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(check_rules, check_fixture)

BOOST_AUTO_TEST_CASE(beneath_a_function_inlined_or_not_from_either_compiler) {
  for (const std::string program : {RULES, RULES_CLANG}) {
    const auto beneath = [&](const char* pattern) {
      return strays({"--in", pattern, "--", program, "steps"});
    };
    BOOST_TEST(beneath("engine::outer_step") == at(3, "inlined") + at(10, "outer"));
    BOOST_TEST(beneath("inlined_step") == at(3, "inlined"));
    BOOST_TEST(beneath("engine::inl*") == at(3, "inlined"));
    BOOST_TEST(beneath("ends_in_a_jump") == at(1, "jump"));
    BOOST_TEST(beneath("quiet_step") == "");
  }
}

BOOST_AUTO_TEST_CASE(a_pattern_may_have_parameters_and_template_arguments) {
  const auto beneath = [](const char* pattern) {
    return words{"--in", pattern, "--", RULES, "steps"};
  };
  BOOST_TEST(strays(beneath("outer_step(bool)")) == at(3, "inlined") + at(10, "outer"));
  BOOST_TEST(strays(beneath("engine::tagged<script>")) == at(1, "tagged"));
  BOOST_TEST(ends_with_status(check(beneath("outer_step(int)")), 125, "matches no function"));
}

BOOST_AUTO_TEST_CASE(every_form_of_new_and_malloc_is_seen_once) {
  const std::string found = strays({"--in", "every_form", "--", RULES, "steps"});
  BOOST_TEST(count_of(" at ", found) == 13U);
  BOOST_TEST(count_of("1 at rules_program.cpp", found) == 13U);
}

BOOST_AUTO_TEST_CASE(warm_up_and_frees_are_options) {
  BOOST_TEST(strays({"--in", "inlined_step", "--skip", "2", "--", RULES, "steps"}) ==
             at(1, "inlined"));
  BOOST_TEST(strays({"--in", "inlined_step", "--skip", "3", "--", RULES, "steps"}) == "");
  BOOST_TEST(strays({"--in", "only_frees", "--", RULES, "steps"}) == "");
  BOOST_TEST(strays({"--in", "only_frees", "--frees", "--", RULES, "steps"}) == at(1, "free"));
}

BOOST_AUTO_TEST_CASE(on_a_thread_from_the_moment_it_has_its_name) {
  BOOST_TEST(strays({"--thread", "audio-*", "--", RULES, "threads"}) == at(2, "thread"));
  BOOST_TEST(findings()["strays"][0]["threads"].dump() == R"(["audio-1","audio-2"])");
  BOOST_TEST(findings()["strays"][0]["bytes"] == 200);
}

BOOST_AUTO_TEST_CASE(a_thread_that_is_renamed_unseen_and_never_allocates_is_clean) {
  BOOST_TEST(strays({"--thread", "audio", "--", RULES, "renamed"}) == "");
}

BOOST_AUTO_TEST_CASE(on_a_thread_while_it_is_real_time,
                     *only_where(may_be_real_time, "no real-time priority")) {
  BOOST_TEST(strays({"--realtime", "--", RULES, "realtime"}) == at(2, "realtime"));
}

BOOST_AUTO_TEST_CASE(after_a_time_alone_or_with_another_rule,
                     *unless_counting_lines() * unless_emulated()) {
  BOOST_TEST(strays({"--after", "1500ms", "--", RULES, "late"}) ==
             at(1, "inlined") + at(1, "outer"));
  BOOST_TEST(strays({"--after", "1.5", "--in", "inlined_step", "--", RULES, "late"}) ==
             at(1, "inlined"));
  BOOST_TEST(findings()["strays"][0]["first_seconds"].get<double>() >= 2.0);
}

BOOST_AUTO_TEST_CASE(behind_the_tail_call_of_a_signal_handler) {
  BOOST_TEST(strays({"--in", "on_signal", "--", RULES, "handler"}) == at(1, "outer"));
}

BOOST_AUTO_TEST_CASE(in_children_too) {
  BOOST_TEST(strays({"--in", "inlined_step", "--", "sh", "-c", "\"$0\" fork; true", RULES}) ==
             at(2, "inlined"));
}

BOOST_AUTO_TEST_CASE(inside_a_plug_ins_scope_in_a_host_without_hardcap) {
  const outcome alone = run({RULES, "host", SCOPED_PLUG_IN});
  BOOST_TEST(ends_with_status(alone, 0));
  BOOST_TEST(alone.out + alone.err == "inert\n");
  const std::string both =
      at(1, "new", "scoped_plug_in.cpp") + at(1, "malloc", "scoped_plug_in.cpp");
  BOOST_TEST(strays({"--", RULES, "host", SCOPED_PLUG_IN}) == both);
  BOOST_TEST(check({"--", RULES, "host", SCOPED_PLUG_IN}).out == "watched\n");
  BOOST_TEST(strays({"--", SCOPED_PROGRAM}) == both);
  BOOST_TEST(ends_with_status(run({SCOPED_PROGRAM}), 128 + SIGABRT, "forbid_allocation"));
}

BOOST_AUTO_TEST_CASE(a_module_with_another_version_is_never_passed) {
  std::string program = read_file(SCOPED_PROGRAM);
  const std::array<std::uint32_t, 3> note{8, 4, detail::state_note_type};
  const std::size_t at = program.find(
      std::string{reinterpret_cast<const char*>(note.data()), sizeof note} + "hardcap");
  BOOST_REQUIRE(at != std::string::npos);
  --program[at + 8];
  std::filesystem::copy_file(SCOPED_PROGRAM, path("older"));
  std::ofstream{path("older")} << program;
  BOOST_TEST(ends_with_status(check({"--", path("older")}), 1, "its own version of hardcap"));
}

BOOST_AUTO_TEST_CASE(beneath_a_function_of_a_plug_in_that_is_unloaded) {
  BOOST_TEST(strays({"--in", "entry", "--", RULES, "host", STRAY_PLUG_IN}) ==
             at(1, "plug_in", "../linking/stray_plug_in.cpp"));
}

BOOST_AUTO_TEST_CASE(one_among_a_hundred_million_in_no_more_memory,
                     *unless_counting_lines() * unless_emulated()) {
  const auto peaks = [&](const char* count) {
    const outcome result = check({"--in", "inlined_step", "--", RULES, "needle", count});
    BOOST_TEST(ends_with_status(result, 1, "1 stray at 1 place"));
    std::pair<long, long> kilobytes{};
    std::istringstream{result.out} >> kilobytes.first >> kilobytes.second;
    return kilobytes;
  };
  const auto [tool, program] = peaks("100000");
  const auto [tool_later, program_later] = peaks("100000000");
  BOOST_TEST(findings()["allocations"].get<long>() > 99'000'000);
  BOOST_TEST((tool > 0 && tool_later < tool + 1024));
  BOOST_TEST((program > 0 && program_later < program + 1024));
}

BOOST_AUTO_TEST_CASE(a_separate_debug_file_is_read_and_a_stripped_program_gets_no_guess,
                     *unless_emulated()) {
  const std::string program = path("app");
  const std::string debug = path("app.debug");
  BOOST_REQUIRE(ends_with_status(run({"objcopy", "--only-keep-debug", RULES, debug}), 0));
  BOOST_REQUIRE(
      ends_with_status(run({"objcopy", "-S", "--add-gnu-debuglink", debug, RULES, program}), 0));
  BOOST_TEST(strays({"--in", "inlined_step", "--", program, "steps"}) == at(3, "inlined"));

  std::filesystem::remove(debug);
  BOOST_TEST(ends_with_status(check({"--in", "inlined_step", "--", program, "steps"}), 125,
                              "matches no function"));
  BOOST_TEST(ends_with_status(check({"--thread", "disk", "--", program, "threads"}), 1, "app+0x"));
  BOOST_TEST(findings()["strays"][0]["function"].is_null());
}

BOOST_AUTO_TEST_CASE(what_it_could_not_see_is_never_a_pass) {
  const std::vector<std::pair<words, const char*>> cases{
      {{"--in", "quiet_stop", "--", RULES, "steps"}, "'quiet_stop' matches no function"},
      {{"--in", "outer_step", "--in", "typo", "--", RULES, "steps"}, "'typo' matches no function"},
      {{"--thread", "video", "--", RULES, "threads"}, "matches no thread"},
      {{"--realtime", "--", RULES, "threads"}, "met no SCHED_FIFO"},
      {{"--after", "1h", "--", RULES, "steps"}, "ended before"},
      {{"--", RULES, "steps"}, "nothing to check"},
      {{"--in", "quiet_step", "--", RULES, "crash"}, "killed by signal 6"},
      {{"--after", "0", "--", STATIC_SUBJECT, "phases"}, "statically linked"},
      {{"--in", "main", "--", OWN_ARENA, "hold"}, "operator new"}};
  for (const auto& [arguments, part] : cases) {
    BOOST_TEST(ends_with_status(check(arguments), 125, part));
    BOOST_TEST(findings()["verdict"] == "could_not_see");
  }
}

BOOST_AUTO_TEST_CASE(a_bad_command_line_is_explained) {
  BOOST_TEST(ends_with_status(check({"--after", "soon", "--", RULES}), 125, "not a duration"));
  BOOST_TEST(ends_with_status(check({"--in", " ", "--", RULES}), 125, "empty"));
  BOOST_TEST(
      ends_with_status(check({"--in", "f", "--skip", "-1", "--", RULES}), 125, "whole number"));
  BOOST_TEST(ends_with_status(check({"--in", "f"}), 125, "name a program"));
  BOOST_TEST(ends_with_status(check({"--in", "f", "--", path("missing")}), 127, "No such file"));
}

// SIGINT goes to the whole group, as from a terminal.
BOOST_AUTO_TEST_CASE(an_interrupted_run_gives_results_that_are_marked) {
  for (const int signal : {SIGINT, SIGTERM}) {
    const outcome result = run({"setsid", "--wait", "env", "--default-signal", HARDCAP, "check",
                                "--in", "inlined_step", "--json", path("found.json"), "--", RULES,
                                "signal", std::to_string(signal)});
    BOOST_TEST(ends_with_status(result, 1, "so this is partial"));
    BOOST_TEST(findings()["partial"] == true);
  }
}

BOOST_AUTO_TEST_SUITE_END()
