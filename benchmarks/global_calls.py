"""The global heap by the routes that programs take: preloaded malloc, and `new` in an executable."""

from pathlib import Path

import measure

PATTERNS = ["one block", "batches of 1,500", "small mixed", "mixed"]
HEAPS = {"general": "general heap", "classes_cached": "thread_cached classes"}
PEERS = ["tcmalloc", "mimalloc", "glibc"]


def nanoseconds(programs: Path, subject: str, route: str, pattern: str) -> float:
    """A peer serves `new` from its preloaded library."""
    program, library = "global_calls", ""
    if subject in PEERS:
        library = measure.malloc_library(subject) or ""
    elif route == "malloc":
        library = str((programs / f"libmalloc_{subject}.so").resolve())
    else:
        program += f"_{subject}"
    output = measure.run_preloading(library, [
        str(programs / program), f"malloc:{library}" if route == "malloc" else route, pattern,
        *measure.FLAGS])
    if output is None:
        raise SystemExit(f"{library} does not serve malloc")
    return measure.time_in(output)


def table(programs: Path, rounds: int) -> list[list[str]]:
    peers = [name for name in PEERS if measure.malloc_library(name)]
    subjects = [*HEAPS, *peers]
    times: dict[tuple[str, str, str], float] = {}
    for route in ("malloc", "new"):
        for pattern in PATTERNS:
            # These differ by a nanosecond or less, so they get twice the rounds.
            runs = [[nanoseconds(programs, subject, route, pattern) for subject in subjects]
                    for _ in range(2 * rounds)]
            for subject, own in zip(subjects, zip(*runs)):
                times[subject, route, pattern] = measure.lower_quartile(own)
    return [["heap", "as", "against", *PATTERNS],
            *([name, route, peer,
               *(f"{times[heap, route, each] / times[peer, route, each]:.2f}" for each in PATTERNS)]
              for heap, name in HEAPS.items() for route in ("malloc", "new") for peer in peers)]
