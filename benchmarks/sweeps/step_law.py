"""The published runs of Step Law's language models (Li et al., arXiv 2503.04715).

They follow a cosine after 2,000 steps of warm-up.
"""

import csv
import io
import math
from typing import NamedTuple

from .. import files

HOME = (
    "https://raw.githubusercontent.com/step-law/steplaw/"
    "32a8f4cc50247695fb56cc6c9117abdf67c97763/data"
)
UNTRAINED = math.log(65536)  # This is the loss of a uniform guess over the vocabulary.
NOISE = 0.001  # No run is repeated, so this deviation of the log loss is assumed.
BLOWN_UP = 1.25  # A run has blown up if its loss is over this many times the best of its cell.
WARMUP = 0.03  # A replayed search warms up for this share of a run.


class Run(NamedTuple):
    """The size is in millions of the parameters that a token uses, and the batch in sequences."""

    size: int
    tokens: int
    batch: int
    peak: float
    loss: float


def _parse(row: dict[str, str]) -> Run:
    # The source rounds its powers of the square root of 2 in two ways.
    half_doublings = round(2 * math.log2(float(row["lr"])))
    return Run(
        size=round(int(row.get("Na", row["N"])) / 1e6),
        tokens=round(int(row["D"]), -8),
        batch=int(row["bs"]),
        peak=2 ** (half_doublings / 2),
        loss=float(row["smooth loss"] or "nan"),
    )


def runs(source: str) -> list[Run]:
    """The runs of the "dense" models, or of the mixtures of experts, "moe"."""
    text = files.read(HOME, f"{source}_lr_bs_loss.csv")
    return [_parse(row) for row in csv.DictReader(io.StringIO(text))]
