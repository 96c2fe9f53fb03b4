from bfo_tune.optuna import (
    BFOSampler,
    HopelessPruner,
    curve_from_params,
    curve_to_params,
    recommended_trial,
    suggest_length,
    suggest_schedule,
    suggest_size,
    summary,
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
