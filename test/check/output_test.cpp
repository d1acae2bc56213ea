// What `hardcap check` writes, and the allow file that it reads.
#include "check_fixture.hpp"

namespace {

const words control_loop{"--in", "Controller::step", "--", CONTROL_LOOP};
const words two_places{"--in", "outer_step", "--", RULES, "steps"};

std::string in_loop(int count, const char* tag) {
  return check_fixture::at(count, tag, "control_loop.cpp");
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(check_output, check_fixture)

BOOST_AUTO_TEST_CASE(five_strays_come_with_their_lines_on_two_screens) {
  const std::string found = strays(control_loop);
  BOOST_TEST(count_of(" at ", found) == 5U);
  for (const std::string& each :
       {in_loop(300, "eigen"), in_loop(300, "function"), in_loop(1, "once")}) {
    BOOST_TEST(contains(found, each));
  }
  const std::string text = check(control_loop).err;
  BOOST_TEST(count_of("\n", text) <= 48U);
  for (const char* tag : {"eigen", "spdlog", "yaml", "function", "once"}) {
    BOOST_TEST(contains_in_order(
        text, {line_of(SOURCES "/control_loop.cpp", tag) + ": ",
               " bytes in robot::Controller::step", "thread \"control\", first at ", "#0 "}));
  }
}

BOOST_AUTO_TEST_CASE(each_kind_of_rule_excuses_and_unused_ones_are_listed) {
  const std::string file =
      write("allow",
            "function: spdlog::*\nfunction: YAML::*\n"
            "file: */Eigen/*\n\n# Not linked any more.\nlibrary: libjack.so*\n");
  const words arguments = words{"--allow", file} + control_loop;
  BOOST_TEST(strays(arguments) == in_loop(300, "function") + in_loop(1, "once"));
  const std::string text = check(arguments).err;
  BOOST_TEST(contains(text, file + ":6: unused rule: library: libjack.so*"));
  BOOST_TEST(count_of("unused rule", text) == 1U);
}

// The thread starts in libstdc++, which must not cover all that it does.
BOOST_AUTO_TEST_CASE(a_library_is_named_by_its_file) {
  const std::string found =
      strays(words{"--allow", write("allow", "library: libstdc++.so*")} + control_loop);
  BOOST_TEST(contains(found, in_loop(300, "eigen")));
  BOOST_TEST(findings()["allowed"].get<int>() > 0);
}

BOOST_AUTO_TEST_CASE(stored_allow_files_of_each_version_open) {
  for (const char* file : {SOURCES "/allow-v1.txt", SOURCES "/allow-v2.txt"})
    BOOST_TEST(strays(words{"--allow", file} + two_places) == at(10, "outer"));
  BOOST_TEST(ends_with_status(check(words{"--allow", write("allow", "version: 3")} + two_places),
                              125, "up to version 2"));
}

BOOST_AUTO_TEST_CASE(an_allow_file_may_be_written_in_any_editor) {
  for (const char* contents :
       {"\xEF\xBB\xBF"
        "function: engine::inlined_step\r\n",
        "  FUNCTION\t:  engine::inlined_step  # Known.", "Function:\xC2\xA0\"*::inlined_*\"\r"}) {
    BOOST_TEST(strays(words{"--allow", write("allow", contents)} + two_places) == at(10, "outer"));
  }
  for (const bool is_big_endian : {false, true}) {
    std::string utf16;
    for (const char16_t letter :
         std::u16string{u"\uFEFF# Gepr\u00FCft\r\nfunction: engine::inlined_step\r\n"}) {
      for (const bool high : {is_big_endian, !is_big_endian})
        utf16 += static_cast<char>(high ? letter >> 8U : letter);
    }
    BOOST_TEST(strays(words{"--allow", write("allow", utf16)} + two_places) == at(10, "outer"));
  }
  BOOST_TEST(strays(words{"--allow", write("allow", "file: rules_program.cpp")} + two_places) ==
             "");
  BOOST_TEST(findings()["allowed"] == 13);
}

BOOST_AUTO_TEST_CASE(a_bad_line_is_named_before_the_program_runs) {
  for (const char* bad : {"funktion: a", "function:", "spdlog::*"}) {
    const std::string file = write("allow", "# Rules\r\nfile: a\r\n" + std::string{bad} + "\r\n");
    const outcome result = check({"--allow", file, "--after", "0", "--", "echo", "ran"});
    BOOST_TEST(ends_with_status(result, 125, file + ":3: \"" + bad + "\" is not a rule"));
    BOOST_TEST(result.out == "");
  }
  BOOST_TEST(
      ends_with_status(check(words{"--allow", path("none")} + two_places), 125, "cannot read"));
}

BOOST_AUTO_TEST_CASE(the_json_has_what_the_manual_lists) {
  check(two_places);
  const nlohmann::json found = findings();
  BOOST_TEST(found["format"] == "hardcap-check");
  BOOST_TEST(found["version"] == 1);
  BOOST_TEST(found["verdict"] == "strays");
  const nlohmann::json& first = found["strays"][0];
  BOOST_TEST(first["bytes"] == 120);
  BOOST_TEST(first["stack"][0]["inlined"] == true);
  BOOST_TEST(first["stack"][1]["function"] == "engine::outer_step(bool)");
  const std::string manual = read_file(MANUAL "/internals/formats.md");
  for (const nlohmann::json& object :
       {found, found["matches"][0], first, first["stack"][0], first["all_stacks"][0]}) {
    for (const auto& member : object.items())
      BOOST_TEST(contains(manual, "`" + member.key() + "`"));
  }
}

BOOST_AUTO_TEST_CASE(names_stay_text) {
  const std::string program = path("<img src=x>&\"\n\xFF");
  std::filesystem::copy_file(RULES, program);
  const words page{"--html", path("page")};
  check(page + words{"--in", "tagged", "--", program, "steps"});
  BOOST_TEST(contains_in_order(
      read_file(path("page")),
      {"&#60;img src=x&#62;", "Command: ", " steps", "Rules: --in &#39;tagged&#39;",
       "Allocations over time", "<svg", "Flame graph", "tagged&#60;script&#62;"}));
  const outcome result = check(page + words{"--thread", "<b>*", "--", program, "threads"});
  BOOST_TEST(contains(read_file(path("page")), "&#60;b&#62;"));
  BOOST_TEST(findings()["strays"].size() == 1U);
  BOOST_TEST(!contains(result.err, "\x1b"));
  BOOST_TEST(!contains(result.err, "\x9b"));
  for (const char* markup : {"<img", "<script", "<b>&", "http", "\xFF", "e+0"}) {
    BOOST_TEST(!contains(read_file(path("page")), markup));
  }
}

BOOST_AUTO_TEST_SUITE_END()
