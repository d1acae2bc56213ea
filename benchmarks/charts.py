"""The SVG charts of the performance page."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from plan import LABELS, PERCENTILES

OURS, THEIRS = "#1f66b3", "#9aa3ad"
matplotlib.rcParams.update({
    "svg.fonttype": "none", "svg.hashsalt": "hardcap", "font.size": 9,
    "axes.spines.top": False, "axes.spines.right": False,
})


def colour(subject: str) -> str:
    return OURS if LABELS[subject].startswith("hardcap") else THEIRS


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def draw_times(path: Path, panels: dict[str, dict[str, float]]) -> None:
    """One panel for each pattern, with a bar for each subject."""
    subjects = list(next(iter(panels.values())))
    figure = Figure(figsize=(10, 0.28 * len(subjects) + 1), layout="constrained")
    for axes, (pattern, times) in zip(figure.subplots(1, len(panels), sharey=True), panels.items()):
        bars = axes.barh([LABELS[name] for name in times], list(times.values()),
                         color=[colour(name) for name in times])
        axes.bar_label(bars, fmt="%.1f", padding=2)
        axes.set(title=pattern, xlabel="ns, lower is better", ylim=(len(subjects) - 0.4, -0.6))
        axes.margins(x=0.25)
    save(figure, path)


def draw_curves(path: Path, panels: dict[str, dict[str, dict[int, float]]]) -> None:
    """One panel for each title, with a line for each subject's time against the number of threads."""
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, len(panels)), panels.items()):
        for subject, times in curves.items():
            is_ours = colour(subject) == OURS and "mutex" not in subject
            axes.loglog(list(times), list(times.values()), "o-" if is_ours else "x--", markersize=4,
                        label=LABELS[subject])
            axes.set_xticks(list(times), [str(count) for count in times])
        axes.set(title=title, xlabel="busy threads", ylabel="ns for one step, lower is better")
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_yticks([], minor=True)
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncol=2, frameon=False)
    save(figure, path)


def draw_latency(path: Path, panels: dict[str, dict[str, list[float]]]) -> None:
    """One panel for each workload, with a row of percentiles for each subject."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharex=True, sharey=True)
    for axes, (workload, rows) in zip(all_axes, panels.items()):
        names = [LABELS[name] for name in rows]
        colours = [colour(name) for name in rows]
        columns = list(zip(*rows.values()))
        axes.hlines(names, columns[0], columns[-1], colors=colours, linewidth=1)
        for values, marker, label in zip(columns, "osD|", PERCENTILES):
            axes.scatter(values, names, c=colours, marker=marker, s=70 if marker == "|" else 24,
                         label=label)
        axes.set(title=workload, xscale="log", xlabel="ns for one call, lower is better",
                 ylim=(len(rows) - 0.4, -0.6))
        axes.grid(axis="x", alpha=0.3)
    all_axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    save(figure, path)
