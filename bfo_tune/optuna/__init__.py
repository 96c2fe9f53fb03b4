"""Search schedules from Optuna: `suggest_schedule` in the objective, `BFOSampler` in the study."""

from bfo_tune._checks import needs

with needs("optuna"):
    import optuna  # noqa: F401

from bfo_tune.optuna._pruner import HopelessPruner
from bfo_tune.optuna._results import recommended_trial, summary
from bfo_tune.optuna._sampler import BFOSampler
from bfo_tune.optuna._suggest import (
    curve_from_params,
    curve_to_params,
    suggest_length,
    suggest_schedule,
    suggest_size,
)

__all__ = [
    "BFOSampler",
    "HopelessPruner",
    "curve_from_params",
    "curve_to_params",
    "recommended_trial",
    "suggest_length",
    "suggest_schedule",
    "suggest_size",
    "summary",
]
