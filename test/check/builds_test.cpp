// What `hardcap check` makes of builds that hide something. Each test compiles its own small
// program.
#include "check_fixture.hpp"

namespace {

const std::string prelude =
    "#include <stdlib.h>\n#define APART __attribute__((noinline))\n"
    "inline void* volatile kept; inline volatile int ticks;\n";

struct builds_fixture : check_fixture {
  // The source's first line is line 4.
  std::string build(const std::string& name, const std::string& source,
                    const words& options) const {
    BOOST_REQUIRE(
        ends_with_status(run(words{COMPILER, "-std=c++17", "-O2",
                                   write(name + ".cpp", prelude + source), "-o", path(name)} +
                             options),
                         0));
    return path(name);
  }

  outcome check_in(const std::string& pattern, const words& program,
                   const words& options = {}) const {
    return check(options + words{"--in", pattern, "--"} + program);
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(check_builds, builds_fixture)

BOOST_AUTO_TEST_CASE(the_report_says_what_matched_and_whether_it_ran) {
  const std::string app = build("app", R"(
    struct Motor { APART void write() { ticks = 1; } } motor;
    #include <unistd.h>
    int main(int count, char**) { if (count > 1) motor.write(); return write(1, "", 0); })",
                                {"-g"});
  BOOST_TEST(
      ends_with_status(check_in("write", {app, "go"}), 0, "Motor::write() in app, which ran"));
  BOOST_TEST(findings()["matches"][0]["ran"] == true);
  BOOST_TEST(ends_with_status(check_in("write", {app}), 125, "'write' was not seen to run"));
  BOOST_REQUIRE(ends_with_status(run({"strip", app}), 0));
  BOOST_TEST(ends_with_status(check_in("write", {app, "go"}), 125,
                              "matches only in the C and C++ runtimes"));
  BOOST_TEST(ends_with_status(check_in("step", {app}), 125, "Compile it with -g"));
}

// The sleep makes the run outlast --after, which is a time.
BOOST_AUTO_TEST_CASE(what_ran_before_after_is_no_evidence) {
  const words program{"--", "sh", "-c", R"("$0" names 1 && sleep 0.6)", UNTIDY};
  BOOST_TEST_REQUIRE(ends_with_status(check(words{"--in", "work"} + program), 1, "1 stray"));
  BOOST_TEST(ends_with_status(check(words{"--in", "work", "--after", "500ms"} + program), 125,
                              "not seen to run"));
}

BOOST_AUTO_TEST_CASE(debug_information_is_judged_for_each_function) {
  write("loop.hpp", "inline void step(int n) { ticks = 1; if (n) kept = malloc(n); }");
  const std::string bare =
      build("bare.o", "#include \"loop.hpp\"\nvoid on_timer(int n) { step(n); }", {"-c"});
  const std::string app = build("app", R"(#include "loop.hpp"
    void on_timer(int);
    APART void own() { ticks = 2; }
    int main(int count, char**) { own(); step(count - 1); on_timer(8); })",
                                {"-g", bare});
  BOOST_TEST(ends_with_status(check_in("own", {app}), 0));
  BOOST_TEST(ends_with_status(check_in("step", {app}), 125, "on_timer(int) at app+0x"));
  BOOST_TEST(ends_with_status(
      check_in("step", {app}, {"--allow", write("allow", "function: on_timer")}), 0));
}

BOOST_AUTO_TEST_CASE(folded_code_is_undecided) {
  const std::string source = R"(
    struct Planner { static void plan(int n) { if (n) kept = malloc(n); ticks = ticks + 1; } };
    struct Controller { static void step(int n) { if (n) kept = malloc(n); ticks = ticks + 1; } };
    APART static void on_plan(int n) { Planner::plan(n); }
    APART static void on_timer(int n) { Controller::step(n); }
    APART void cleanly(int n) { Controller::step(n); ticks = 0; }
    int main(int count, char**) { cleanly(count - 1); on_plan(count - 1); on_timer(count); })";
  const std::string app =
      build("app", source, {"-g", "-ffunction-sections", "-fuse-ld=lld", "-Wl,--icf=all"});
  for (const char* pattern : {"Controller::step", "on_plan"})
    BOOST_TEST(ends_with_status(check_in(pattern, {app}), 125, "-fno-ipa-icf"));
}

BOOST_AUTO_TEST_CASE(a_boost_fiber_is_whole_but_code_without_unwind_tables_is_not) {
  const std::string fiber = build("fiber", R"(#include <boost/context/detail/fcontext.hpp>
    using namespace boost::context::detail;
    APART void tick() { ticks = 1; }
    alignas(64) char stack[1 << 16];
    void run(transfer_t from) { kept = malloc(1); tick(); jump_fcontext(from.fctx, nullptr); }
    int main() { jump_fcontext(make_fcontext(stack + sizeof stack, sizeof stack, run), nullptr); })",
                                  {"-g", "-lboost_context"});
  BOOST_TEST(ends_with_status(check_in("tick", {fiber}), 0));
  const std::string bare = build("bare.o", "void grab() { kept = malloc(1); }",
                                 {"-c", "-fno-exceptions", "-fno-asynchronous-unwind-tables"});
  const std::string app =
      build("app", "void grab(); APART void tick() { grab(); ticks = 1; } int main() { tick(); }",
            {"-g", bare});
  BOOST_TEST(ends_with_status(check_in("tick", {app}), 125, "breaks off"));
}

