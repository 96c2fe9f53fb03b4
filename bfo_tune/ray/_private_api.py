"""Access to the running experiment, for which Tune gives a searcher no public hook.

Tune hands its controller to every method of a scheduler, but to no method of a searcher. A searcher
cannot install a scheduler or a `Callback` either. So `_calling_controller` looks for the controller
on the call stack, and no other code of this package reads a stack frame. Each use of the controller
stands for a hook that `Searcher` lacks:

- Tune does not say that it has ended or dropped a trial, as at `time_budget_s` or on resuming. The
  search would wait for that trial for ever. See `Controller.trials`.
- `on_trial_complete` does not say why a trial failed. The search would blame a lost node on the
  trial's config. See `Controller.error_log`.
- `set_search_properties` is called only if Tune has a `param_space`, and never says how many trials
  a resumed experiment has left. The search could end before its first full run. See
  `Controller.num_samples`.
- A searcher cannot exempt a trial from the scheduler, which would stop every full run. See
  `Controller.replace_scheduler`.
- Tune does not say that the scheduler has paused a trial. See `Controller.end_stranded_trial`.
- A resumed experiment never asks a searcher that once said FINISHED, although its budget may have
  been raised. See `Controller.reopen`.

A searcher that is called by hand has no controller, and works without one. The files that Tune
writes are read in `_logs`. `tests/ray/test_private_api.py` checks the assumptions of both modules
against the installed Ray.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray.tune import ResultGrid
from ray.tune.experiment import Trial
from ray.tune.schedulers import AsyncHyperBandScheduler, HyperBandScheduler, TrialScheduler
from ray.tune.search import ConcurrencyLimiter, Repeater

from bfo_tune.ray._folder import Folder


@dataclass(frozen=True)
class Controller:
    """The running experiment that is calling the searcher.

    Attributes:
        trials: Its trials, by id.
        num_samples: The most trials that it asks for.
        repeats: How many trials it makes of each suggestion.
        in_batches: Whether its `ConcurrencyLimiter` has `batch=True`.
        scheduler: Its trial scheduler.
        tune: Tune's own controller.
    """

    trials: dict[str, Trial]
    num_samples: int
    repeats: int
    in_batches: bool
    scheduler: TrialScheduler
    tune: Any

    @classmethod
    def find(cls) -> Controller | None:
        """Return the calling experiment, or None if Tune is not the caller."""
        with _warn_if_changed("It notices lost, paused and timed-out trials late, or not at all."):
            tune = _calling_controller()
            if tune is not None:
                layers = search_layers(tune.search_alg)
                return cls(
                    trials={trial.trial_id: trial for trial in tune.get_trials()},
                    num_samples=tune.search_alg.total_samples,
                    repeats=math.prod(x.repeat for x in layers if isinstance(x, Repeater)),
                    in_batches=any(x.batch for x in layers if isinstance(x, ConcurrencyLimiter)),
                    scheduler=tune.scheduler_alg,
                    tune=tune,
                )
        return None

    def live(self) -> list[Trial]:
        """Return the trials that are queued, running or paused."""
        return [trial for trial in self.trials.values() if not trial.is_finished()]

    def error_log(self, trial_id: str) -> bytes:
        """Return the error log of a trial that has just failed. It is not in storage yet."""
        with _warn_if_changed("It takes a lost node for a failure of the trial."):
            trial = self.trials.get(trial_id)
            if trial is not None and trial.error_file:
                path = Path(trial.error_file)
                return Folder.at(path.parent).read(path.name)
        return b""

    def replace_scheduler(self, make: Callable[[str, float], TrialScheduler]) -> bool:
        """Give this experiment another scheduler, and return whether that worked.

        The user's own scheduler is left as it is. `make` is called with its `time_attr` and its
        `max_t`, which no public attribute shows.
        """
        remedy = "The scheduler may stop full runs: pass HopelessScheduler() in its place."
        with _warn_if_changed(remedy):
            old: Any = self.scheduler
            new = make(old._time_attr, _max_t(old))
            for trial in self.trials.values():
                new.on_trial_add(self.tune, trial)
            self.tune._scheduler_alg = new
            if self.tune.scheduler_alg is not new:
                raise AttributeError("The controller keeps its scheduler elsewhere.")
            return True
        return False

    def end_stranded_trial(self) -> None:
        """Stop a paused trial if all live ones are paused and the scheduler will resume none.

        HyperBand leaves a trial paused for good if the last other one in its bracket fails.
        """
        with _warn_if_changed("It may wait for ever for a trial that the scheduler has paused."):
            live = self.live()
            all_paused = {trial.status for trial in live} == {Trial.PAUSED}
            if all_paused and self.tune.scheduler_alg.choose_trial_to_run(self.tune) is None:
                self.tune.stop_trial(live[0])

    def reopen(self) -> None:
        """Make the experiment that is being resumed ask its searcher for trials again.

        Tune's `SearchGenerator` stores that the searcher said FINISHED. It restores that flag with
        its `set_state`, after it has restored the searcher, and then calls no method of the
        searcher. So the flag is cleared in that one call, after which the generator is as it was.
        """
        generator = self.tune.search_alg

        def set_state_once(state: dict[str, Any]) -> None:
            del generator.set_state
            generator.set_state(state | {"finished": False})

        remedy = "For a larger budget, give BFOSearch.from_results(folder) to a new Tuner."
        with _warn_if_changed(remedy):
            if "finished" not in generator.get_state():
                raise LookupError("The search algorithm keeps its finished flag elsewhere.")
            generator.set_state = set_state_once


def search_layers(search_alg: Any) -> list[Any]:
    """Return an experiment's search algorithm and what it wraps, down to the searcher itself."""
    layers = [search_alg]
    while hasattr(layers[-1], "searcher"):
        layers.append(layers[-1].searcher)
    return layers


