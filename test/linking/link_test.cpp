// Links one program in many ways with each linker, and holds the results against the manual.
#include <csignal>

#include "support/scratch.hpp"
#include "support/test.hpp"

namespace {

constexpr int aborted = 128 + SIGABRT;

enum class home { program, archive, library, plug_in };

struct row {
  std::string title;
  home macro;
  // For the module that has the macro.
  words flags;
  std::string version_script{};
  // What the message must name if the heap is bypassed.
  std::string cure{};
  bool replaces_malloc = false;
  words program_flags{};
};

const std::string hides = "{ global: entry*; local: *; };";
const std::string exports_new = "{ global: entry*; _Zn[wa]*; _Zd[la]*; local: *; };";
const std::string exports_malloc =
    "{ global: entry*; _Zn[wa]*; _Zd[la]*; *alloc*; *memalign; free; local: *; };";

const std::vector<row> rows{
    {"no option", home::program, {}},
    {"`-static`", home::program, {"-static"}},
    {"`-static-pie`", home::program, {"-static-pie"}},
    {"`-static-libstdc++`", home::program, {"-static-libstdc++"}},
    {"`--gc-sections`, stripped", home::program, {"-Wl,--gc-sections", "-s"}},
    {"`--exclude-libs,ALL`", home::program, {"-Wl,--exclude-libs,ALL"}},
    {"a version script with `local: *`", home::program, {}, hides, "make _Zn[wa]*"},
    {"the same, with `-static-libstdc++`", home::program, {"-static-libstdc++"}, hides, "_Zn[wa]*"},
    {"a version script that exports `new`", home::program, {}, exports_new},
    {"a version script with a named node", home::program, {}, "V1 { global: *; };", "no name"},
    {"the macro in an archive", home::archive, {}},
    {"the same, with `--exclude-libs,ALL`",
     home::archive,
     {"-Wl,--exclude-libs,ALL"},
     "",
     "out of --exclude-libs"},
    {"the macro in a shared library", home::library, {}},
    {"the same, with `-Bsymbolic`", home::library, {"-Wl,-Bsymbolic"}},
    {"the same, in a `-no-pie` program", home::library, {}, "", "", false, {"-no-pie"}},
    {"the same, with `local: *`", home::library, {}, hides, "libheap.so does not export"},
    {"the macro in a plug-in", home::plug_in, {}, "", "Put it into the program"},
    {"the same, with `-Bsymbolic`", home::plug_in, {"-Wl,-Bsymbolic"}, "", "LD_PRELOAD"},
    {"`HARDCAP_GLOBAL_MALLOC`", home::program, {}, "", "", true},
    {"the same, with `-static`", home::program, {"-static"}, "", "", true},
    {"the same, with `-static-pie`", home::program, {"-static-pie"}, "", "", true},
    {"the same, exporting only `new`", home::program, {}, exports_new, "another malloc", true},
    {"the same, exporting malloc too", home::program, {}, exports_malloc, "", true},
};

struct linker : scratch {
  static bool is_static(const row& linked) {
    return !linked.flags.empty() &&
           (linked.flags[0] == "-static" || linked.flags[0] == "-static-pie");
  }

  // False if the linker cannot do it.
  bool link(const row& linked, const std::string& name) const {
    const words driver{COMPILER, "-fuse-ld=" + name};
    const std::string main = is_static(linked) ? STATIC_MAIN_OBJECT : MAIN_OBJECT;
    words heap{linked.replaces_malloc ? MALLOC_OBJECT : NEW_OBJECT};
    if (linked.macro == home::archive) {
      run({ARCHIVER, "rcs", path("heap.a"), heap[0]});
      heap = {"-Wl,-u,entry_lock", path("heap.a")};
    }
    heap = heap + linked.flags + words{LIBRARY, LINK_FLAGS};
    if (!linked.version_script.empty()) {
      heap.push_back("-Wl,--version-script=" + write("exports.map", linked.version_script));
    }
    if (linked.macro == home::program || linked.macro == home::archive) {
      return run(driver + words{main, "-o", program} + heap).status == 0;
    }
    const words linked_in =
        linked.macro == home::library ? words{"-Wl,--no-as-needed", library} : words{};
    return run(driver + words{"-shared", "-o", library} + heap).status == 0 &&
           run(driver + words{main, "-o", program} + linked.program_flags + linked_in).status == 0;
  }

