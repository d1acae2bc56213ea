// `hardcap run`, and the budgets that have to hold for other inputs.
#include <csignal>

#include "size_fixture.hpp"

BOOST_FIXTURE_TEST_SUITE(caps, size_fixture)

BOOST_AUTO_TEST_CASE(input_output_and_status_are_the_programs) {
  const outcome result =
      run({"sh", "-c", R"(printf 'in ' | "$0" run --cap 1M -- "$1" echo out)", HARDCAP, SUBJECT});
  BOOST_TEST(result.out == "in out");
  BOOST_TEST(ends_with_status(result, 7, " of 1,048,576 bytes ("));
  BOOST_TEST(contains(result.err, "no refusal"));
}

BOOST_AUTO_TEST_CASE(the_first_refusal_is_located_and_the_peak_outlives_a_crash) {
  const outcome result = capped("2M", {"--", SUBJECT, "hold", "1000", "10000"});
  BOOST_TEST(ends_with_status(result, 128 + SIGABRT, "cannot allocate 10000 bytes: only "));
  BOOST_TEST(contains_in_order(result.err,
                               {"subject_program.cpp:", ": refused allocation of 10000 bytes in ",
                                "the peak was 2,0", "1 refusal.", "killed by signal 6"}));
  BOOST_TEST(ends_with_status(capped("10.5 MB", {"--", SUBJECT, "hold", "1000", "10000"}), 0,
                              "of 10,500,000"));
}

BOOST_AUTO_TEST_CASE(threads_forks_and_every_function_work) {
  for (const char* action : {"threads", "fork", "realloc", "aligned"}) {
    BOOST_TEST(ends_with_status(capped("4m", {"--prefault", "--mlock", "--", SUBJECT, action}), 0,
                                "no refusal"));
  }
  BOOST_TEST(ends_with_status(capped("64MiB", {"--", REENTRY_PLAIN, "fork"}), 0));
  BOOST_TEST(ends_with_status(
      capped("1G", {"--", COMPILER, "-fsyntax-only", write("a.cpp", "#include <map>")}), 0));
}

BOOST_AUTO_TEST_CASE(prefault_touches_the_heap_and_mlock_pins_it) {
  const auto kibibytes = [](const std::string& field, const words& options) {
    return std::stoul(
        figure_after(field, capped("4M", options + words{"--", "cat", "/proc/self/status"}).out));
  };
  BOOST_TEST(kibibytes("RssAnon:", {}) < 4096U);
  BOOST_TEST(kibibytes("RssAnon:", {"--prefault"}) >= 4096U);
  BOOST_TEST(kibibytes("VmLck:", {"--prefault"}) == 0U);
  BOOST_TEST(kibibytes("VmLck:", {"--mlock"}) >= 4096U);
}

BOOST_AUTO_TEST_CASE(calloc_leaves_fresh_pages_alone) {
  for (const char* policy : {"thread_cached", "thread_safe"})
    BOOST_TEST(std::stol(capped("200M", {"--policy", policy, "--", SUBJECT, "calloc"}).out) <
               50'000);
}

BOOST_AUTO_TEST_CASE(what_cannot_be_capped_says_so) {
  for (const char* size : {"lots", "64X", "1,5M", ""}) {
    BOOST_TEST(ends_with_status(capped(size, {"--", SUBJECT}), 125, "not a size"));
  }
  BOOST_TEST(
      ends_with_status(capped("1M", {"--policy", "fast", "--", SUBJECT}), 125, "thread_safe"));
  BOOST_TEST(ends_with_status(capped("100", {"--", SUBJECT}), 125, "from 16K"));
  BOOST_TEST(
      ends_with_status(capped("1M", {"--", STATIC_SUBJECT, "phases"}), 125, "statically linked"));
  BOOST_TEST(ends_with_status(capped("1M", {"--", OWN_MALLOC, "leak"}), 125, "has its own malloc"));
  BOOST_TEST(
      ends_with_status(capped("1M", {"--", PROCESSES_OWN_ARENA, "hold"}), 125, "operator new"));
  const outcome limited =
      run({"sh", "-c", R"(ulimit -v 500000; exec "$0" run --cap 1G -- "$1")", HARDCAP, SUBJECT});
  BOOST_TEST(ends_with_status(limited, 125, "the system refuses"));
}

BOOST_AUTO_TEST_CASE(headroom_covers_larger_blocks_as_well_as_more) {
  size({"--save", saved, "--", SUBJECT, "hold", "10", "1000000"});
  BOOST_TEST(ends_with_status(size({"--check", saved, "--", SUBJECT, "hold", "12", "1200000"}), 0));
  BOOST_TEST(classes({"--", SUBJECT, "hold", "10", "1000000"}) == "10x1000000 ");
}

BOOST_AUTO_TEST_CASE(the_general_and_the_cached_header_build_and_run, *unless_counting_lines()) {
  const auto run_on = [&](const std::string& type, const std::string& action) {
    const std::string source =
        write("use.cpp", "#include \"heap.hpp\"\nHARDCAP_GLOBAL_NEW(heap, " + type + ");");
    return run({rebuild(SUBJECT_OBJECT, source), action, "1000", "32"});
  };
  BOOST_TEST(ends_with_status(size({"--general", "-o", header, "--", SUBJECT, "aligned"}), 0,
                              "Take the general heap"));
  BOOST_TEST(ends_with_status(run_on("hardcap_heap", "aligned"), 0));
  size({"--policy", "thread_safe", "--headroom", "0", "-o", header, "--", SUBJECT, "hold", "1000",
        "32"});
  BOOST_TEST(contains(read_file(header), ", hardcap::thread_safe>"));
  BOOST_TEST(ends_with_status(run_on("hardcap_heap", "hold"), 0));
  classes({"--", SUBJECT, "hold", "1000", "32"});
  BOOST_TEST(ends_with_status(run_on("hardcap_cached_heap", "hold"), 0));

  using cached =
      with_thread_caches<size_class_resource<spill_upward, blocks<1000, 32>, blocks<9, 64>>>;
  static_assert(cached::block_count(0) - cached::max_held_back(0) == 1000 &&
                cached::max_held_back(0) != 0 && cached::block_count(1) == 9);
}

BOOST_AUTO_TEST_SUITE_END()