BOOST_AUTO_TEST_CASE(an_exception_passes_a_tail_call_with_either_unwinder) {
  for (const char* unwinder : {"-lgcc_s", "-l:libunwind.so.8"}) {
    const std::string app = build("app", R"(
      APART void fail() { if (ticks) throw 1; }
      APART void step() { ticks = 1; fail(); }
      int main() { try { step(); } catch (int) { kept = malloc(1); return 0; } return 2; })",
                                  {"-g", unwinder});
    BOOST_TEST(strays({"--in", "step", "--", app}) == "1 at app.cpp:5, ");
  }
}

BOOST_AUTO_TEST_CASE(each_function_in_a_chain_of_tail_calls_keeps_its_frame) {
  const std::string app = build("app", R"(
    APART void* inner() { return malloc(1); }
    APART void* outer() { ticks = 1; return inner(); }
    int main() { kept = outer(); })",
                                {"-g"});
  BOOST_TEST(strays({"--in", "outer", "--in", "inner", "--", app}) == "1 at app.cpp:5, ");
  BOOST_TEST(findings()["strays"][0]["stack"][1]["function"] == "outer()");
}

// The loop sleeps only so as not to spin until --for ends it.
BOOST_AUTO_TEST_CASE(a_loop_that_began_before_after_is_seen_to_run) {
  const std::string app = build("app", R"(#include <unistd.h>
    APART void loop() { kept = malloc(1); for (;;) usleep(1000); }
    int main() { loop(); })",
                                {"-g"});
  BOOST_TEST(ends_with_status(check_in("loop", {app}, {"--after", "700ms", "--for", "1s"}), 0));
}

BOOST_AUTO_TEST_CASE(a_store_that_two_paths_share_is_no_evidence) {
  const std::string app = build("app", R"(int state, count;
    static inline void step(int n) { if (n > 100) kept = malloc(n); state = n; }
    APART void tick(bool is_on, int n) {
      if (is_on) step(n);
      else state = n;
      ++count;
    }
    int main(int words, char**) { tick(words > 1, words); })",
                                {"-g"});
  BOOST_TEST(ends_with_status(check_in("step", {app}), 125, "not seen to run"));
  BOOST_TEST(ends_with_status(check_in("step", {app, "on"}), 0));
}

BOOST_AUTO_TEST_CASE(the_malloc_behind_the_recorder_is_out_of_reach) {
  const std::string app = build("app", R"(#include <dlfcn.h>
    APART void step(void* (*found)(size_t)) { kept = found(50 << 20); }
    int main() { step(reinterpret_cast<void* (*)(size_t)>(dlsym(dlopen("libc.so.6", RTLD_NOW), "malloc"))); })",
                                {"-g"});
  BOOST_TEST(strays({"--in", "step", "--", app}) == "1 at app.cpp:5, ");
  const words capped{HARDCAP, "run", "--cap", "8M", "--"};
  BOOST_TEST(ends_with_status(run(capped + words{app}), 0, "1 refusal"));
  const std::string direct =
      build("direct",
            R"(extern "C" void __libc_free(void*); int main() { __libc_free(malloc(1)); })", {});
  BOOST_TEST(ends_with_status(run(capped + words{direct}), 125, "uses __libc_free of libc"));
}

BOOST_AUTO_TEST_CASE(a_library_rule_spares_no_callback) {
  const std::string driver = build("libdriver.so", R"(
    void drive(void (*callback)()) { callback(); ticks = 0; }
    void log_line() { kept = malloc(80); })",
                                   {"-shared", "-fPIC"});
  const std::string app = build("app", R"(void drive(void (*)()), log_line();
    void process() {
      log_line();
      kept = malloc(64);
    }
    int main() { drive(process); })",
                                {"-g", driver});
  const words library{"--allow", write("allow", "library: libdriver.so*")};
  BOOST_TEST(strays(library + words{"--in", "process", "--", app}) == "1 at app.cpp:7, ");
  BOOST_TEST(contains(strays(library + words{"--after", "0", "--", app}), "1 at app.cpp:7, "));
  BOOST_TEST(findings()["allowed"] == 1);
  BOOST_TEST(
      ends_with_status(check_in("process", {app}, {"--allow", write("allow", "function: drive")}),
                       0, "excuses 2 strays from above the checked function"));
}