  std::string result_of(const row& linked, const std::string& name) const {
    if (!link(linked, name)) return "does not link";
    const auto with_stray = [&](const char* module) {
      return run(words{program, module, STRAY_PLUG_IN} +
                 (linked.macro == home::plug_in ? words{library} : words{}));
    };
    const outcome clean = with_stray("none");
    if (clean.status != 0) {
      BOOST_TEST(ends_with_status(clean, aborted, "the global heap is bypassed"));
      BOOST_TEST((!linked.cure.empty() && contains(clean.err, linked.cure)), clean.err);
      return "reported";
    }
    BOOST_TEST(clean.err == "");
    for (const char* module : {"program", "runtime", "plug-in", "libc"}) {
      if (module == std::string{"plug-in"} && is_static(linked)) continue;
      if (module == std::string{"libc"} && !linked.replaces_malloc) continue;
      BOOST_TEST(ends_with_status(with_stray(module), aborted, "the resource is locked"));
    }
    return "holds";
  }

  std::string program = path("program");
  std::string library = path("libheap.so");
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(linking, linker)

BOOST_AUTO_TEST_CASE(the_lock_holds_or_reports_as_the_manual_says) {
  std::string table;
  for (const row& each : rows) {
    table += "| " + each.title + " |";
    for (const std::string name : {"bfd", "gold", "lld", "mold"}) {
      BOOST_TEST_CONTEXT(each.title << " with " << name) {
        table += " " + result_of(each, name) + " |";
      }
    }
    table += "\n";
  }
  BOOST_TEST(!!contains(read_file(MANUAL "/resources/linking.md"), table),
             "the manual should have:\n"
                 << table);
}

BOOST_AUTO_TEST_CASE(a_plug_in_finds_the_programs_state_whichever_linker_made_it) {
  for (const std::string name : {"bfd", "gold", "lld", "mold"}) {
    BOOST_REQUIRE(link(rows[0], name));
    BOOST_TEST(ends_with_status(run({program, "handler", HIDING_PLUG_IN}), 42), name);
  }
}

BOOST_AUTO_TEST_CASE(a_program_that_does_not_export_new_is_told_the_flag) {
  const words command{COMPILER, MAIN_OBJECT, NEW_OBJECT, LIBRARY, "-static-libstdc++",
                      "-o",     program};
  BOOST_REQUIRE(ends_with_status(run(command), 0));
  // The plug-in here is a C library, so only a later one would go round the heap.
  const outcome told = run({program, "none", "libm.so.6"});
  BOOST_TEST(ends_with_status(told, aborted, "a plug-in would call another new"));
  BOOST_TEST(contains(told.err, "-Wl,--export-dynamic"));
  BOOST_REQUIRE(run(command + words{"-Wl,--export-dynamic"}).status == 0);
  BOOST_TEST(ends_with_status(run({program, "plug-in", STRAY_PLUG_IN}), aborted, "is locked"));
}

BOOST_AUTO_TEST_CASE(a_library_that_comes_first_is_named) {
  BOOST_REQUIRE(link({"", home::library, {}}, "bfd"));
  BOOST_TEST(ends_with_status(run({program, "none", STRAY_PLUG_IN}, {"LD_PRELOAD=libstdc++.so.6"}),
                              aborted, "libstdc++.so.6 defines one and comes before libheap.so"));
}

BOOST_AUTO_TEST_CASE(valgrind_gets_one_warning) {
  BOOST_REQUIRE(link(rows[0], "bfd"));
  const words command{"--quiet", program, "program", STRAY_PLUG_IN};
  const outcome taken_over = run(words{"valgrind"} + command);
  BOOST_TEST(ends_with_status(taken_over, 0));
  BOOST_TEST(count_of("Valgrind has taken over new", taken_over.err) == 1U);
  BOOST_TEST(ends_with_status(
      run(words{"valgrind", "--soname-synonyms=somalloc=nouserintercepts"} + command), aborted,
      "the resource is locked"));
}

BOOST_AUTO_TEST_SUITE_END()
