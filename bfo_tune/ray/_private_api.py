"""All that this package uses of Tune beyond its public API.

Tune tells a searcher nothing when a time limit ends its trials, when a scheduler pauses one, or
why one failed. A `Callback` or a scheduler would hear of that, but a searcher cannot install
either. So we ask Tune's controller, which is found on the call stack, since it is the caller. Where
a searcher is driven by hand there is none, and these functions find and change nothing. Nor can a
searcher overrule a scheduler, except by giving the controller another.

`tests/ray/test_private_api.py` checks each assumption against the installed Ray.
"""

from __future__ import annotations

import inspect
import json
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import ray
from ray.tune import ResultGrid
from ray.tune.experiment import Trial
from ray.tune.schedulers import AsyncHyperBandScheduler, HyperBandScheduler, TrialScheduler
from ray.tune.search import Repeater

from bfo_tune._formats import codec
from bfo_tune.ray._folder import Folder

SNAPSHOT = "experiment_state-{}.json"
# Tune shows a searcher a pair (mark, hash) in place of each object and each `sample_from`.
OBJECT_MARK, FUNCTION_MARK = "__ref_ph", "__fn_ph"


@dataclass(frozen=True)
class Controller:
    """The running experiment that is calling the searcher.

    Attributes:
        trials: Its trials, by id.
        num_samples: The most trials that it asks for.
        repeats: How many trials it makes of each suggestion.
        scheduler: Its trial scheduler.
        tune: Tune's own controller.
    """

    trials: dict[str, Trial]
    num_samples: int
    repeats: int
    scheduler: TrialScheduler
    tune: Any

    @classmethod
    def find(cls) -> Controller | None:
        """Return the calling experiment, or None if Tune is not the caller."""
        with _tolerant("It notices lost, paused and timed-out trials late, or not at all."):
            if (tune := _caller("TuneController")) is not None:
                trials = {trial.trial_id: trial for trial in tune.get_trials()}
                layers = search_layers(tune.search_alg)
                repeats = math.prod(x.repeat for x in layers if isinstance(x, Repeater))
                return cls(trials, tune.search_alg.total_samples, repeats, tune.scheduler_alg, tune)
        return None

    def replace_scheduler(self, make: Callable[[str, float], TrialScheduler]) -> bool:
        """Give this experiment another scheduler, and return whether that worked.

        The user's own object is left as it is. `make` takes its `time_attr` and `max_t`, which no
        public attribute shows.
        """
        with _tolerant("The scheduler may cut full runs: pass HopelessScheduler() in its place."):
            old: Any = self.scheduler
            max_t = math.inf
            if isinstance(old, AsyncHyperBandScheduler) and old._stop_last_trials:
                max_t = old._max_t
            elif isinstance(old, HyperBandScheduler) and old._stop_last_trials:
                max_t = old._max_t_attr
            new = make(old._time_attr, max_t)
            for trial in self.trials.values():
                new.on_trial_add(self.tune, trial)
            self.tune._scheduler_alg = new
            if self.tune.scheduler_alg is not new:
                raise AttributeError("The controller keeps its scheduler elsewhere.")
            return True
        return False

    def live(self) -> list[Trial]:
        """Return the trials that are queued, running or paused."""
        return [trial for trial in self.trials.values() if not trial.is_finished()]

    def end_stranded_trial(self) -> None:
        """Stop a paused trial if all live ones are paused and the scheduler will resume none.

        HyperBand leaves a trial paused for good if the last other one in its bracket crashes.
        """
        with _tolerant("It may wait for ever for a trial that the scheduler has paused."):
            paused = {trial.status for trial in self.live()} == {Trial.PAUSED}
            if paused and self.tune.scheduler_alg.choose_trial_to_run(self.tune) is None:
                self.tune.stop_trial(self.live()[0])

    def error(self, trial_id: str) -> bytes:
        """Return the error log of a trial that has just failed. It is not in storage yet."""
        with _tolerant("It takes a lost node for a crash."):
            if trial_id in self.trials and (path := self.trials[trial_id].error_file):
                return Folder.at(Path(path).parent).read(Path(path).name)
        return b""