def analysis_of(source: Any) -> Any:
    """Return the `ExperimentAnalysis` inside a `ResultGrid`, and any other source as it is.

    Only the analysis has the experiment's `Trial` objects and its mode.
    """
    if not isinstance(source, ResultGrid):
        return source
    if not hasattr(source, "_experiment_analysis"):
        raise ValueError(_ray_has_changed("Pass results.experiment_path in place of the results."))
    return source._experiment_analysis


def _calling_controller() -> Any:
    """Return the nearest `TuneController` on the call stack, or None if Tune is not the caller."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == "ray.tune.tune":
            raise LookupError("Tune is the caller, but not through a TuneController.")
        is_method = frame.f_code.co_varnames[:1] == ("self",)
        if is_method:
            owner = frame.f_locals.get("self")
            # The class is matched by name, since Ray does not publish its module.
            if any(cls.__name__ == "TuneController" for cls in type(owner).__mro__):
                return owner
        frame = frame.f_back
    return None


def _max_t(scheduler: Any) -> float:
    """Return the time at which a scheduler stops every trial, or infinity if there is none."""
    if isinstance(scheduler, AsyncHyperBandScheduler) and scheduler._stop_last_trials:
        return scheduler._max_t
    if isinstance(scheduler, HyperBandScheduler) and scheduler._stop_last_trials:
        return scheduler._max_t_attr
    return math.inf


@contextmanager
def _warn_if_changed(consequence: str) -> Iterator[None]:
    """Warn, and let the search go on, if this release of Ray is not as expected."""
    try:
        yield
    except (AttributeError, LookupError, TypeError) as error:
        warnings.warn(f"{_ray_has_changed(consequence)} ({error!r})", stacklevel=4)


def _ray_has_changed(consequence: str) -> str:
    return (
        f"Ray {ray.__version__} has changed internals that BFOSearch relies on. {consequence} "
        "Upgrade bfo-tune, or use an earlier Ray."
    )
