"""A saved search in Tune's terms, so that `BFOSearch` can go on with it."""

from bfo_tune._trials import History, Trial
from bfo_tune.ray._config import ConfigSpace
from bfo_tune.ray._search_state import SearchState
from bfo_tune.ray._trial_state import TrackedTrial, TuneEnding

_ENDINGS: dict[str, TuneEnding] = {
    "complete": "finished",
    "diverged": "finished",
    "stopped": "cut",
    "failed": "failed",
    "pending": "interrupted",
    "cancelled": "interrupted",
}


def state_of(history: History, metric: str) -> SearchState:
    """Return the state of a search with one objective, whose trials will report `metric`."""
    names = {name: name for name in history.space}
    return SearchState(
        history.settings,
        metric,
        history.mode,
        space=ConfigSpace(template=names, variables=dict(history.space), constants={}),
        runs=[_tracked(trial) for trial in history.trials],
        baseline=None if history.baseline is None else dict(history.baseline),
    )


def _tracked(trial: Trial) -> TrackedTrial:
    return TrackedTrial(
        number=trial.id,
        trial_id=None,
        params=dict(trial.params),
        ending=_ENDINGS[trial.state],
        value=trial.value,
        progress=dict(trial.progress),
        stage=trial.stage,
    )
