"""Builds random programs whose truth is known, and holds `hardcap check --in` to it.

Each program has many cases, and runs the one that its argument names. In a case, `caller` calls
`step`, which calls a helper. The helper may allocate beneath `step`, and always does outside it.

    truth        right   may be, if the build hides the answer   wrong
    allocates    1       125                                     0, or a wrong count
    clean        0       125                                     1
    never runs   125                                             0, 1

A case also checks its own arguments and results, so it fails if the tool disturbs it.
"""

import argparse
import collections
import concurrent.futures
import dataclasses
import random
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

CALLS = 7
RIGHT = {"allocates": 1, "clean": 0, "never runs": 125}

# In all of these, @ becomes the number of the case.
# How `step` is defined, how `caller` reaches it, and its name.
FORMS = {
    "function": ("INLINING void step@(PARAMETERS) { BODY }", "step@(ARGUMENTS)", "step@"),
    "static": ("INLINING static void step@(PARAMETERS) { BODY }", "step@(ARGUMENTS)", "step@"),
    "member": ("struct Loop@ { void step(PARAMETERS) const; };\n"
               "INLINING void Loop@::step(PARAMETERS) const { BODY }\nLoop@ loop@;",
               "loop@.step(ARGUMENTS)", "Loop@::step"),
    "local class": ("namespace { struct Loop@ { INLINING void step(PARAMETERS) { BODY } } loop@; }",
                    "loop@.step(ARGUMENTS)", "Loop@::step"),
    "operator": ("namespace { struct Loop@ { INLINING void operator()(PARAMETERS) { BODY } } loop@; }",
                 "loop@(ARGUMENTS)", "Loop@::operator()"),
    "template": ("template <class T> struct Loop@ { INLINING void step(PARAMETERS) { BODY } };\n"
                 "Loop@<float> loop@;", "loop@.step(ARGUMENTS)", "Loop@::step"),
    "local template": ("template <class T, long N> INLINING static void step@(PARAMETERS) { BODY }",
                       "step@<unsigned long, 3>(ARGUMENTS)", "step@<unsigned long, 3>"),
    "virtual": ("struct Node@ { virtual void step(PARAMETERS) = 0; };\n"
                "struct Loop@ : Sink, Node@ { void step(PARAMETERS) override { BODY } } loop@;\n"
                "Node@* volatile node@ = &loop@;", "node@->step(ARGUMENTS)", "Loop@::step"),
    "callback": ("static void step@(PARAMETERS) { BODY }\nvoid (*volatile callback@)(PARAMETERS) = step@;",
                 "callback@(ARGUMENTS)", "step@"),
    "coroutine": ("INLINING static Task step@(PARAMETERS) { co_await std::suspend_always{}; BODY }",
                  "step@(ARGUMENTS).finish()", "step@"),
}
# As they are defined and passed, and as a user may write them in a pattern.
PARAMETERS = [
    ("int n", "n", "(int)"),
    ("const int n, const Log&, size_t", "n, journal, 5", "(int, const Log &, unsigned long)"),
    ("int n, char const* const*, void (*)(short)", "n, nullptr, nullptr",
     "(int,const char *const *,void(*)(short int))"),
]
HELPERS = {
    "none": "if (n > 0) kept = malloc(n + @);",
    "new": "if (n > 0) kept = new char[n + @];",
    "same file": "near(n);",
    "other file": "journal.add(n);",
    "library": "in_library(n);",
    "pointer": "add_through(n);",
    "virtual": "sink->add(n);",
    "conditional": "if (n != -@) journal.add(n);",
    "floating point": "add_all(1.5, n, 2.5, 3.5);",
    "variadic": "add_rest(n, 1.5, 2.5);",
    "switch": "switch (choice) { case 0: ticks = 1; break; case 1: journal.add(n); break;"
              " case 2: near(n); break; case 3: kept = &journal; break; case 4: choice = 9; break;"
              " case 5: sink->add(1); break; }",
    "long chain": "bounce(n, depth);",
    "exception": "add_and_throw(n);",
    "longjmp": "add_and_jump(n);",
}
CALLERS = {
    "plain": "CALL; ticks = 5;",
    "tail": "CALL;",
    "guarded": "for (int i = 0; i < one; ++i) if (i + one == 1) CALL;",
    "allocates after": "CALL; journal.add(9);",
    "allocates before": "for (int i = 0;; ++i) {\njournal.add(9);\nif (i == one) return;\nCALL;\n}",
    # The compiler may make one call do for both, which hides the answer.
    "twin": "if (one != 1) {\nticks = 3; HELPER\n} else {\nCALL;\n}",
    "later twin": "if (one == 1) {\nCALL;\n} else {\nticks = 3; HELPER\n}",
}
CONTEXTS = ["directly"] * 3 + ["on_deaf_thread", "on_fiber", "in_handler"]
DEBUG = {"full": "-g", "version 4": "-gdwarf-4 -gz", "split": "-g -gsplit-dwarf",
         "split, lost": "-g -gsplit-dwarf", "lines only": "-g1", "symbols only": "", "stripped": "-s"}
