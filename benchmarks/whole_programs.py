"""Real programs on the general heap: the smallest cap that works, and their time beside other mallocs."""

import json
from pathlib import Path
from statistics import geometric_mean
from typing import Callable

import measure
import programs
from programs import PROGRAMS, Program

PEERS = ["tcmalloc", "mimalloc", "glibc"]


def preloading(library: object, *settings: str) -> list[str]:
    return [f"LD_PRELOAD={library}", *settings]


def smallest_cap(works: Callable[[int], bool], live: int, most: int = 3) -> int:
    """By bisection, to half a percent. `most` times the live bytes are taken to be enough."""
    too_small, enough = live, most * live
    while enough - too_small > live // 200:
        cap = (too_small + enough) // 2
        too_small, enough = (too_small, cap) if works(cap) else (cap, enough)
    return enough


def peak_live_bytes(program: Program, hardcap: Path, inputs: Path) -> int:
    programs.seconds(program, [str(hardcap), "size", "--malloc", "--save", "profile.json", "--"], inputs)
    return int(json.loads((inputs / "profile.json").read_text(encoding="utf-8"))["peak_bytes"])


def resident_bytes(program: Program, library: object, inputs: Path) -> int:
    result = programs.run(program, ["/usr/bin/time", "-f", "%M", "env", *preloading(library)], inputs)
    return 1024 * int(result.stderr.split()[-1])


def with_means(heading: list[str], rows: list[tuple[str, list[float]]]) -> list[list[str]]:
    """The second column is a figure of its own, and the others are ratios."""
    means = [geometric_mean(column) for column in zip(*(ratios for _, ratios in rows))]
    return [heading,
            *([each.name, own, *(f"{ratio:.2f}" for ratio in ratios)]
              for each, (own, ratios) in zip(PROGRAMS, rows)),
            ["geometric mean", "", *(f"{mean:.2f}" for mean in means)]]


def libraries(heap: Path) -> dict[str, object]:
    found = {name: measure.malloc_library(name) for name in PEERS}
    return {"hardcap": heap, **{name: library for name, library in found.items() if library}}


def memory_table(heap: Path, hardcap: Path, inputs: Path) -> list[list[str]]:
    rows = []
    for program in PROGRAMS:
        live = peak_live_bytes(program, hardcap, inputs)

        def works(cap: int) -> bool:
            return programs.run(program, preloading(heap, f"CAP={cap}"), inputs).returncode == 0

        sizes = [smallest_cap(works, live),
                 *(resident_bytes(program, library, inputs) for library in libraries(heap).values())]
        rows.append((f"{live / 1e6:.1f}", [size / live for size in sizes]))
    return with_means(["program", "peak live, MB", "smallest cap",
                       *(f"resident: {name}" for name in libraries(heap))], rows)


def time_table(heap: Path, inputs: Path, rounds: int) -> list[list[str]]:
    rows = []
    for program in PROGRAMS:
        runs = [[programs.seconds(program, preloading(library), inputs)
                 for library in libraries(heap).values()] for _ in range(rounds)]
        own, *others = map(measure.lower_quartile, zip(*runs))
        rows.append((f"{own * 1000:.0f}", [own / other for other in others]))
    return with_means(["program", "hardcap, ms", *(f"over {name}" for name in list(libraries(heap))[1:])],
                      rows)