BOOST_AUTO_TEST_CASE(written_rules_outlive_an_edit_and_let_no_new_stray_through) {
  const auto with = [&](const std::string& more) {
    return words{build("app", more + R"(
      APART void log_line() { kept = malloc(80); }
      APART void step() {
        kept = malloc(1);
        log_line();
        MORE;
        ticks = 1;
      }
      int main() { step(); })",
                       {"-g"})};
  };
  const words allow{"--allow", path("known")};
  const words write_allow{"--write-allow", path("known")};
  BOOST_TEST(ends_with_status(check_in("step", with("#define MORE"), write_allow), 1, "wrote "));
  BOOST_TEST(ends_with_status(check_in("step", with("\n\n#define MORE ticks = 7"), allow), 0,
                              "2 allowed"));
  BOOST_TEST(ends_with_status(check_in("step", with("#define MORE log_line()"), allow), 1,
                              "now come from 2 places"));
  const words grown = with("#define MORE kept = malloc(2)");
  BOOST_TEST(ends_with_status(check_in("step", grown, allow), 1));

  write("known", "# Mine.\n" + read_file(path("known")));
  BOOST_TEST(ends_with_status(check_in("step", grown, write_allow), 125, "would lose"));
  check_in("step", grown, allow + write_allow);
  BOOST_TEST(contains(read_file(path("known")), "# Mine."));
  BOOST_TEST(ends_with_status(check_in("step", grown, allow), 0, "3 allowed"));
}

BOOST_AUTO_TEST_CASE(the_blame_lies_at_or_beneath_the_match_and_the_commonest_stack_comes_first) {
  const std::string app = build("app", R"(#include <regex.h>
    regex_t compiled;
    int main() { for (int i = 0; i < 100; ++i) regcomp(&compiled, i == 0 ? "x" : "a*b", 0); })",
                                {"-g", "-Wl,--build-id=0x1234abcd"});
  BOOST_TEST(ends_with_status(check_in("regcomp", {app}), 1, " of them from\n    #0 "));
  const nlohmann::json found = findings();
  for (const nlohmann::json& group : found["strays"]) {
    BOOST_TEST(group["function"] == "regcomp");
    BOOST_TEST(group["all_stacks"].size() == group["stacks"].get<std::size_t>());
    long sum = 0;
    for (const nlohmann::json& stack : group["all_stacks"]) {
      sum += stack["count"].get<long>();
      BOOST_TEST(stack["count"].get<long>() <= group["all_stacks"][0]["count"].get<long>());
      BOOST_TEST(stack["stack"].back()["build_id"] == "1234abcd");
    }
    BOOST_TEST(sum == group["count"].get<long>());
  }
}

BOOST_AUTO_TEST_CASE(lines_are_right_after_gc_sections_and_with_split_dwarf_in_the_library_too,
                     *unless_counting_lines()) {
  const std::string source = R"(#include <hardcap/global_new.hpp>
    static inline void inner() { kept = new int; ticks = 1; }
    APART void step() { inner(); ticks = 2; }
    #define TEN(x) x x x x x x x x x x
    void dropped() { TEN(TEN(TEN(ticks = ticks * 3 + 1; ticks = ticks * 5;))) }
    HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource);
    int main() { heap().lock(hardcap::on_violation::report); step(); })";
  const std::string tools = "PATH=" + std::filesystem::path{HARDCAP}.parent_path().string();
  const std::string app = build("app", source,
                                {"-g", "-gsplit-dwarf", "-ffunction-sections", "-Wl,--gc-sections",
                                 "-I", INCLUDE, LIBRARY, "-pthread"});
  BOOST_TEST(strays({"--in", "step", "--", app}) == "1 at app.cpp:5, ");
  BOOST_TEST(contains_in_order(run({app}, {tools}).err,
                               {"#0 inner() at ", "app.cpp:5\n", "#1 step() at ", "app.cpp:6\n"}));
}

BOOST_AUTO_TEST_CASE(another_allocator_works_or_is_refused) {
  for (const auto& [library, extension] : {std::pair{"libjemalloc.so.2", "mallocx"},
                                           {"libmimalloc.so.2", "mi_zalloc"},
                                           {"libtcmalloc_minimal.so.4", "tc_malloc"}}) {
    const words options{"-DMORE=" + std::string{extension}, "-Wl,--no-as-needed",
                        "-l:" + std::string{library}};
    const std::string plain = build("plain", R"(#include <dlfcn.h>
      int main(int count, char** words) {
        free(kept = reallocarray(kept = malloc(9), 2, 50));
        delete static_cast<int*>(kept = new int);
        if (count > 1) kept = dlsym(RTLD_DEFAULT, words[1]);
        return (kept = reallocarray(nullptr, 50, 1 << 20)) != nullptr;
      })",
                                    options);
    const words capped{HARDCAP, "run", "--cap", "8M", "--"};
    BOOST_TEST(ends_with_status(run(capped + words{plain}), 0, "1 refusal"));
    BOOST_TEST(ends_with_status(run(capped + words{plain, extension}), 125, "looks up"));
    const std::string beyond =
        build("beyond", "extern \"C\" void* MORE(size_t, int); int main() { free(MORE(9, 0)); }",
              options + words{"-g"});
    const std::string cause = "uses " + std::string{extension} + " of " + library;
    BOOST_TEST(ends_with_status(run(capped + words{beyond}), 125, cause));
    BOOST_TEST(ends_with_status(check_in("main", {beyond}), 125, cause));
  }
}

BOOST_AUTO_TEST_SUITE_END()