USABLE_DEBUG = ["full", "version 4", "split"]


@dataclasses.dataclass
class Case:
    number: int
    truth: str
    form: str
    parameters: int
    with_parameters: bool
    helper: str
    may_inline: bool
    ends_in_call: bool
    caller: str
    context: str

    @staticmethod
    def drawn(number, dice):
        case = Case(number, dice.choices(list(RIGHT), [6, 3, 1])[0], dice.choice(list(FORMS)),
                    dice.randrange(len(PARAMETERS)), dice.random() < 0.4, dice.choice(list(HELPERS)),
                    dice.random() < 0.5, dice.random() < 0.7,
                    dice.choices(list(CALLERS), [3, 3, 2, 2, 2, 1, 1])[0], dice.choice(CONTEXTS))
        if case.helper in ("exception", "longjmp") and case.form == "coroutine":
            case.helper = "pointer"
        return case

    def pattern(self):
        name = FORMS[self.form][2].replace("@", f"{self.number:03}")
        return name + PARAMETERS[self.parameters][2] * self.with_parameters

    def source(self):
        definition, call, _ = FORMS[self.form]
        parameters, arguments, _ = PARAMETERS[self.parameters]
        helper = HELPERS[self.helper]
        caller = CALLERS[self.caller].replace("CALL", call)
        if self.truth == "never runs" and "twin" in self.caller:
            caller = caller.replace("= 1)", "= 2)")
        text = f"{definition}\nAPART void caller@(int n) {{ {caller} }}\n"
        body = f"ticks = ticks + @; {helper}" + " ticks = 0;" * (not self.ends_in_call)
        for word, meaning in {"BODY": body, "HELPER": helper, "PARAMETERS": parameters,
                              "ARGUMENTS": arguments, "INLINING": "" if self.may_inline else "APART"}.items():
            text = text.replace(word, meaning)
        return re.sub(r"(\w)@", rf"\g<1>{self.number:03}", text).replace("@", str(self.number + 1))

    def entry(self):
        size = 8 * (self.truth != "clean")
        calls = CALLS * (self.truth != "never runs" or "twin" in self.caller)
        return f"{{caller{self.number:03}, {self.context}, {size}, {calls}}}"

    def judge(self, build, status, strays):
        if status == 125 and self.truth != "never runs":
            is_hidden = build.debug not in USABLE_DEBUG or ("twin" in self.caller and self.may_inline)
            return "right" if is_hidden else "undecided"
        if status != RIGHT[self.truth]:
            return {0: "wrong pass", 1: "wrong alarm"}.get(status, f"status {status}")
        # An exception is an allocation too.
        wanted = CALLS * (1 + (self.helper == "exception"))
        return "right" if status != 1 or strays == wanted else "wrong count"


