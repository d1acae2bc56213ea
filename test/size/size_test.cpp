// hardcap-size, run as its users run it.
#include <csignal>

#include "size_fixture.hpp"

namespace {

struct exact_fixture : size_fixture {
  // Links `object` with the header as its heap. It must run, and fail if any class loses a block.
  void check_budget_is_exact(const words& options, const std::string& program,
                             const std::string& object, const words& arguments) const {
    const std::string chosen = classes(options + words{"--", program} + arguments);
    const std::string rebuilt = rebuild(object, SIZED_HEAP);
    BOOST_TEST(ends_with_status(run(words{rebuilt} + arguments), 0));
    const auto count = std::count(chosen.begin(), chosen.end(), 'x');
    BOOST_TEST(count == 8);
    // A realloc that shrinks gets by without its class, so there a full class has to be enough.
    if (!options.empty()) return;
    for (int index = 0; index < count; ++index) {
      BOOST_TEST(
          ends_with_status(run(words{rebuilt} + arguments, {"WITHHOLD=" + std::to_string(index)}),
                           128 + SIGABRT, "is full"));
    }
  }
};

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  return text.replace(text.find(from), from.size(), to);
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(size_tool, exact_fixture)

BOOST_AUTO_TEST_CASE(peaks_are_simultaneous_ones) {
  BOOST_TEST(classes({"--", SUBJECT, "phases"}) == "100x48 ");
  const outcome result = size({"--headroom", "15%", "--", SUBJECT, "phases"});
  BOOST_TEST(contains(result.err, "48           100           115         5,520         1,680\n"));
  BOOST_TEST(contains(result.err, "A buddy heap would need about 5,120 bytes"));
}

BOOST_AUTO_TEST_CASE(the_budget_for_json_is_exact_and_small, *unless_counting_lines()) {
  check_budget_is_exact({}, JSON_PROGRAM, JSON_OBJECT, {});
  const std::string text = read_file(header);
  BOOST_TEST(std::stod(text.substr(text.find("The arena is ") + 13)) <= 1.25);
}

BOOST_AUTO_TEST_CASE(the_budget_is_exact_with_alignments_and_with_realloc,
                     *unless_counting_lines()) {
  check_budget_is_exact({}, SUBJECT, SUBJECT_OBJECT, {"churn", "20000"});
  check_budget_is_exact({"--malloc"}, SUBJECT, SUBJECT_OBJECT, {"realloc"});
}

BOOST_AUTO_TEST_CASE(input_output_and_status_are_the_programs) {
  const outcome result =
      run({"sh", "-c", R"(printf 'in ' | "$0" -- "$1" echo --help)", HARDCAP_SIZE, SUBJECT});
  BOOST_TEST(result.out == "in --help");
  BOOST_TEST(ends_with_status(result, 7, "exited with status 7"));
}

BOOST_AUTO_TEST_CASE(it_is_also_a_command_of_hardcap) {
  const outcome result = run({HARDCAP, "size", "--", SUBJECT, "phases"});
  BOOST_TEST(ends_with_status(result, 0, "180 allocations by new"));
  BOOST_TEST(contains(run({HARDCAP, "--help"}).out, "check"));
  BOOST_TEST(ends_with_status(run({HARDCAP, "sise"}), 125, "sise"));
}

BOOST_AUTO_TEST_CASE(threads_forks_and_execs_are_followed) {
  BOOST_TEST(ends_with_status(size({"--", SUBJECT, "threads"}), 0, "80,004 allocations"));
  BOOST_TEST(classes({"--", SUBJECT, "fork"}) == "21x64 3x4000 ");
  BOOST_TEST(classes({"-k", "1", "--", SUBJECT, "fork"}) == "21x4000 ");
}

BOOST_AUTO_TEST_CASE(a_call_site_counts_each_allocation_once) {
  // The parent makes 10 there, the child 20, and the program that it becomes 3.
  classes({"--save", saved, "--", SUBJECT, "fork"});
  BOOST_TEST(contains(read_file(saved), R"("allocations":33,"bytes":13920,)"));
  classes({"--save", saved, "--", SUBJECT, "branch", "15"});
  BOOST_TEST(contains(read_file(saved), R"("allocations":32768,"bytes":524288,)"));
  // The parent has come to sample its calls, but the child begins anew.
  classes({"--save", saved, "--", SUBJECT, "late_fork"});
  BOOST_TEST(contains(read_file(saved), R"("allocations":50,"bytes":50000,)"));
}

BOOST_AUTO_TEST_CASE(stacks_that_find_no_room_are_owned_up_to) {
  classes({"--save", saved, "--", SUBJECT, "branch_without_descriptors", "15"});
  const std::string profile = read_file(saved);
  BOOST_REQUIRE(contains(profile, "had no room for"));
  const std::string key = R"("allocations":)";
  long total = 0;
  for (std::size_t at = profile.find(R"("sites")");
       (at = profile.find(key, at + 1)) != std::string::npos;)
    total += std::stol(profile.substr(at + key.size(), 20));
  BOOST_TEST(total == 32769);
  classes({"--load", saved, "--html", path("page")});
  BOOST_TEST(contains(read_file(path("page")), "had no room for"));
}

BOOST_AUTO_TEST_CASE(the_recorders_memory_does_not_follow_the_length_of_the_run,
                     *unless_counting_lines()) {
  const long shorter = std::stol(size({"--save", saved, "--", SUBJECT, "churn", "200000"}).out);
  const long longer = std::stol(size({"--save", saved, "--", SUBJECT, "churn", "2000000"}).out);
  BOOST_TEST(longer < shorter + 1024);
}

BOOST_AUTO_TEST_CASE(profiles_merge_and_budgets_are_checked) {
  const std::string other = path("other.json");
  classes({"--save", saved, "--", SUBJECT, "hold", "100", "32"});
  classes({"--save", other, "--", SUBJECT, "hold", "5", "4000"});
  BOOST_TEST(classes({"--load", saved, other}) == "100x32 5x4000 ");
  BOOST_TEST(classes({"--load", saved, "--", SUBJECT, "hold", "90", "48"}) == "100x48 ");

  const auto check = [&](const char* count, const char* bytes) {
    return size({"--check", saved, "--", SUBJECT, "hold", count, bytes});
  };
  BOOST_TEST(ends_with_status(check("100", "16"), 0, "within budget"));
  BOOST_TEST(ends_with_status(check("101", "32"), 1, "blocks<100, 32> would need 101"));
  BOOST_TEST(ends_with_status(check("1", "33"), 1, "no class serves 48 bytes"));
  BOOST_TEST(ends_with_status(size({"--check", saved, "--load", other}), 1, "over budget"));

  BOOST_TEST(refuses_with(125, "--malloc", {"--malloc", "--load", saved, "--", SUBJECT}));
  classes({"--malloc", "--save", other, "--", SUBJECT, "realloc"});
  BOOST_TEST(refuses_with(125, "--malloc", {"--load", saved, other}));
}

// The stored file is never regenerated: every release must read it as it is.
BOOST_AUTO_TEST_CASE(a_stored_version_1_profile_opens_whole) {
  BOOST_TEST(classes({"--load", STORED_PROFILE, "--html", path("page")}) == "21x64 3x4000 ");
  BOOST_TEST(contains(read_file(path("page")), "busy_site"));
  BOOST_TEST(
      ends_with_status(size({"--check", STORED_PROFILE, "--", SUBJECT, "hold", "26", "64"}), 0));
  BOOST_TEST(
      ends_with_status(size({"--check", STORED_PROFILE, "--", SUBJECT, "hold", "27", "64"}), 1));
}

BOOST_AUTO_TEST_CASE(a_bad_run_gives_a_message_and_no_budget) {
  BOOST_TEST(refuses_with(127, "No such file", {"--", path("missing")}));
  BOOST_TEST(refuses_with(126, "Permission denied", {"--", header}));
  BOOST_TEST(refuses_with(128 + SIGSEGV, "killed by signal 11", {"--", SUBJECT, "crash"}));
  BOOST_TEST(refuses_with(128 + SIGTERM, "signal 15",
                          {"--", "sh", "-c", "kill $PPID; while :; do :; done"}));
  BOOST_TEST(refuses_with(125, "statically linked", {"--", STATIC_SUBJECT, "phases"}));
  BOOST_TEST(refuses_with(125, "has its own operator new", {"--", SELECTABLE_PROGRAM}));
  BOOST_TEST(refuses_with(125, "add --malloc", {"--", SUBJECT, "realloc"}));
  BOOST_TEST(refuses_with(125, "alignment of 8192", {"--", SUBJECT, "aligned"}));
  BOOST_TEST(refuses_with(125, "name a program", {}));
  BOOST_TEST(refuses_with(125, "the program after", {SUBJECT}));
  BOOST_TEST(refuses_with(125, "--classes", {"-k", "0", "--", SUBJECT}));
  BOOST_TEST(
      refuses_with(125, "cannot write", {"--html", path("no/page"), "--", SUBJECT, "crash"}));
  BOOST_TEST(ends_with_status(size({"-o", "/dev/full", "--", SUBJECT, "phases"}), 125, "No space"));
  BOOST_TEST(contains(size({"--help"}).out, "--headroom"));
}

BOOST_AUTO_TEST_CASE(a_bad_profile_gives_a_message_and_no_budget) {
  const std::string good = read_file(STORED_PROFILE);
  const std::vector<std::pair<std::string, const char*>> cases{
      {"", "is damaged"},
      {good.substr(0, good.size() / 2), "is damaged"},
      {std::string(100'000, '['), "nested too deeply"},
      {"{}", "not a hardcap profile"},
      {"\xFF\xFE{", "UTF-16"},
      {replaced(good, "\"version\": 1", "\"version\": 3"), "newer format version 3"},
      {replaced(good, "\"version\": 1", "\"version\": 2"), "\"general\" is missing"},
      {replaced(good, "\"peaks\"", "\"other\""), "\"peaks\" is missing"},
      {replaced(good, "[[21,21]", "[[21,2]"), "contradict"},
      {replaced(good, "[[21,21]", "[[21]"), "do not match"},
      {replaced(good, "\"smallest\":64", "\"smallest\":0"), "impossible sizes"},
      {replaced(good, "\"count\":26", "\"count\":-26"), "not a whole number"},
  };
  for (const auto& [contents, part] : cases) {
    BOOST_TEST(refuses_with(125, part, {"--load", write("bad.json", contents)}));
  }
  BOOST_TEST(refuses_with(125, "cannot read", {"--load", path("missing")}));
}

BOOST_AUTO_TEST_CASE(names_stay_text) {
  const std::string program = path("<img src=x>&\"\n#error \xFF\\");
  std::filesystem::copy_file(SUBJECT, program);
  BOOST_TEST(classes({"--save", saved, "--html", path("page"), "--", program, "phases"}) ==
             "100x48 ");
  const std::string page = read_file(path("page"));
  BOOST_TEST(contains(page, "&#60;img src=x&#62;&#38;&#34;"));
  BOOST_TEST(contains(page, "busy_site&#60;script&#62;"));
  for (const char* markup : {"<img", "<script", "http", "\xFF"})
    BOOST_TEST(!contains(page, markup));
  BOOST_TEST(ends_with_status(run({COMPILER, "-std=c++17", "-Wall", "-Werror", "-E", "-I", INCLUDE,
                                   "-include", header, "-xc++", "/dev/null", "-o", path("out")}),
                              0));
  BOOST_TEST(classes({"--load", saved}) == "100x48 ");
}

BOOST_AUTO_TEST_SUITE_END()
