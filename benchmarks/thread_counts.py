"""Time against the number of busy threads, for the general heap and for the default lock."""

from pathlib import Path
from statistics import median
from typing import Optional

import measure
from plan import LABELS

THREADS = [1, 2, 8, 32, 64, 150, 500]
# Each panel's steps, which all threads share, and its subjects.
PANELS: dict[str, tuple[int, list[str]]] = {
    "with thread caches": (20_000_000, ["general_malloc", "general", "glibc", "mimalloc"]),
    "behind one lock": (1_000_000, ["general_safe", "general_mutex", "buddy", "buddy_mutex", "shared_buddy"]),
}

# By panel, subject and threads.
Curves = dict[str, dict[str, dict[int, float]]]


def nanoseconds(programs: Path, subject: str, threads: int, steps: int) -> Optional[float]:
    arguments = [str(threads), str(steps)]
    if subject == "general_malloc":
        library = str((programs / "libmalloc_general.so").resolve())
        output = measure.run_preloading(library, [str(programs / "crowd"), f"malloc:{library}", *arguments])
    else:
        output = measure.run(programs / "crowd", subject, arguments)
    return float(output) if output else None


def measure_all(programs: Path, rounds: int) -> Curves:
    """A run is long, so there are a third of the rounds."""
    curves: Curves = {title: {} for title in PANELS}
    for title, (steps, subjects) in PANELS.items():
        for threads in THREADS:
            runs = [[nanoseconds(programs, subject, threads, steps) for subject in subjects]
                    for _ in range(-(-rounds // 3))]
            for subject, times in zip(subjects, zip(*runs)):
                if None not in times:
                    curves[title].setdefault(subject, {})[threads] = median(times)
    return curves


def rows(curves: Curves) -> list[list[str]]:
    return [["ns, by threads", *map(str, THREADS)],
            *([LABELS[subject], *(f"{time:.0f}" for time in times.values())]
              for panel in curves.values() for subject, times in panel.items())]
