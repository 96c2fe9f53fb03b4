"""Median score against trials. Colour tells the search and the dashes tell the schedule family."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .problems import PROBLEMS, ExactProblem
from .results import BUDGETS, Run
from .tables import OURS, REGRET_TARGET, figures, summaries, summarise

# From Okabe and Ito's palette for colour-blind readers.
COLOURS = {
    "auto": "#0072B2",
    "gp": "#D55E00",
    "tpe": "#009E73",
    "paper": "#CC79A7",
    "pbt": "#E69F00",
    "random": "#777777",
}
DASHES = {"cosine": ":", "linear": "--", "power": "-.", "coefficients": "-"}


def _is_exact(problem: str) -> bool:
    return isinstance(PROBLEMS[problem], ExactProblem)


def _line(ax: Axes, runs: Sequence[Run], problem: str, method: str) -> None:
    counts = range(1, BUDGETS[-1] + 1) if _is_exact(problem) else BUDGETS
    values = {n: figures(runs, problem, method, n) for n in counts}
    points = {n: summarise(method, v) for n, v in values.items() if len(v)}
    search, _, family = method.partition("-")
    colour = COLOURS.get(search, "black")
    # A diverged median runs off the top instead of leaving a gap.
    median, low, high = np.minimum([s[1:4] for s in points.values()], 1e6).T
    ax.plot(
        list(points),
        median,
        color=colour,
        linestyle=DASHES.get(family, "-"),
        linewidth=2.4 if method == OURS else 1.2,
        marker="" if _is_exact(problem) else "o",
        markersize=3,
        label=method,
        zorder=3 if method == OURS else 2,
    )
    if method == OURS:
        ax.fill_between(list(points), low, high, color=colour, alpha=0.13, linewidth=0)


def _panel(ax: Axes, runs: Sequence[Run], problem: str) -> None:
    by_budget = [summaries(runs, problem, n) for n in BUDGETS]
    last = {method: s for found in by_budget for method, s in found.items()}
    for method in last:
        _line(ax, runs, problem, method)
    medians = [s.median for found in by_budget for s in found.values() if math.isfinite(s.median)]
    if _is_exact(problem):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.axhline(REGRET_TARGET, color="black", linewidth=0.5)
        ax.set(ylabel="Loss above the optimum, %", ylim=(max(min([1, *medians]) / 2, 0.01), 300))
    elif medians:
        # Scaled to the bulk of the methods, so that one far behind does not flatten the rest.
        low, span = min(medians), max(float(np.quantile(medians, 0.8)) - min(medians), 1e-3)
        ax.set(ylabel="Test loss", ylim=(low - 0.2 * span, low + 1.8 * span))
    title = problem + (" (held out)" if PROBLEMS[problem].held_out else "")
    ax.set(title=title, xlabel="Trials", xticks=BUDGETS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)


def _figure(runs: Sequence[Run], problems: list[str], path: Path) -> None:
    if not problems:
        return
    columns = min(len(problems), 2 if len(problems) == 4 else 3)
    rows = math.ceil(len(problems) / columns)
    figure = Figure(figsize=(11, 0.7 + 3.4 * rows), layout="constrained")
    legend = {}
    for place, problem in enumerate(problems, 1):
        ax = figure.add_subplot(rows, columns, place)
        _panel(ax, runs, problem)
        legend.update({line.get_label(): line for line in ax.get_legend_handles_labels()[0]})
    figure.legend(handles=list(legend.values()), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)


def write(runs: Sequence[Run], directory: Path) -> None:
    directory.mkdir(exist_ok=True)
    present = [name for name in PROBLEMS if any(run.problem == name for run in runs)]
    exact = [name for name in present if _is_exact(name)]
    _figure(runs, exact, directory / "benchmark-exact.png")
    _figure(runs, [p for p in present if p not in exact], directory / "benchmark-networks.png")
