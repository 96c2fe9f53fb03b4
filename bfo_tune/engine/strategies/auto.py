"""`method="auto"`: find the curve's peak, and search all else by expected improvement."""

from bfo_tune.engine.strategies import (
    challenge,
    hypervolume,
    improvement,
    initial_design,
    probe,
    rate,
    roles,
)
from bfo_tune.engine.strategies.context import IMPROVEMENT, Stage

# The first stage that returns a point makes the trial.
STAGES: list[tuple[str, Stage]] = [
    ("initial design", initial_design.on_request),
    ("challenge", challenge.after_overfitting),
    (roles.STAGE, roles.propose),
    ("peak search", rate.propose),
    ("challenge", challenge.with_baseline),
    ("initial design", initial_design.while_needed),
    (IMPROVEMENT, hypervolume.propose),
    ("probe", probe.propose),
    (IMPROVEMENT, improvement.propose),
]
