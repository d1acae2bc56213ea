// The caps that `hardcap size` advises for the general heap, tried with `hardcap run`.
#include "size_fixture.hpp"

namespace {

struct advice {
  explicit advice(const words& arguments) : text{size_fixture::size(arguments).err} {}

  std::size_t cap(const std::string& policy) const {
    return std::stoul(
        figure_after(policy == "thread_safe" ? " bytes, or " : "general heap needs about ", text));
  }

  std::string text;
};

bool runs_under(std::size_t cap, const std::string& policy, const words& command) {
  return capped(std::to_string(cap), words{"--policy", policy, "--"} + command).status == 0;
}

const words policies{"thread_cached", "thread_safe"};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(general_caps, size_fixture)

BOOST_AUTO_TEST_CASE(the_advice_works_and_is_near_the_least) {
  for (const std::string pattern :
       {"idle", "busy", "evict", "drift", "buffers", "aligned", "phases", "fork"}) {
    const words command{PATTERNS, pattern};
    const advice advised{words{"--malloc", "--"} + command};
    for (const std::string& policy : policies) {
      BOOST_TEST_CONTEXT(pattern << ", " << policy << ": " << advised.text) {
        for (int round = 0; round < 3; ++round)
          BOOST_TEST(runs_under(advised.cap(policy), policy, command));
        BOOST_TEST(!runs_under(advised.cap(policy) * 10 / 16, policy, command));
      }
    }
  }
}

BOOST_AUTO_TEST_CASE(a_cap_for_new_alone_says_that_it_is_not_for_run) {
  const std::string warning = "for `hardcap run`, measure with --malloc";
  BOOST_TEST(contains(advice{{"--", JSON_PROGRAM}}.text, warning));
  BOOST_TEST(!contains(advice{{"--malloc", "--", JSON_PROGRAM}}.text, warning));
}

BOOST_AUTO_TEST_CASE(one_thread_needs_no_headroom) {
  for (const words& command : {words{JSON_PROGRAM},
                               {PATTERNS, "drift"},
                               {PATTERNS, "buffers"},
                               {PATTERNS, "phases"},
                               {SUBJECT, "realloc"}}) {
    const advice advised{words{"--malloc", "--headroom", "0", "--"} + command};
    for (const std::string& policy : policies)
      BOOST_TEST(runs_under(advised.cap(policy), policy, command), command.back()
                                                                       << ", " << policy);
  }
}

BOOST_AUTO_TEST_CASE(threads_cost_the_caches_little_more_than_the_good_fit) {
  for (const char* pattern : {"idle", "busy"}) {
    const words command{PATTERNS, pattern};
    const advice advised{words{"--malloc", "--headroom", "0", "--"} + command};
    BOOST_TEST(contains(advised.text, "schedule of the threads"));
    BOOST_TEST(runs_under(advised.cap("thread_safe") * 14 / 10, "thread_cached", command));
  }
}

BOOST_AUTO_TEST_CASE(it_says_which_policy_needs_less) {
  BOOST_TEST(
      contains(advice{{"--malloc", "--", PATTERNS, "drift"}}.text, "so thread_safe needs less"));
  BOOST_TEST(
      contains(advice{{"--malloc", "--", PATTERNS, "fork"}}.text, "thread_cached, needs less"));
}

BOOST_AUTO_TEST_CASE(a_saved_profile_keeps_the_measured_cap) {
  const advice measured{{"--malloc", "--save", saved, "--", PATTERNS, "evict"}};
  const advice merged{{"--load", saved, "--", PATTERNS, "phases"}};
  const advice alone{{"--malloc", "--", PATTERNS, "phases"}};
  for (const std::string& policy : policies) {
    BOOST_TEST(advice({"--load", saved}).cap(policy) == measured.cap(policy));
    BOOST_TEST(merged.cap(policy) == std::max(measured.cap(policy), alone.cap(policy)));
  }
  BOOST_TEST(!contains(merged.text, "estimate"));
}

BOOST_AUTO_TEST_CASE(a_limit_on_address_space_gives_a_measurement_or_says_why_not) {
  const auto limited = [](const char* kibibytes) {
    return run({"sh", "-c", R"(ulimit -v "$2"; exec "$0" --malloc -- "$1" fork)", HARDCAP_SIZE,
                PATTERNS, kibibytes});
  };
  BOOST_TEST(ends_with_status(limited("1000000"), 0, "needs less."));
  BOOST_TEST(ends_with_status(limited("55000"), 0, "Is `ulimit -v` set?"));
}

// The stored files are never regenerated.
BOOST_AUTO_TEST_CASE(a_version_1_profile_gives_an_estimate_and_says_so) {
  BOOST_TEST(
      contains(advice{{"--load", STORED_PROFILE, "--save", saved}}.text, "only an estimate"));
  BOOST_TEST(contains(advice{{"--load", saved, "--", SUBJECT, "phases"}}.text, "only an estimate"));
  const advice stored{{"--load", STORED_PROFILE_2, "--headroom", "0"}};
  BOOST_TEST(!contains(stored.text, "estimate"));
  BOOST_TEST(stored.cap("thread_safe") / 10'000 == 100U);
}

BOOST_AUTO_TEST_SUITE_END()
