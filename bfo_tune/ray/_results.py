"""What a finished experiment found: its recommended run, and its history for the plots."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ray.tune import ExperimentAnalysis, Result, ResultGrid
from ray.tune.result import DEFAULT_METRIC
from ray.tune.utils import flatten_dict

from bfo_tune import _checks, engine
from bfo_tune._trials import FidelitySpace, History, Mode, Settings
from bfo_tune._trials.feasible import checked_params
from bfo_tune._trials.history import checked_mode
from bfo_tune.curve import Curve
from bfo_tune.ray._config import children
from bfo_tune.ray._experiment import Experiment, replay, results_by_id
from bfo_tune.ray._private_api import LoggedTrial, analysis_of
from bfo_tune.ray._search_state import checked_goal
from bfo_tune.ray._searcher import BFOSearch
from bfo_tune.ray._trial_state import Judge, Metric, names
from bfo_tune.space import Choice, Float, Int, Schedule, Variable

# Positive values that span more than this factor are taken to have been searched on a log scale.
_LOG_SPAN = 30
_MODES = {
    "min": {"loss", "error", "err", "mse", "rmse", "mae", "perplexity"},
    "max": {"accuracy", "acc", "auc", "f1", "reward"},
}


def recommended_result(results: ResultGrid | ExperimentAnalysis) -> Result:
    """Return Tune's result of the recommended run, with its checkpoint.

    Use it in place of `get_best_result()`, which compares short runs with full ones and picks the
    luckiest. If the baseline did better in the confirming runs, this is a run of the baseline.

    Args:
        results: What `Tuner.fit`, `Tuner.get_results` or `tune.run` returned.

    Returns:
        A full run of the config that `BFOSearch.recommend` gives.

    Raises:
        TypeError: If `results` is anything else.
        ValueError: If `BFOSearch` did not run the experiment, if it has no single recommendation,
            or if none of the experiment's trials ran that in full. A prediction is such a case,
            and its summary's `value` is None.
    """
    if not isinstance(results, ResultGrid | ExperimentAnalysis):
        raise TypeError(
            f"Expected the results of Tuner.fit or tune.run, got {results!r:.80}. For a folder, "
            "pass Tuner.restore(folder, trainable).get_results()."
        )
    results = results if isinstance(results, ResultGrid) else ResultGrid(results)
    search, known = BFOSearch.from_results(results), results_by_id(results)
    best = engine.result(history := search._history()).recommended
    runs = zip(search._state.runs, history.trials, strict=True)
    same = [run for run, trial in runs if trial.state == "complete" and run.params == best.params]
    for run in sorted(same, key=lambda run: run.number != best.id):
        # After a kill, Tune may have begun again a trial whose result the journal had kept.
        found = known.get(run.trial_id or "")
        step = (found.metrics or {}).get("training_iteration", 0) if found else 0
        if found and not found.error and step >= run.step:
            return found
    cause = "ran outside these results" if best.id >= 0 else "is an untested prediction"
    raise ValueError(
        f"The recommended config {cause}, so Tune has no result or checkpoint for it. Train with "
        "BFOSearch.from_results(results).recommend()."
    )


def read_results(source: Any, metric: Any = None, mode: Any = None) -> History:
    """Return the history alone, for the arguments of `read_experiment`."""
    return read_experiment(source, metric, mode)[0]


def read_experiment(source: Any, metric: Any = None, mode: Any = None) -> tuple[History, bool]:
    """Return an experiment's history, and whether `BFOSearch` ran it.

    `source` is a `ResultGrid`, an `ExperimentAnalysis`, or an experiment's path or URI. For another
    searcher, the space is inferred from the configs that were tried, and `metric` and `mode` fill
    in what Tune does not store.
    """
    experiment = Experiment.of(source)
    state = experiment.search()
    if state is not None and state.space is not None and state.mode is not None:
        if metric not in (None, state.reported) or mode not in (None, state.mode):
            raise ValueError(
                f"This search has metric={state.metric!r} and mode={state.mode!r}, and can "
                f"show no other. Leave out metric={metric!r} and mode={mode!r}."
            )
        return state.history(), True
    analysis, trials = analysis_of(source), experiment.started()
    metric, mode = checked_goal(metric, mode)
    metric = metric or experiment.metric or getattr(analysis, "default_metric", None)
    metric = metric or DEFAULT_METRIC
    for name in names(metric):
        if not any(name in flatten_dict(trial.last_result) for trial in trials):
            raise ValueError(
                f"No trial in {experiment.folder.path} reports the metric {name!r}. "
                "Give Tune a metric and a mode, or give `bfo-tune report` --metric and --mode."
            )
    mode = mode or getattr(analysis, "default_mode", None) or _usual_mode(metric)
    return _inferred(trials, metric, checked_mode(mode)), False


def _inferred(trials: list[LoggedTrial], metric: Metric, mode: Mode) -> History:
    configs = [dict(_leaves("", trial.config)) for trial in trials]
    space: dict[str, Variable] = {}
    for name in configs[0]:
        shared = all(name in config for config in configs)
        if shared and (variable := _variable([config[name] for config in configs])):
            space[name] = variable
    runs = []
    for number, (trial, config) in enumerate(zip(trials, configs, strict=True)):
        params = checked_params(space, {name: config[name] for name in space}, has_run=True)
        runs.append(replay(trial, number, params, metric))
    return History(space, mode, Settings(seed=0), Judge(runs, FidelitySpace(space)).trials())


def _leaves(prefix: str, config: Any) -> Iterator[tuple[str, Any]]:
    for key, value in children(config):
        if isinstance(value, str | dict) and "coefficients" in value:
            with suppress(ValueError):
                value = Curve.parse(value)
        if isinstance(value, dict | list):
            yield from _leaves(f"{prefix}{key}/", value)
        else:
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
            shares = zip(*((x.warmup, x.hold) for x in distinct), strict=True)
            warmup, hold = ((min(share), max(share)) for share in shares)
            return Schedule(
                low, high, "free", log=log, order=order, max_order=order, warmup=warmup, hold=hold
            )
        if all(type(x) in (int, float) for x in distinct):
            kind = Int if all(type(x) is int for x in distinct) else Float
            low, high = min(distinct), max(distinct)
            return kind(low, high, log=0 < _LOG_SPAN * low < high)
    return Choice(distinct) if 1 < len(distinct) <= _checks.MAX_CHOICES else None


def _usual_mode(metric: str) -> str:
    """Infer the mode from the metric's name, with a warning. Tune stores it only in pickles."""
    words = set(re.split(r"[^a-z0-9]+", metric.lower()))
    modes = [mode for mode, usual in _MODES.items() if words & usual]
    remedy = "Pass Tune's results rather than their folder, or give `bfo-tune report` --mode."
    if len(modes) != 1 or words & {"neg", "negative"}:
        raise ValueError(f"The folder does not say if {metric!r} was minimised. {remedy}")
    warnings.warn(
        f"The folder does not record the mode of {metric!r}, so {modes[0]!r} is assumed. "
        f"Is that wrong? {remedy}",
        stacklevel=4,
    )
    return modes[0]
