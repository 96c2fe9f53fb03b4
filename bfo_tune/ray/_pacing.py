"""Whether Tune gets another trial now, later or never, and which one."""

import warnings
from collections.abc import Mapping

from ray.tune.experiment import Trial as TuneTrial

from bfo_tune import engine
from bfo_tune._trials import History, Trial
from bfo_tune.ray._logs import Logged
from bfo_tune.ray._runs import Metric, Run
from bfo_tune.ray._state import SearchState


def should_wait(history: History) -> bool:
    """Whether to let pending trials end first. Even at the end, a cut may free some budget."""
    pending = any(trial.state == "pending" for trial in history.trials)
    return pending and engine.status(history) != "ready"


def give_up(state: SearchState, known: Mapping[str, TuneTrial], metric: Metric) -> list[Run]:
    """End and return the runs that are pending although nothing runs.

    One that Tune has ended without a word gets that ending. One that Tune does not know counts as
    crashed, which a later report can still undo.
    """
    lost = [run for run in state.runs if run.ending == "running"]
    for run in lost:
        if run.trial_id is not None and run.trial_id in known:
            Logged.of(known[run.trial_id]).close(run, metric)
        else:
            run.ending = "failed"
    return lost


def next_trial(state: SearchState, history: History) -> tuple[Trial, int | None]:
    """The trial to run, and its place in `points_to_evaluate`. The baseline precedes those."""
    number = state.next_number()
    for index in () if history.baseline_is_due else sorted(state.points):
        try:
            return engine.old_propose(history, number, state.points[index]), index
        except ValueError:
            if state.settings.budget is None:
                raise
            warnings.warn(
                f"The budget has no room for points_to_evaluate[{index}]. It runs if the search "
                "is resumed with a larger one.",
                stacklevel=2,
            )
    return engine.old_propose(history, number), None
