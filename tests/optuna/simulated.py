"""An Optuna study on a simulated clock, for tests that run thousands of searches.

Each trial runs in a real `study.optimize`, in a thread of its own. The threads move in lockstep:
only one is awake at a time, and it sleeps again as soon as it trains or waits.
"""

import random
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import count
from queue import SimpleQueue
from types import SimpleNamespace
from unittest.mock import patch

import optuna

from bfo_tune import Float, Int, Length, Schedule, Size
from bfo_tune._formats import codec
from bfo_tune.optuna import (
    BFOSampler,
    _admission,
    _liveness,
    _results,
    _system_attrs,
    suggest_length,
    suggest_schedule,
    suggest_size,
    summary,
)
from bfo_tune.optuna._study_reader import StudySnapshot
from bfo_tune.optuna._whole_study import WholeStudy


class Killed(BaseException):
    """Optuna does not catch it, so the trial stays running, as after SIGKILL."""


class CrashError(Exception):
    """The objective's own error."""


def suggest(trial, name, variable):
    """Ask a trial for one of the core's variables."""
    if isinstance(variable, Schedule):
        return suggest_schedule(trial, name, **codec.arguments(variable))
    if isinstance(variable, Length):
        return suggest_length(trial, name, variable.low, variable.high)
    if isinstance(variable, Size):
        return suggest_size(trial, name, variable.costs, drift=variable.drift)
    if isinstance(variable, Float | Int):
        method = trial.suggest_float if isinstance(variable, Float) else trial.suggest_int
        return method(name, **codec.arguments(variable))
    return trial.suggest_categorical(name, variable.options)


class Handle(threading.Thread):
    """A worker's call of `optimize` for one trial. `state` is "wait", "train" or "ended"."""

    def __init__(self, study, space, machine):
        super().__init__(daemon=True)
        self.study, self.space, self.machine = study, space, machine
        self.orders, self.states, self.state, self.error = SimpleQueue(), SimpleQueue(), None, None

    def run(self):
        try:
            with suppress(Killed, KeyboardInterrupt):
                self.study.optimize(self.objective, n_trials=1, catch=CrashError)
        except Exception as error:
            self.error = error
        self.states.put("ended")

    def objective(self, trial):
        self.trial = trial
        self.params = {name: suggest(trial, name, x) for name, x in self.space.items()}
        return self.pause("train")

    def pause(self, state):
        self.states.put(state)
        if isinstance(order := self.orders.get(), BaseException):
            raise order
        return order


class Simulated:
    """Workers that share a storage, each with a study and a sampler of its own.

    A seeded draw decides the order of the suggestions, whether a trial runs on this machine or on
    another, and whether a kill is SIGKILL or Ctrl-C. Only `patience` ends the wait for a trial that
    was killed on another machine.

    Args:
        space: The core's variables, by name.
        mode: "min" or "max".
        workers: Unused, since Optuna has no limit of its own.
        **options: For `BFOSampler`.
    """

    def __init__(self, space, mode="min", *, workers=8, **options):
        self._rng, self._options = random.Random(options.get("seed")), options
        shuffled = self._rng.sample(list(space.items()), len(space))
        self._space = dict(sorted(shuffled, key=lambda item: isinstance(item[1], Float)))
        self._storage, self._machines = optuna.storages.InMemoryStorage(), count(1)
        self._verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        direction = {"min": "minimize", "max": "maximize"}[mode]
        self.study = optuna.create_study(study_name="s", storage=self._storage, direction=direction)
        self._waiting, self._training, self.now = {}, [], time.time()

    def start(self, worker=None):
        """Return (handle, params) of a new trial, or "wait", or "done"."""
        while True:
            handle = self._waiting.pop(worker, None) or self._new_handle()
            # The first look may only give up on a lost trial, and the second then replaces it.
            if self._step(handle) == "wait" and self._step(handle) == "wait":
                self._waiting[worker] = handle
                return "wait"
            if handle.state == "train":
                self._training.append(handle)
                return handle, handle.params
            if handle.study._stop_flag:
                return "done"

    def report(self, handle, value, step=None):
        if step is not None:
            handle.trial.report(value, step)

    def finish(self, handle, value, step=None):
        self.report(handle, value, step)
        self._step(handle, value)

    def prune(self, handle, value=None, step=None):
        self.report(handle, value, step)
        self._step(handle, optuna.TrialPruned())

    def crash(self, handle):
        self._step(handle, CrashError())

    def kill(self, handle):
        self._step(handle, self._rng.choice([Killed, Killed, KeyboardInterrupt])())

    def resume(self):
        """Kill every worker. The next `start` makes a new one from the storage."""
        for handle in [*self._training, *self._waiting.values()]:
            self.kill(handle)
        self._waiting.clear()

    def raise_budget(self, budget):
        """Workers that wait are started again, and those that train get the new budget."""
        self._options["budget"] = budget
        while self._waiting:
            self._step(self._waiting.popitem()[1], KeyboardInterrupt())
        for handle in self._training:
            handle.study.sampler.budget = budget

    def advance(self, seconds):
        """Let time pass, during which each live trial renews its status."""
        self.now += seconds
        for handle in [*self._training, *self._waiting.values()]:
            trial = self._storage.get_trial(handle.trial._trial_id)
            renewed = replace(_system_attrs.status(trial), time=self.now - _liveness.PULSE)
            _system_attrs.write_status(self.study, trial, renewed)

    def summary(self):
        return summary(self.study)

    def trials(self):
        snapshot = StudySnapshot.of(self.study)
        whole = WholeStudy.of(snapshot, _results._settings(snapshot), snapshot.terms.baseline)
        return list(whole.ledger.trials)

    def live(self):
        return list(self._training)

    def close(self):
        self.resume()
        optuna.logging.set_verbosity(self._verbosity)

    def _new_handle(self):
        sampler = BFOSampler(**self._options)
        study = optuna.load_study(study_name="s", storage=self._storage, sampler=sampler)
        return Handle(study, self._space, self._rng.choice([-1, next(self._machines)]))

    def _step(self, handle, order=None):
        """Wake a thread with an order, and return its state once it sleeps again or has ended."""
        clock = SimpleNamespace(time=lambda: self.now, sleep=lambda _: handle.pause("wait"))
        with (
            patch.object(_admission, "time", clock),
            patch.multiple(
                _liveness, time=clock, _machine=lambda: handle.machine, keep_alive=lambda *_: None
            ),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", r"Trial \d+ shows no sign of life")
            handle.orders.put(order) if handle.state else handle.start()
            handle.state = handle.states.get()
        if handle.state == "ended":
            handle.join()
            self._training = [other for other in self._training if other is not handle]
        if handle.error:
            raise handle.error
        return handle.state
