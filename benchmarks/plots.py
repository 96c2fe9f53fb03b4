"""The pictures: loss against cost, and each method's loss on each problem."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .store import select
from .tables import Rows, best_median, excess, grouped

# From Okabe and Ito's palette for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#E69F00", "#009E73", "#CC79A7", "#777777")


def points(rows: Rows, methods: Sequence[str]) -> dict[float, float]:
    """By cost, the median over problems of the best of these methods, in per cent above "best".

    A cost is left out unless every problem has a result, so that all lines cover the same ones.
    """
    best = {name: select(rows, problem=name)[0]["best"] for (name,) in grouped(rows, "problem")}
    found = {
        cost: 100 * (np.median([best_median(rows, p, methods, cost) / best[p] for p in best]) - 1)
        for (cost,) in sorted(grouped(rows, "budget"))
    }
    return {cost: loss for cost, loss in found.items() if not np.isnan(loss)}


def cost_picture(rows: Rows, lines: Mapping[str, Sequence[str]], label: str, path: Path) -> None:
    """Draw a line for each group of methods. The first is ours."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    title = f"Median over {len(grouped(rows, 'problem'))} problems; lower is better"
    ax = figure.add_subplot(title=title, xlabel="Cost of the search, in full runs", ylabel=label)
    ax.axhline(0, color="black", linewidth=0.6)
    for (name, methods), colour in zip(lines.items(), COLOURS, strict=False):
        found, width = points(rows, methods), 2.8 if colour == COLOURS[0] else 1.4
        ax.plot(list(found), list(found.values()), "o-", color=colour, lw=width, ms=4, label=name)
    ax.set_xticks([cost for (cost,) in grouped(rows, "budget")])
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=120)


def dot_picture(rows: Rows, lines: Mapping[str, tuple], title: str, path: Path) -> None:
    """A line for each method and budget, with a dot for each problem and a bar at their median."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1.2 + 0.38 * len(lines)), layout="constrained")
    ax = figure.add_subplot(xlabel="Loss, % above the best peak's (a dot for each model)")
    for place, (method, budget) in enumerate(lines.values()):
        found = grouped(select(rows, method=method, budget=budget), "problem").values()
        if losses := [min(np.median(excess(own)), 1000) for own in found]:
            colour = COLOURS[0 if method.startswith("ours") else -1]
            ax.plot(losses, [place] * len(losses), "o", color=colour, alpha=0.5, mew=0)
            ax.plot(np.median(losses), place, "|", color="black", ms=16, mew=2)
    ax.set_xscale("symlog", linthresh=1)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(range(len(lines)), list(lines))
    ax.set(xlim=(-0.1, None), ylim=(len(lines) - 0.5, -0.5))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    figure.suptitle(title)
    figure.savefig(path, dpi=120)
