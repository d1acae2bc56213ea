"""For the hard patterns of test/size: the smallest cap that works, and the one that is advised."""

import re
import subprocess
from pathlib import Path

from whole_programs import smallest_cap

PATTERNS = ["idle", "busy", "evict", "drift", "buffers", "aligned", "phases"]
POLICIES = ["thread_cached", "thread_safe"]
FIGURES = re.compile(r"([\d,]+) bytes were live.*needs about ([\d,]+) bytes, or ([\d,]+)", re.DOTALL)


def row(hardcap: Path, command: list[str]) -> list[str]:
    sized = subprocess.run([str(hardcap), "size", "--malloc", "--", *command], capture_output=True,
                           text=True, check=True)
    live, *advised = (int(figure.replace(",", "")) for figure in FIGURES.findall(sized.stderr)[0])
    cells = []
    for policy, advice in zip(POLICIES, advised):

        def works(cap: int) -> bool:
            capped = [str(hardcap), "run", "--cap", str(cap), "--policy", policy, "--", *command]
            return all(subprocess.run(capped, capture_output=True, check=False).returncode == 0
                       for _ in range(3))

        cells += [f"{smallest_cap(works, live, most=8) / live:.2f}",
                  f"{advice / live:.2f}{'' if works(advice) else ', fails'}"]
    return cells


def table(programs: Path, hardcap: Path) -> list[list[str]]:
    heading = [f"{policy}: {figure}" for policy in POLICIES for figure in ("smallest", "advised")]
    return [["pattern", *heading],
            *([name, *row(hardcap, [str(programs / "hard_patterns"), name])] for name in PATTERNS)]
