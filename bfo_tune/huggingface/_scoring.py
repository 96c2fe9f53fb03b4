"""Choose the metric that scores a trial, and the direction in which it is better."""

from collections.abc import Mapping
from typing import Any

from bfo_tune._find.metrics import direction


class MissingMetric(ValueError):
    """An evaluation does not give the metric."""


def choose_metric(trainer: Any, metrics: Mapping[str, Any]) -> tuple[str, str]:
    """Return the name and the mode of the metric, given an evaluation of the starting weights."""
    name, is_greater = _wanted_metric(trainer, metrics)
    metric = f"eval_{name}"
    if metric not in metrics:
        raise MissingMetric(
            f"The metric {metric!r} is never logged: an evaluation gives {list(metrics)}. "
            "Set metric_for_best_model to one of those. A loss needs labels in eval_dataset."
        )
    usual = direction(name)
    if is_greater is None:  # The metric was named after the arguments were built.
        return metric, usual or _trainers_default(name)
    mode = "max" if is_greater else "min"
    if usual not in (None, mode):
        raise ValueError(
            f"greater_is_better is {is_greater}, so the search would look for the worst "
            f"{metric!r}. Set it to {not is_greater}."
        )
    return metric, mode


def _wanted_metric(trainer: Any, metrics: Mapping[str, Any]) -> tuple[str, bool | None]:
    """Return the metric's name without "eval_", and whether greater is better, if that is known."""
    args = trainer.args
    name = (args.metric_for_best_model or "loss").removeprefix("eval_")
    if name == "loss" and hasattr(trainer, "reward_funcs"):
        # The loss of a policy gradient is a surrogate, whose value says nothing of the policy.
        return "reward", True
    evaluator = getattr(trainer, "evaluator", None)
    if name == "loss" and "eval_loss" not in metrics and evaluator is not None:
        # This is sentence-transformers without an eval_dataset.
        return _main_metric(evaluator)
    if not args.metric_for_best_model:
        return name, False
    return name, args.greater_is_better


def _trainers_default(name: str) -> str:
    """Return the mode that `TrainingArguments` gives a metric unless it is told another."""
    return "min" if name.endswith("loss") else "max"


def _main_metric(evaluator: Any) -> tuple[str, bool]:
    """Return the name of an evaluator's own choice of metric, and whether greater is better."""
    if parts := getattr(evaluator, "evaluators", None):  # By default, the last one decides.
        return "sequential_score", getattr(list(parts)[-1], "greater_is_better", True)
    name = getattr(evaluator, "primary_metric", None) or "evaluator"
    return name.removeprefix("eval_"), getattr(evaluator, "greater_is_better", True)