@dataclass(frozen=True)
class LoggedTrial:
    """One trial as Tune recorded it. `stop` holds its stopping criteria."""

    trial_id: str
    status: str
    last_result: dict[str, Any]
    stop: Mapping[str, Any]
    folder: Folder | None
    config: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, trial: Any) -> LoggedTrial:
        """Read one of Tune's `Trial` objects."""
        if not isinstance(trial, Trial):
            raise TypeError(f"Expected one of Tune's trials, got {trial!r:.80}.")
        storage, folder = trial.storage, None
        if storage is not None and storage.trial_dir_name is not None:
            folder = Folder(storage.storage_filesystem, storage.trial_fs_path)
        # Asking a live trial for its last result may block until its actor has started.
        last = trial.last_result if trial.status == Trial.TERMINATED else {}
        stop = trial.stopping_criterion
        return cls(trial.trial_id, trial.status, last, stop, folder, trial.config)

    def read(self, name: str) -> bytes:
        """Return a file of the trial's folder, or nothing if it is missing."""
        return self.folder.read(name) if self.folder else b""


def read_snapshot(folder: Folder, name: str) -> tuple[str | None, list[LoggedTrial]]:
    """Return the metric and the trials, without configs, in a snapshot. Nothing is unpickled."""
    data, trials = folder.read_json(name), []
    with codec.reading(f"{folder.path}/{name}"):
        rows = [(json.loads(a), json.loads(b)) for a, b in data["trial_data"]]
        for state, extra in sorted(rows, key=lambda row: position(row[0]["experiment_tag"])):
            logs = Path(state["relative_logdir"] or "").name
            own = Folder(folder.system, f"{folder.path}/{logs}")
            last, stop = dict(extra["last_result"]), state["stopping_criterion"]
            trials.append(LoggedTrial(state["trial_id"], state["status"], last, stop, own))
        return data["runner_data"].get("_metric"), trials


def position(experiment_tag: str) -> int:
    """Return a trial's position in its experiment. A resumed one lists its trials out of order."""
    first = experiment_tag.partition("_")[0]
    return int(first) if first.isdecimal() else 0


def what_died(error_log: bytes) -> Literal["node", "process"] | None:
    """Return what Ray lost in the last failure of a trial's log. None if its code raised."""
    last = error_log.rpartition(b"Failure # ")[2]
    if not re.search(rb"actor died unexpectedly|actor \w+ is unavailable", last):
        return None
    return "node" if re.search(rb"its node|actor's node|preempt", last) else "process"


def analysis_of(source: Any) -> Any:
    """Return the `ExperimentAnalysis` of a `ResultGrid`, which alone has its trials and mode."""
    if isinstance(source, ResultGrid) and not hasattr(source, "_experiment_analysis"):
        raise ValueError(_changed("Pass results.experiment_path in place of the results."))
    return source._experiment_analysis if isinstance(source, ResultGrid) else source


def search_layers(search_alg: Any) -> list[Any]:
    """Return an experiment's search algorithm and what it wraps, down to the searcher itself."""
    layers = [search_alg]
    while hasattr(layers[-1], "searcher"):
        layers.append(layers[-1].searcher)
    return layers


def limiter_batches() -> bool:
    """Whether the calling `ConcurrencyLimiter` has `batch=True`, which it does not pass on."""
    with _tolerant("It leaves the limit to the ConcurrencyLimiter."):
        return bool((limiter := _caller("ConcurrencyLimiter")) and limiter.batch)
    return True


def reopen() -> None:
    """Make the experiment that is being resumed ask its searcher for trials again.

    Tune stores that the searcher said FINISHED. It restores that through the generator's
    `set_state`, right after the searcher, and calls no hook of a searcher afterwards. So that one
    call is intercepted.
    """
    remedy = "To go on with a larger budget, give BFOSearch.from_results(folder) to a new Tuner."
    with _tolerant(remedy):
        if (generator := _caller("SearchGenerator")) is not None:
            unfinished = {"finished": generator.get_state()["finished"]}  # As in a new one.

            def set_state(state: dict[str, Any]) -> None:
                del generator.set_state
                generator.set_state(state | unfinished)

            generator.set_state = set_state


def _caller(class_name: str) -> Any:
    """Return the nearest object on the call stack that is of this class of Tune's, if any."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == "ray.tune.tune":
            raise LookupError(f"Tune is the caller, but not through a {class_name}.")
        owner = frame.f_locals.get("self") if "self" in frame.f_code.co_varnames[:1] else None
        if any(cls.__name__ == class_name for cls in type(owner).__mro__):
            return owner
    return None


@contextmanager
def _tolerant(consequence: str) -> Iterator[None]:
    """Warn, and let the search go on, if this release of Ray is not as we expect."""
    try:
        yield
    except (AttributeError, LookupError, TypeError) as error:
        warnings.warn(f"{_changed(consequence)} ({error!r})", stacklevel=4)


def _changed(consequence: str) -> str:
    return (
        f"Ray {ray.__version__} has changed internals that BFOSearch relies on. {consequence} "
        "Upgrade bfo-tune, or use an earlier Ray."
    )
