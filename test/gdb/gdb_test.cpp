#include <map>
#include <set>

#include "support/scratch.hpp"
#include "support/test.hpp"

namespace {

words gdb_with(const words& commands) {
  words line{GDB,
             "-nx",
             "-batch",
             "-iex",
             "set debuginfod enabled off",
             "-ex",
             std::string{"source "} + SCRIPT};
  for (const std::string& each : commands) line = line + words{"-ex", each};
  return line;
}

// One run of gdb_program.cpp, which leaves a core file and what it said of itself.
struct crashed_program {
  explicit crashed_program(const char* executable) : program{executable} {
    live = run(gdb_with({"run > " + files.path("said") + " 2> /dev/null", "print pool",
                         "hardcap show", "generate-core-file " + files.path("core")}) +
               words{program});
    std::istringstream said{read_file(files.path("said"))};
    for (std::string key, value; std::getline(said, key, '\t') && std::getline(said, value);) {
      if (key.rfind("live in ", 0) == 0) {
        live_blocks[key.substr(8)].insert(value);
      } else {
        summaries[key] = value;
      }
    }
    global_use = summaries.extract("the global heap").mapped();
  }

  // What each command prints on the core file, with its errors.
  words ask(const words& commands) const {
    words marked;
    for (const std::string& each : commands) marked = marked + words{"echo \\f", each};
    const outcome result = run(words{"sh", "-c", "\"$@\" 2>&1", "sh"} + gdb_with(marked) +
                               words{program, files.path("core")});
    std::istringstream output{result.out};
    words answers;
    for (std::string each; std::getline(output, each, '\f');) answers.push_back(each);
    BOOST_REQUIRE_MESSAGE(answers.size() == commands.size() + 1, result.out);
    return {answers.begin() + 1, answers.end()};
  }

  std::string program;
  scratch files;
  outcome live;
  std::map<std::string, std::string> summaries;
  std::map<std::string, std::set<std::string>> live_blocks;
  std::string global_use;
};

const std::array<crashed_program, 2>& builds() {
  static const std::array<crashed_program, 2> both{crashed_program{GDB_PROGRAM},
                                                   crashed_program{GDB_CLANG}};
  return both;
}

std::set<std::string> addresses_in(const std::string& listing) {
  std::set<std::string> found;
  std::istringstream text{listing};
  for (std::string word; text >> word;) {
    if (word.rfind("0x", 0) == 0) found.insert(word);
  }
  return found;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(gdb)

BOOST_AUTO_TEST_CASE(a_stopped_program_shows_its_resources_and_its_global_heap) {
  for (const crashed_program& each : builds()) {
    BOOST_TEST(contains_in_order(
        each.live.out,
        {"$1 = " + each.summaries.at("pool") + "\n", R"("a \"name\"": )" + each.global_use,
         "1 failure, locked (abort), 1 violation\n",
         "  bounded: ", "    class 1: ", " of 64 blocks of 4096 bytes in use"}));
  }
}

BOOST_AUTO_TEST_CASE(a_core_file_shows_what_stats_said_of_every_resource) {
  for (const crashed_program& each : builds()) {
    BOOST_TEST(each.summaries.size() == 23U);
    words commands;
    for (const auto& [expression, summary] : each.summaries)
      commands.push_back("print " + expression);
    const words answers = each.ask(commands);
    auto answer = answers.begin();
    for (const auto& [expression, summary] : each.summaries)
      BOOST_TEST(contains(*answer++, summary));
  }
}

BOOST_AUTO_TEST_CASE(the_live_blocks_are_exactly_those_that_the_program_holds) {
  const words pools{"pool",      "local_pool",   "cached_pool",
                    "in_buffer", "*shared_pool", "cached_classes"};
  for (const crashed_program& each : builds()) {
    words commands;
    for (const std::string& pool : pools) commands.push_back("hardcap blocks " + pool);
    const words answers = each.ask(
        commands + words{"set print elements 4", "hardcap blocks as_pmr", "hardcap blocks"});
    for (std::size_t at = 0; at < pools.size(); ++at) {
      BOOST_TEST(addresses_in(answers[at]) == each.live_blocks.at(pools[at]), answers[at]);
      BOOST_TEST(count_of("6c 69 76 65 1b", answers[at]) == 24U);
      BOOST_TEST(count_of("  live.[2J", answers[at]) == 24U);
    }
    BOOST_TEST(contains(answers[pools.size() + 1], "and 20 more"));
    BOOST_TEST(contains_in_order(answers.back(), {"of 512 blocks", "of 64 blocks", "0x"}));
  }
}

BOOST_AUTO_TEST_CASE(what_cannot_be_read_is_said_and_never_shown_as_empty) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"print *unbuilt", "cannot read the resource: it is not constructed yet"},
      {"print *destroyed", "cannot read the resource: it has been destroyed"},
      {"hardcap show destroyed_as_pmr", "hardcap: it has been destroyed."},
      {"print *damaged", "cannot read the resource: its bookkeeping is damaged"},
      {"hardcap blocks buddy", "has no pool."},
      {"hardcap blocks foreign", "is not a hardcap resource."},
      {"hardcap show 42", "hardcap: int is not a hardcap resource."},
      {"hardcap show misspelt", "hardcap: No symbol \"misspelt\" in current context."},
      {"hardcap show null", "hardcap: Cannot access memory at address 0x0."},
      {"hardcap blocs", "hardcap: say `hardcap show"}};
  for (const crashed_program& each : builds()) {
    words commands;
    for (const auto& [command, message] : cases) commands.push_back(command);
    const words answers = each.ask(commands);
    for (std::size_t at = 0; at < cases.size(); ++at)
      BOOST_TEST(contains(answers[at], cases[at].second));
  }
  BOOST_TEST(contains(run(gdb_with({"hardcap show"}) + words{"/bin/true"}).err,
                      "no file with debug information"));
}

BOOST_AUTO_TEST_SUITE_END()
