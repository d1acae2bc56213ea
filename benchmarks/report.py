"""Measures everything, prints the ratios, and rewrites the results in the performance page."""

import argparse
import os
import platform
import re
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Iterator

import caps
import charts
import check_cost
import global_calls
import instructions
import measure
import programs as real_programs
import thread_counts
import whole_programs
from plan import LABELS, LATENCY_SUBJECTS, PARALLEL, PERCENTILES, SHARED, TABLES, TARGETS, Target, applies

MARKER = "<!-- benchmarks/run writes everything below. -->\n"
GENERAL_HEAPS = ("general", "good fit")

# By subject and pattern.
Times = dict[tuple[str, str], float]


def markdown(rows: list[list[str]], text_columns: int = 1) -> str:
    rule = ["---"] * text_columns + ["--:"] * (len(rows[0]) - text_columns)
    return "".join(f"| {' | '.join(row)} |\n" for row in [rows[0], rule, *rows[1:]])


def figure(value: float) -> str:
    return f"{value:.1f}" if value < 100 else f"{value:,.0f}"


def measure_times(programs: Path, rounds: int) -> Times:
    """Every round visits every cell, so that drift in the machine hits all subjects alike."""
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    cells = [(subject, pattern) for table in TABLES for pattern in table.patterns
             for subject in table.subjects if applies(subject, pattern)]
    for number in range(rounds):
        print(f"round {number + 1} of {rounds}", file=sys.stderr)
        for cell in cells:
            time = measure.nanoseconds(programs, *cell)
            if time is not None:
                samples[cell].append(time)
    # Two threads can also be lucky in where they run.
    return {cell: median(values) if cell[1] in PARALLEL else measure.lower_quartile(values)
            for cell, values in samples.items()}


def measure_latency(programs: Path, rounds: int) -> dict[str, dict[str, list[float]]]:
    panels: dict[str, dict[str, list[float]]] = {"growing": {}, "steady": {}}
    for workload, rows in panels.items():
        for subject in LATENCY_SUBJECTS:
            runs = [run for _ in range(rounds)
                    if (run := measure.percentiles(programs, subject, workload))]
            if runs:
                rows[subject] = [median(column) for column in zip(*runs)]
    return panels


def ratios(times: Times) -> Iterator[tuple[list[str], float, Target]]:
    for target in TARGETS:
        for pattern in target.patterns:
            if (target.peer, pattern) in times:
                yield ([LABELS[target.subject].removeprefix("hardcap "), LABELS[target.peer], pattern],
                       times[target.subject, pattern] / times[target.peer, pattern], target)


def ratio_table(times: Times) -> str:
    rows = [[*names, f"**{ratio:.2f}**" if round(ratio, 2) > 1 else f"{ratio:.2f}"]
            for names, ratio, _ in ratios(times)]
    return markdown([["subject", "against", "pattern", "time ratio"], *rows], text_columns=3)


def missed_targets(times: Times) -> str:
    """For whoever runs the benchmarks. They are no part of the manual."""
    rows = [[*names, f"{ratio:.2f}", f"{target.most:.2f}"]
            for names, ratio, target in ratios(times) if ratio > target.most]
    return markdown([["missed", "against", "pattern", "time ratio", "target"], *rows], text_columns=3)


def time_tables(times: Times) -> str:
    text = ""
    for table in TABLES:
        scale = 1e6 if table.unit == "ms" else 1
        rows = [[subject] + [figure(times[subject, pattern] / scale) if (subject, pattern) in times
                             else "" for pattern in table.patterns] for subject in table.subjects]
        rows = [[LABELS[row[0]], *row[1:]] for row in rows if any(row[1:])]
        text += f"### {table.title}\n\n{markdown([[table.unit, *table.patterns], *rows])}\n"
    return text


def latency_table(panels: dict[str, dict[str, list[float]]]) -> str:
    heading = ["ns"] + [f"{workload} {name}" for workload in panels for name in PERCENTILES]
    rows = [[LABELS[subject]] + [f"{value:,.0f}" for panel in panels.values() for value in panel[subject]]
            for subject in panels["steady"]]
    return markdown([heading, *rows])


