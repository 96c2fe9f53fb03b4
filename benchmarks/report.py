"""Writes the tables and plots of the full-length suite beside its results."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from . import plots
from .results import Run
from .tables import sections

_PAGE = """\
# The full-length suite

Written by `python -m benchmarks report`. Medians over seeds.
"Best peer" is the best of every other method at that number of trials.

{overview}

{targets}

![Regret against trials on the exact problems](benchmark-exact.png)

![Test loss against trials on the networks](benchmark-networks.png)

## Every method on every problem

Each cell is the median, then its interval.

{details}
"""


def write(runs: Sequence[Run], directory: Path) -> None:
    (directory / "README.md").write_text(_PAGE.format(**sections(runs)), encoding="utf-8")
    plots.write(runs, directory)