@dataclasses.dataclass
class Build:
    compiler: str
    options: str
    debug: str

    @staticmethod
    def drawn(number, dice, target):
        is_gcc = number % 2 == 0
        debug = dice.choices(list(DEBUG), [9, 2, 2, 1, 1, 1, 1])[0]
        levels = ["-O0", "-O1", "-O2", "-O2", "-O2", "-Os", "-Os"] + ["-O3 -flto"] * ("split" not in debug)
        level = dice.choice(levels)
        hardening = "-mbranch-protection=standard" if target else "-fcf-protection"
        extras = ["-fno-plt", "-fno-pie -no-pie", hardening, "-ffunction-sections -Wl,--gc-sections"]
        options = [level, *(each for each in extras if dice.random() < 0.3)]
        if not is_gcc:
            options.append("-fuse-ld=lld-19")
        elif not target and "lto" not in level:
            options.append(dice.choice(["-fuse-ld=bfd", "-fuse-ld=gold", "-fuse-ld=mold"]))
        gcc, clang = (f"{target}-g++", f"clang++-19 --target={target}") if target else ("g++", "clang++-19")
        return Build(gcc if is_gcc else clang, " ".join(options), debug)

    def make(self, cases, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "cases.cpp").write_text(
            '#include "verdict_support.hpp"\n' + "".join(case.source() for case in cases) +
            f"const Case cases[] = {{{', '.join(case.entry() for case in cases)}}};\n"
            "int main(int, char** words) { run_case(cases[atoi(words[1])]); }\n")
        here = shlex.quote(str(Path(__file__).resolve().parent))
        build = f"{self.compiler} -std=c++20 -I{here} {self.options} {DEBUG[self.debug]}"
        support = f"{here}/verdict_support.cpp"
        steps = [f"{build.replace('-fno-pie -no-pie', '')} -shared -fPIC -DLIBRARY {support} -o libhelper.so",
                 f"{build} cases.cpp {support} ./libhelper.so -pthread -o app",
                 *["rm *.dwo"] * (self.debug == "split, lost")]
        subprocess.run(" && ".join(steps), shell=True, cwd=folder, check=True)
        # A script, so that it can run on a machine without Python.
        (folder / "check").write_text("".join(
            f'"$1" check --in {shlex.quote(case.pattern())} -- ./app {case.number} 2>&1; echo "status $?"\n'
            for case in cases))


def judge_output(build, cases, output):
    """Yields the result of each case, and what the tool said."""
    runs = re.findall(r"(.*?)^status (\d+)\r?$", output, re.DOTALL | re.MULTILINE)
    assert len(runs) == len(cases), output
    for case, (said, status) in zip(cases, runs):
        strays = re.search(r"check: (\d+) strays? at", said)
        result = case.judge(build, int(status), int(strays[1]) if strays else 0)
        yield "harmed" if "may not have done its work" in said else result, said


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("hardcap", help="the command")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--builds", type=int, default=6)
    parser.add_argument("--cases", type=int, default=40, help="in each build")
    parser.add_argument("--keep", type=Path, help="leave each program in DIR/NUMBER")
    parser.add_argument("--target", help="a triplet to compile for")
    parser.add_argument("--step", choices=["build", "judge"],
                        help="only build; or only judge each `output` that `sh check HARDCAP` has made")
    options = parser.parse_args()
    dice = random.Random(options.seed)
    programs = [(Build.drawn(number, dice, options.target),
                 [Case.drawn(each, dice) for each in range(options.cases)])
                for number in range(options.builds)]

    def results_of(number):
        (build, cases), folder = programs[number], root / str(number)
        if options.step != "judge":
            build.make(cases, folder)
        if options.step == "build":
            return []
        if options.step is None:
            script = f"sh check {shlex.quote(options.hardcap)} >output"
            subprocess.run(script, shell=True, cwd=folder, check=True)
        return list(judge_output(build, cases, (folder / "output").read_text()))

    tally = collections.Counter()
    with tempfile.TemporaryDirectory() as scratch, concurrent.futures.ThreadPoolExecutor(2) as pool:
        root = options.keep or Path(scratch)
        for number, results in enumerate(pool.map(results_of, range(len(programs)))):
            for case, (result, said) in zip(programs[number][1], results):
                tally[result] += 1
                if result != "right":
                    print(f"{result} in build {number}: {programs[number][0]}\n  {case}\n{said}")
    print(", ".join(f"{count} {result}" for result, count in tally.most_common()))
    total = sum(tally.values())
    return int(tally["right"] + tally["undecided"] < total or tally["undecided"] > total // 50)


if __name__ == "__main__":
    sys.exit(main())
