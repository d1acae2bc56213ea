"""Runs the benchmark programs. Each measurement has a process of its own."""

import ctypes.util
import functools
import json
import os
import subprocess
from pathlib import Path
from typing import Optional, Sequence

from plan import MALLOCS

STATUS_UNAVAILABLE = 3
FLAGS = ["--benchmark_format=json", "--benchmark_min_time=0.1"]


@functools.cache
def malloc_library(subject: str) -> Optional[str]:
    return ctypes.util.find_library(MALLOCS[subject])


def run(program: Path, subject: str, arguments: list[str]) -> Optional[str]:
    """The program's output, or None if the subject is not installed."""
    if subject not in MALLOCS:
        return run_preloading("", [str(program), *([subject] if subject else []), *arguments])
    library = malloc_library(subject)
    return library and run_preloading(library, [str(program), f"malloc:{library}", *arguments])


def run_preloading(library: str, command: list[str]) -> Optional[str]:
    environment = {**os.environ, "LD_PRELOAD": library}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if result.returncode == STATUS_UNAVAILABLE:
        return None
    if result.returncode != 0:
        raise SystemExit(f"{' '.join(command)} ended with {result.returncode}:\n{result.stderr}")
    return result.stdout


def nanoseconds(programs: Path, subject: str, pattern: str) -> Optional[float]:
    """The time of one step, as each thread or process sees it."""
    if pattern != "json":
        output = run(programs / "throughput", subject, [pattern, *FLAGS])
    elif subject in MALLOCS:
        output = run(programs / "json_malloc", subject, FLAGS)
    else:
        output = run(programs / f"json_{subject}", "", FLAGS)
    return None if output is None else time_in(output)


def time_in(output: str) -> float:
    result = json.loads(output)["benchmarks"][0]
    if "other_steps" in result:
        share = result["iterations"] / (result["iterations"] + result["other_steps"])
        return float(2 * share * result["real_time"])
    return float(result["threads"] * result["real_time"])


def percentiles(programs: Path, subject: str, workload: str) -> Optional[list[float]]:
    output = run(programs / "latency", subject, [workload])
    return None if output is None else [float(word) for word in output.split()]


def lower_quartile(times: Sequence[float]) -> float:
    """Other load only adds time to one thread, so this is steadier than the median."""
    return sorted(times)[len(times) // 4]
