"""What Tune knows but does not tell a searcher. This is the only reach into a running Tune.

Tune hands its controller to schedulers, but not to searchers. It does call a searcher from the
controller's own methods, so the controller is found on the call stack. Without one, as when a
searcher is driven by hand, these functions find nothing and change nothing.
"""

import inspect
from collections.abc import Iterator
from typing import Any

from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial
from ray.tune.search import SearchGenerator


def trials() -> dict[str, Trial] | None:
    """The trials of the experiment that is calling, by id. None if Tune is not the caller."""
    for scope in _calls_by(TuneController):
        return {trial.trial_id: trial for trial in scope["self"].get_trials()}
    return None


def num_samples() -> int | None:
    """How many trials the calling experiment asks for at most."""
    return next((scope["self"].total_samples for scope in _calls_by(SearchGenerator)), None)


def reopen() -> None:
    """Make the experiment that is being resumed ask for trials again.

    Tune remembers that a searcher said FINISHED. It reads that before it restores the searcher
    and applies it afterwards, so a larger budget would otherwise be ignored.
    """
    for scope in _calls_by(SearchGenerator):
        for value in scope.values():
            if isinstance(value, dict) and "finished" in value:
                value["finished"] = False


def _calls_by(owner: type) -> Iterator[dict[str, Any]]:
    """The local variables of each method of `owner` that is now running."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == owner.__module__ and isinstance(
            frame.f_locals.get("self"), owner
        ):
            yield frame.f_locals
        frame = frame.f_back
