"""Choose the metric that scores a trial, and the direction in which it is better."""

from collections.abc import Mapping
from typing import Any

from bfo_tune._find.metrics import direction


class MissingMetric(ValueError):
    """An evaluation does not give the metric."""


def choose_metric(trainer: Any, metrics: Mapping[str, Any]) -> tuple[str, str]:
    """Return the name and the mode of the metric, given an evaluation of the starting weights."""
    args = trainer.args
    name = (args.metric_for_best_model or "loss").removeprefix("eval_")
    is_greater = args.greater_is_better if args.metric_for_best_model else False
    evaluator = getattr(trainer, "evaluator", None)
    if name == "loss" and hasattr(trainer, "reward_funcs"):
        # The loss of a policy gradient is a surrogate, whose value says nothing of the policy.
        name, is_greater = "reward", True
    elif name == "loss" and "eval_loss" not in metrics and evaluator is not None:
        # This is sentence-transformers without an eval_dataset.
        name, is_greater = _main_metric(evaluator)

    if (metric := f"eval_{name}") not in metrics:
        raise MissingMetric(
            f"The metric {metric!r} is never logged: an evaluation gives {list(metrics)}. "
            "Set metric_for_best_model to one of those. A loss needs labels in eval_dataset."
        )
    usual = direction(name)
    if is_greater is None:  # The metric was named after the arguments were built.
        is_greater = usual == "max" if usual else not name.endswith("loss")
    mode = "max" if is_greater else "min"
    if usual not in (None, mode):
        raise ValueError(
            f"greater_is_better is {is_greater}, so the search would look for the worst "
            f"{metric!r}. Set it to {not is_greater}."
        )
    return metric, mode


def _main_metric(evaluator: Any) -> tuple[str, bool]:
    """Return the name of an evaluator's own choice of metric, and whether greater is better."""
    if parts := getattr(evaluator, "evaluators", None):  # By default, the last one decides.
        return "sequential_score", getattr(list(parts)[-1], "greater_is_better", True)
    name = getattr(evaluator, "primary_metric", None) or "evaluator"
    return name.removeprefix("eval_"), getattr(evaluator, "greater_is_better", True)
