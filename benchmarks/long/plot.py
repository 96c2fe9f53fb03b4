"""One picture of loss against cost over all the long problems: python -m benchmarks.long.plot"""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ..plots import COLOURS
from ..results import DIRECTORY, Run, load_with_recorded
from .measure import COSTS, REFERENCE_COST
from .tables import best_peer, medians, present

PICTURE = Path(__file__).parents[2] / "docs" / "img" / "benchmark-cost.png"
# On each problem and at each cost, a peer's line takes the best of its variants.
LINES = {
    "ours": ("bfo-tune with a budget", COLOURS["auto"], "-"),
    "gp-full": ("GPSampler, full runs", COLOURS["gp"], "-"),
    "gp-quarter": ("GPSampler, quarter runs", COLOURS["gp"], "--"),
    "hyperband": ("TPE with Hyperband", COLOURS["tpe"], "-"),
    "smac": ("SMAC, multi-fidelity", COLOURS["paper"], "-"),
}


def excess(runs: Sequence[Run], line: str) -> dict[int, float]:
    """By cost, the median over problems of the loss in per cent above the best peer's at 20.

    A cost is left out unless every problem has a result, so that all lines cover the same ones.
    """
    problems, points = present(runs), {}
    for cost in (*COSTS, REFERENCE_COST):
        ratios = []
        for problem in problems:
            found, reference = (
                medians(runs, problem, cost),
                best_peer(runs, problem, REFERENCE_COST),
            )
            own = [m for m in found if m == line or (line != "ours" and m.startswith(line))]
            if own and reference:
                ratios.append(min(found[m] for m in own) / reference[0])
        if ratios and len(ratios) == len(problems):
            points[cost] = 100 * (statistics.median(ratios) - 1)
    return points


def draw(runs: Sequence[Run], path: Path) -> None:
    """Write the picture to `path`."""
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    ax = figure.add_subplot(xscale="log")
    ax.axhline(0, color="black", linewidth=0.6)
    for line, (label, colour, dashes) in LINES.items():
        if points := excess(runs, line):
            style = {
                "color": colour,
                "linestyle": dashes,
                "linewidth": 2.8 if line == "ours" else 1.4,
            }
            ax.plot(
                list(points), list(points.values()), marker="o", markersize=4, label=label, **style
            )
    costs = [*COSTS, REFERENCE_COST]
    ax.set_xticks(costs, map(str, costs))
    ax.set_xticks([], minor=True)
    ax.set_title(f"Median over {len(present(runs))} problems; lower is better")
    ax.set_xlabel("Cost of the search, in full training runs")
    ax.set_ylabel(f"Test loss, % above GPSampler's\nafter {REFERENCE_COST} full runs")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=DIRECTORY / "long")
    parser.add_argument("--output", type=Path, default=PICTURE)
    options = parser.parse_args()
    draw(load_with_recorded(options.results, DIRECTORY / "long"), options.output)
