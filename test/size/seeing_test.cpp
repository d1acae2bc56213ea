// hardcap-size records the whole run, or says that it could not.
#include <algorithm>
#include <csignal>

#include "size_fixture.hpp"

BOOST_FIXTURE_TEST_SUITE(size_seeing, size_fixture)

BOOST_AUTO_TEST_CASE(a_process_that_drops_its_privileges_is_recorded, *only_as_root()) {
  BOOST_TEST(classes({"--", PROCESSES, "drop"}) == "1000x32 ");
}

BOOST_AUTO_TEST_CASE(a_daemon_is_recorded_or_named) {
  BOOST_TEST(classes({"--", PROCESSES, "daemon", "0"}) == "1000x32 ");
  const std::string stay = write("stay", "");
  BOOST_TEST(refuses_with(125, "is still running", {"--", PROCESSES, "daemon_while", stay}));
  std::filesystem::remove(stay);
  BOOST_TEST(classes({"--wait", "--", PROCESSES, "daemon", "3"}) == "1000x32 ");
}

BOOST_AUTO_TEST_CASE(an_unseen_process_yields_no_budget_and_passes_no_check) {
  BOOST_TEST(classes({"--save", saved, "--", PROCESSES, "start", PROCESSES, "hold"}) == "1000x32 ");
  for (const words& child : {words{STATIC_SUBJECT, "phases"},
                             {"env", "-i", PROCESSES, "hold"},
                             {"sh", "-c", "\"$0\" phases; true", STATIC_SUBJECT}}) {
    const words command = words{"--", PROCESSES, "start"} + child;
    BOOST_TEST(refuses_with(125, "the recorder was not loaded into", command));
    BOOST_TEST(ends_with_status(size(words{"--check", saved} + command), 125, "went unseen"));
  }
}

BOOST_AUTO_TEST_CASE(every_way_to_start_a_program_is_followed) {
  for (const char* way : {"execv", "execl", "execlp", "execle", "fexecve", "execveat",
                          "posix_spawn", "posix_spawnp", "system", "popen"}) {
    BOOST_TEST_CONTEXT(way) {
      const words launch{"--", PROCESSES, "launch", way};
      BOOST_TEST(classes(launch + words{PROCESSES, "hold"}) == "1000x32 ");
      BOOST_TEST(classes(launch + words{path("missing"), "hold"}) == "10x32 ");
      BOOST_TEST(refuses_with(125, "the recorder was not loaded into",
                              launch + words{STATIC_SUBJECT, "phases"}));
    }
  }
}

BOOST_AUTO_TEST_CASE(a_failed_new_runs_the_handler_and_is_not_recorded) {
  BOOST_TEST(classes({"--", PROCESSES, "exhaust"}) == "1000x32 ");
}

BOOST_AUTO_TEST_CASE(a_private_new_is_refused_and_is_measured_with_malloc) {
  const std::string stripped = path("stripped");
  BOOST_REQUIRE(ends_with_status(run({"strip", "-o", stripped, PROCESSES_PRIVATE}), 0));
  for (const std::string& program : words{PROCESSES_PRIVATE, stripped, PROCESSES_OWN_NEW}) {
    BOOST_TEST(refuses_with(125, "has its own operator new", {"--", program, "hold"}));
    BOOST_TEST(contains(classes({"--malloc", "--", program, "hold"}), "1000x32 "));
  }
  BOOST_TEST(refuses_with(125, "operator new", {"--malloc", "--", PROCESSES_OWN_ARENA, "hold"}));
  BOOST_TEST(
      refuses_with(125, "has its own operator new", {"--", PROCESSES, "open", PRIVATE_PLUG_IN}));
  BOOST_TEST(refuses_with(125, "RTLD_DEEPBIND", {"--", PROCESSES, "open_deep", STRAY_PLUG_IN}));
  BOOST_TEST(refuses_with(125, "dlmopen", {"--", PROCESSES, "open_apart", STRAY_PLUG_IN}));
}

BOOST_AUTO_TEST_CASE(the_compiler_is_measured_with_malloc) {
  const outcome result =
      size({"--malloc", "--", COMPILER, "-fsyntax-only", write("a.cpp", "int a;")});
  BOOST_TEST(ends_with_status(result, 0, "allocations by new and malloc"));
}

// The program's RUNPATH leads to it, and the recorder's does not.
BOOST_AUTO_TEST_CASE(dlopen_still_searches_for_its_caller, *unless_counting_lines()) {
  const std::string name = std::filesystem::path{STRAY_PLUG_IN}.filename();
  BOOST_TEST(ends_with_status(size({"--", PROCESSES, "open", name}), 0));
}

BOOST_AUTO_TEST_CASE(the_recorder_does_not_change_the_sizes, *unless_counting_lines()) {
  classes({"--malloc", "-k", "64", "--", PROCESSES, "thread"});
  BOOST_TEST(ends_with_status(run({rebuild(PROCESSES_OBJECT, SIZED_HEAP), "thread"}), 0));
}

BOOST_AUTO_TEST_CASE(the_buddy_figure_holds_when_blocks_shrink, *unless_counting_lines()) {
  const std::string table = size({"--malloc", "--", PROCESSES, "shrink"}).err;
  std::string figure = table.substr(table.find("cannot fail at ") + 15);
  figure.erase(std::remove(figure.begin(), figure.end(), ','), figure.end());
  const std::string source = write("buddy.cpp",
                                   "#include <hardcap/global_malloc.hpp>\n"
                                   "HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_buddy_resource<" +
                                       std::to_string(std::stoul(figure)) + ">);");
  BOOST_TEST(ends_with_status(run({rebuild(PROCESSES_OBJECT, source), "shrink"}), 0));
}

BOOST_AUTO_TEST_CASE(fork_works_under_the_recorder) {
  for (const char* action : {"fork", "fork_stdio", "fork_in_handler"}) {
    BOOST_TEST(
        ends_with_status(size({"--malloc", "--save", saved, "--", REENTRY_PLAIN, action}), 0));
  }
}

BOOST_AUTO_TEST_CASE(an_interrupted_run_gives_results_that_are_marked) {
  const outcome result = size({"-o", header, "--save", saved, "--html", path("page"), "--",
                               PROCESSES, "signal", std::to_string(SIGTERM)});
  BOOST_TEST(ends_with_status(result, 128 + SIGTERM, "The figures are partial"));
  BOOST_TEST(contains(read_file(header), "Partial"));
  BOOST_TEST(contains(read_file(path("page")), "Partial"));
  BOOST_TEST(ends_with_status(size({"--load", saved}), 0, "Partial"));
}

BOOST_AUTO_TEST_CASE(a_huge_profile_is_refused_within_a_memory_limit, *unless_counting_lines()) {
  const auto load = [](const std::string& file) {
    return run({"sh", "-c", R"(ulimit -v 200000; exec "$0" --load "$1")", HARDCAP_SIZE, file});
  };
  std::string many_values = "[";
  while (many_values.size() < 30'000'000) many_values += "{},";
  BOOST_TEST(ends_with_status(load(write("many.json", many_values + "0]")), 125, "500,000 values"));
  std::filesystem::resize_file(write("long.json", "{"), std::uintmax_t{1} << 32);
  BOOST_TEST(ends_with_status(load(path("long.json")), 125, "32 MiB"));
  BOOST_TEST(ends_with_status(load("/dev/zero"), 125, "32 MiB"));
  BOOST_TEST(ends_with_status(load(STORED_PROFILE), 0));
}

BOOST_AUTO_TEST_SUITE_END()
