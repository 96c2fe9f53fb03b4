"""What a finished experiment found: its recommended run, and its history for the plots."""

from typing import Any

from ray.tune import ExperimentAnalysis, Result, ResultGrid
from ray.tune.result import DEFAULT_METRIC
from ray.tune.utils import flatten_dict

from bfo_tune import engine
from bfo_tune._trials import History
from bfo_tune._trials.history import checked_mode
from bfo_tune.ray import _inferred
from bfo_tune.ray._experiment import Experiment, results_by_id
from bfo_tune.ray._objectives import as_list, checked_goal
from bfo_tune.ray._private_api import analysis_of
from bfo_tune.ray._searcher import BFOSearch
from bfo_tune.ray._trial_state import TrackedTrial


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
    if isinstance(results, ExperimentAnalysis):
        results = ResultGrid(results)
    search = BFOSearch.from_results(results)
    history = search._history()
    best = engine.result(history).recommended
    runs = [
        run
        for run, trial in zip(search._state.runs, history.trials, strict=True)
        if trial.state == "complete" and run.params == best.params
    ]
    # The recommended run itself comes first, and then any repeats of its config.
    runs.sort(key=lambda run: run.number != best.id)
    by_id = results_by_id(results)
    for run in runs:
        if run.trial_id in by_id and _holds_whole_run(by_id[run.trial_id], run):
            return by_id[run.trial_id]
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
    analysis = analysis_of(source)
    trials = experiment.started()
    metric, mode = checked_goal(metric, mode)
    default_metric = getattr(analysis, "default_metric", None)
    metric = metric or experiment.metric or default_metric or DEFAULT_METRIC
    for name in as_list(metric):
        if not any(name in flatten_dict(trial.last_result) for trial in trials):
            raise ValueError(
                f"No trial in {experiment.folder.path} reports the metric {name!r}. "
                "Give Tune a metric and a mode, or give `bfo-tune report` --metric and --mode."
            )
    mode = mode or getattr(analysis, "default_mode", None) or _inferred.usual_mode(metric)
    return _inferred.history(trials, metric, checked_mode(mode)), False


def _holds_whole_run(result: Result, run: TrackedTrial) -> bool:
    """Whether Tune's result goes as far as the run did.

    After the driver was killed, Tune may have begun again a trial whose end the journal had kept.
    """
    metrics = result.metrics or {}
    return not result.error and bool(metrics.get("training_iteration", 0) >= run.step)
