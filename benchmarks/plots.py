"""The picture of each method's loss on each problem."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .store import select
from .tables import Rows, excess, grouped

# These are from Okabe and Ito's palette for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#E69F00", "#009E73", "#CC79A7", "#777777")
LARGEST_EXCESS = 1000  # A larger excess, in per cent, is drawn here.


def dot_picture(rows: Rows, lines: Mapping[str, tuple[str, float]], title: str, path: Path) -> None:
    """Give each method and budget a line, with a dot for each problem and a bar at the median."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1.2 + 0.38 * len(lines)), layout="constrained")
    axes = figure.add_subplot(xlabel="Loss, % above the best peak's (a dot for each model)")
    for place, (method, budget) in enumerate(lines.values()):
        problems = grouped(select(rows, method=method, budget=budget), "problem")
        losses = [min(np.median(excess(own)), LARGEST_EXCESS) for own in problems.values()]
        if losses:
            colour = COLOURS[0] if method.startswith("ours") else COLOURS[-1]
            axes.plot(losses, [place] * len(losses), "o", color=colour, alpha=0.5, mew=0)
            axes.plot(np.median(losses), place, "|", color="black", ms=16, mew=2)
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(lines)), list(lines))
    axes.set(xlim=(-0.1, None), ylim=(len(lines) - 0.5, -0.5))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    figure.suptitle(title)
    figure.savefig(path, dpi=120)
