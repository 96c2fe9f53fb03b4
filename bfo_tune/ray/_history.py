"""From the results of a Tune experiment to a `History`, whichever searcher ran it."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ray.tune.experiment import Trial
from ray.tune.result import DEFAULT_METRIC

from bfo_tune import _checks
from bfo_tune._feasible import checked_params
from bfo_tune._trials import History, Settings
from bfo_tune.curve import Curve
from bfo_tune.ray import _logs, _state, _values
from bfo_tune.ray._runs import judge
from bfo_tune.space import Choice, Float, Int, Schedule, Variable

# Positive values that span more than this factor are taken to have been searched on a log scale.
_LOG_SPAN = 30
_MODES = {
    "min": {"loss", "error", "err", "mse", "rmse", "mae", "perplexity"},
    "max": {"accuracy", "acc", "auc", "f1", "reward"},
}


def read_results(source: Any, metric: str | None = None, mode: str | None = None) -> History:
    """Read a `ResultGrid`, an `ExperimentAnalysis` or an experiment's folder.

    If `BFOSearch` ran the experiment, this is the search as it knew it. Otherwise the space is
    inferred from the configs that were tried, and `metric` and `mode` fill in what Tune omits.
    """
    folder = _logs.Folder.of(source)
    if folder.newest(_state.FILE_NAME.format("*")):
        state = _logs.search_in(folder)
        if state.space is not None and state.mode is not None:
            if metric not in (None, state.metric or DEFAULT_METRIC) or mode not in (
                None,
                state.mode,
            ):
                raise ValueError(
                    f"This search has metric={state.metric!r} and mode={state.mode!r}, and can "
                    f"show no other. Leave out metric={metric!r} and mode={mode!r}."
                )
            trials = _logs.snapshot(folder)[1] if folder.newest("experiment_state-*") else []
            over = {trial.trial_id for trial in trials if trial.status == Trial.TERMINATED}
            for run in state.runs:
                # `time_budget_s` ends trials without a word to the searcher.
                if run.ending == "running" and run.trial_id in over and not run.rerun:
                    run.ending = "cut"
            return state.history()
    analysis = getattr(source, "_experiment_analysis", source)
    logged_metric, trials = _logs.snapshot(folder)
    metric = metric or logged_metric or getattr(analysis, "default_metric", None) or DEFAULT_METRIC
    if not any(metric in trial.last for trial in trials):
        raise ValueError(
            f"No trial in {folder.path} reports the metric {metric!r}. "
            "Give Tune a metric and a mode, or give `bfo-tune report` --metric and --mode."
        )
    mode = mode or getattr(analysis, "default_mode", None) or _usual_mode(metric)
    return _inferred(trials, metric, mode)


def _inferred(trials: list[_logs.Logged], metric: str, mode: str) -> History:
    configs = [dict(_leaves("", trial.config)) for trial in trials]
    space: dict[str, Variable] = {}
    for name in configs[0]:
        shared = all(name in config for config in configs)
        if shared and (variable := _variable([config[name] for config in configs])):
            space[name] = variable
    runs = []
    for number, (trial, config) in enumerate(zip(trials, configs, strict=True)):
        params = checked_params(space, {name: config[name] for name in space}, has_run=True)
        runs.append(trial.run(number, params, metric))
    return History(space, mode, Settings(seed=0), judge(runs))


def _leaves(prefix: str, config: Any) -> Iterator[tuple[str, Any]]:
    for key, value in _values.children(config):
        if isinstance(value, dict | list):
            yield from _leaves(f"{prefix}{key}/", value)
            continue
        if isinstance(value, str) and '"coefficients"' in value:
            with suppress(ValueError):
                value = Curve.parse(value)
        yield f"{prefix}{key}", value


def _variable(values: list[Any]) -> Variable | None:
    """The narrowest variable that holds these values; None for a constant that is no curve."""
    distinct = list(dict.fromkeys(values))
    with suppress(ValueError):
        if all(isinstance(x, Curve) for x in distinct):
            low = min(min(x.coefficients) for x in distinct)
            high = max(max(x.coefficients) for x in distinct)
            order = max(1, *(x.order for x in distinct))
            log = low >= 0 and high > _LOG_SPAN * low
            return Schedule(low, high, "free", log=log, order=order, max_order=order)
        if all(type(x) in (int, float) for x in distinct):
            kind = Int if all(type(x) is int for x in distinct) else Float
            return kind(
                min(distinct), max(distinct), log=0 < _LOG_SPAN * min(distinct) < max(distinct)
            )
    return Choice(distinct) if 1 < len(distinct) <= _checks.MAX_CHOICES else None


def _usual_mode(metric: str) -> str:
    """Tune keeps the mode only in pickles, so a folder leaves just the metric's name to go by."""
    words = set(re.split(r"[^a-z0-9]+", metric.lower()))
    modes = [mode for mode, names in _MODES.items() if words & names]
    remedy = "Pass Tune's results rather than their folder, or give `bfo-tune report` --mode."
    if len(modes) != 1 or words & {"neg", "negative"}:
        raise ValueError(f"The folder does not say if {metric!r} was minimised. {remedy}")
    warnings.warn(
        f"The folder does not record the mode of {metric!r}, so {modes[0]!r} is assumed. "
        f"Is that wrong? {remedy}",
        stacklevel=3,
    )
    return modes[0]
