"""Counts the instructions of single calls with callgrind. The counts do not depend on timing.

Usage: instructions.py PROGRAMS. Fails if the worst call grows more than threefold with N,
or if that of a thread_safe pool reaches 600 on x86-64.
"""

import platform
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

MOST_GROWTH = 3
POOL_LIMIT = 600

# Policy, N or cap, state and operation.
Counts = dict[tuple[str, int, str, str], int]


def count(programs: Path) -> Counts:
    """The worst call of each kind."""
    with tempfile.TemporaryDirectory() as directory:
        dump = Path(directory) / "dump"
        subprocess.run(
            ["valgrind", "--quiet", "--tool=callgrind", "--collect-atstart=no",
             "--combine-dumps=yes", f"--callgrind-out-file={dump}", str(programs / "worst_case")],
            check=True,
        )
        lines = dump.read_text(encoding="utf-8").splitlines()
    worst: Counts = defaultdict(int)
    label: list[str] = []
    for line in lines:
        if line.startswith("desc: Trigger:"):
            label = line.rpartition(": ")[2].split("|")
        elif line.startswith("totals:") and len(label) == 4:
            key = (label[0], int(label[1]), label[2], label[3])
            worst[key] = max(worst[key], int(line.split()[1]))
    return dict(worst)


def growth(counts: Counts) -> dict[str, float]:
    """For each policy, the worst call at the large N over the worst at the small one."""

    def worst(policy: str, size: int) -> int:
        return max(value for key, value in counts.items() if key[:2] == (policy, size))

    sizes = {policy: [key[1] for key in counts if key[0] == policy] for policy, *_ in counts}
    return {policy: worst(policy, max(own)) / worst(policy, min(own)) for policy, own in sizes.items()}


if __name__ == "__main__":
    measured = count(Path(sys.argv[1]))
    ratios = growth(measured)
    for name, ratio in ratios.items():
        print(f"{name}: the worst call at the large size takes {ratio:.2f}x the instructions of the small")
    longest = max(value for key, value in measured.items() if key[0] == "thread_safe")
    print(f"thread_safe: the worst call takes {longest} instructions")
    is_short = longest < POOL_LIMIT or platform.machine() != "x86_64"
    sys.exit(0 if is_short and max(ratios.values()) <= MOST_GROWTH else 1)