def instruction_table(counts: instructions.Counts) -> str:
    text = ""
    for is_general in (False, True):
        own = {key: value for key, value in counts.items() if (key[0] in GENERAL_HEAPS) == is_general}
        columns = list(dict.fromkeys(key[:2] for key in own))
        rows = [["allocate / free"] + [f"{policy} 2^{size.bit_length() - 1}" for policy, size in columns]]
        for state in dict.fromkeys(key[2] for key in own):
            rows.append([state] + [
                " / ".join(str(own.get((*column, state, call), "-")) for call in ("allocate", "free"))
                for column in columns])
        text += f"{markdown(rows)}\n"
    growth = instructions.growth(counts)
    factors = ", ".join(f"{ratio:.2f}x for `{policy}`" for policy, ratio in growth.items())
    return f"{text}From the small size to the large, the worst call grows by {factors}.\n"


def machine(programs: Path) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    compiler = (programs / "compiler.txt").read_text(encoding="utf-8")
    return (f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, "
            f"{' '.join(platform.libc_ver())}, {compiler}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path)
    parser.add_argument("command", type=Path)
    parser.add_argument("page", type=Path)
    parser.add_argument("--rounds", type=int, default=9, choices=range(1, 100), metavar="N")
    options = parser.parse_args()
    introduction, marker, _ = options.page.read_text(encoding="utf-8").partition(MARKER)
    if not marker:
        raise SystemExit(f"{options.page} lacks the line: {MARKER}")

    times = measure_times(options.programs, options.rounds)
    latency = measure_latency(options.programs, options.rounds)
    direct_calls = global_calls.table(options.programs, options.rounds)
    curves = thread_counts.measure_all(options.programs, options.rounds)
    pattern_caps = caps.table(options.programs, options.command)
    counts = instructions.count(options.programs)
    inputs = options.programs / "inputs"
    real_programs.write_inputs(inputs)
    costs = check_cost.table(options.command, inputs, options.rounds)
    heap = (options.programs / "libcapped_malloc.so").resolve()
    program_times = whole_programs.time_table(heap, inputs, options.rounds)
    program_sizes = whole_programs.memory_table(heap, options.command.resolve(), inputs)

    charts.draw_times(options.page.with_name("throughput.svg"), {
        pattern: {name: times[name, pattern] for name in SHARED if (name, pattern) in times}
        for pattern in ("pair", "batch", "churn 60k", "2 threads")})
    charts.draw_latency(options.page.with_name("latency.svg"), latency)
    charts.draw_curves(options.page.with_name("threads.svg"), curves)
    results = (
        f"\n## Results\n\nMeasured on {machine(options.programs)}. "
        f"Of {options.rounds} rounds, times on one thread are the lower quartile, and all "
        "others the median.\n\n"
        f"### As malloc and new\n\nhardcap's time, divided by the other's:\n\n"
        f"{markdown(direct_calls, 3)}\n"
        f"### Many threads\n\n![Time against threads](threads.svg)\n\n"
        f"{markdown(thread_counts.rows(curves))}\n"
        f"### Caps for hard patterns\n\nDivided by the peak live bytes:\n\n{markdown(pattern_caps)}\n"
        f"### Whole programs\n\nThe general heap's time, divided by the other's:\n\n"
        f"{markdown(program_times)}\nMemory, divided by the peak live bytes:\n\n{markdown(program_sizes)}\n"
        f"### Ratios\n\nThe subject's time, divided by the other's. Where it loses, the ratio is bold.\n\n"
        f"{ratio_table(times)}\n"
        f"![Time for one allocation and free](throughput.svg)\n\n{time_tables(times)}"
        f"### Latency\n\n![Latency percentiles](latency.svg)\n\n{latency_table(latency)}\n"
        f"### Instructions in the worst case\n\n{instruction_table(counts)}\n"
        f"### The cost of hardcap check\n\nTimes are divided by the plain run's.\n\n{markdown(costs)}")
    options.page.write_text(introduction + MARKER + results, encoding="utf-8")
    print(results)
    print(missed_targets(times))


if __name__ == "__main__":
    main()
