"""What `hardcap check` adds to the time of real programs, beside heaptrack."""

from pathlib import Path

import measure
import programs

STRAYS = 1
NO_VERDICT = 125


def table(hardcap: Path, inputs: Path, rounds: int) -> list[list[str]]:
    check = [str(hardcap.resolve()), "check"]
    # Each way to run, and the status that it must end with.
    ways: dict[str, tuple[list[str], int]] = {
        "plain": ([], 0),
        "before `--after`": ([*check, "--after", "1h", "--"], NO_VERDICT),
        "`--thread`, no match": ([*check, "--thread", "audio", "--"], NO_VERDICT),
        "`--in`, no stray": ([*check, "--in", "abort", "--"], NO_VERDICT),
        "`--in`, all strays": ([*check, "--in", "__libc_start_main", "--"], STRAYS),
        "heaptrack": (["heaptrack", "-o", "heaptrack"], 0),
    }
    rows = [["program", "plain, ms", *list(ways)[1:]]]
    for program in programs.PROGRAMS:
        runs = [[programs.seconds(program, wrapper, inputs, status) for wrapper, status in ways.values()]
                for _ in range(rounds)]
        plain, *others = map(measure.lower_quartile, zip(*runs))
        rows.append([program.name, f"{plain * 1000:.0f}", *(f"{time / plain:.2f}" for time in others)])
    return rows
