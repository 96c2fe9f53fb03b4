"""`method="auto"`: find the curve's height, then search everything by expected improvement."""

from bfo_tune.engine.strategies import (
    challenge,
    height,
    hypervolume,
    improvement,
    initial_design,
    probe,
    transfer,
)
from bfo_tune.engine.strategies.context import IMPROVEMENT, Stage

# The first stage that returns a point makes the trial.
STAGES: list[tuple[str, Stage]] = [
    ("transfer", transfer.first),
    ("challenge", challenge.after_overfitting),
    ("height bracket", transfer.bracket),
    ("challenge", challenge.with_baseline),
    ("initial design", initial_design.at_start),
    ("height search", height.propose),
    ("initial design", initial_design.while_flat),
    ("height bracket", transfer.refine),
    (IMPROVEMENT, hypervolume.propose),
    ("probe", probe.propose),
    (IMPROVEMENT, improvement.propose),
]
