"""A Tune experiment without a cluster or a clock, for tests that run thousands of searches.

It calls a real `BFOSearch`, inside a real `ConcurrencyLimiter`, in the order and with the arguments
of Tune's controller. `test_private_api.py` checks that order against a running Tune.
"""

import tempfile
from itertools import count
from pathlib import Path
from types import SimpleNamespace

from ray import tune
from ray.exceptions import ActorDiedError
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import ConcurrencyLimiter, Searcher
from ray.tune.utils import flatten_dict

from bfo_tune import Choice, Float, Int, Length, Schedule, Size
from bfo_tune.ray import BFOSearch, _domains

ERRORS = {
    "code": "RuntimeError: Out of memory.",
    "process": f"{ActorDiedError()}\nThe actor is dead because its worker process has died.",
    "node": f"{ActorDiedError()}\nThe actor died because its node has died.",
}
# How many steps a run has in a space without a length.
STEPS = 100


def domain(variable):
    """Tune's domain for one of the core's variables. Anything else stays as it is."""
    if isinstance(variable, Schedule):
        return _domains.ScheduleDomain(variable)
    if isinstance(variable, Length | Size):
        return _domains.FidelityDomain(variable)
    if isinstance(variable, Float):
        return (tune.loguniform if variable.log else tune.uniform)(variable.low, variable.high)
    if isinstance(variable, Int):
        return (tune.lograndint if variable.log else tune.randint)(variable.low, variable.high + 1)
    return tune.choice(list(variable.options)) if isinstance(variable, Choice) else variable


class Handle(Trial):
    """A trial with only the fields that the searcher reads."""

    last_result = error_file = storage = None

    def __init__(self, trial_id, config, steps):
        self.trial_id = trial_id
        self.config = config
        self.steps = steps
        self.step = 0
        self.status = Trial.RUNNING
        self.last_result = {}
        self.stopping_criterion = {}
        self.evaluated_params = {}

    def __repr__(self):
        return f"<trial {self.trial_id}, {self.status}>"


class TuneController:
    """Stands in for Tune's controller, which the searcher finds on the call stack by this name.

    Args:
        space: The core's variables or Tune's domains, by name.
        mode: "min" or "max".
        workers: Tune's `max_concurrent_trials`.
        batch: Whether the limiter starts the trials in batches.
        scheduler: It only has to choose which paused trial to resume.
        **options: For `BFOSearch`. By default `full_length` is declared, as the manual advises.
    """

    def __init__(self, space, mode="min", *, workers=8, batch=False, scheduler=None, **options):
        self._space = {name: domain(variable) for name, variable in space.items()}
        variables = {name: getattr(x, "variable", x) for name, x in self._space.items()}
        lengths = [name for name, x in variables.items() if isinstance(x, Length)]
        self._length = lengths[0] if lengths else None
        self._options = {"full_length": self._length or STEPS, **options}
        self._mode = mode
        self._workers = workers
        self._batch = batch
        self._trials = []
        self._ids = count()
        self._folder = tempfile.TemporaryDirectory()
        self.scheduler_alg = scheduler or FIFOScheduler()
        self.search_alg = SimpleNamespace(
            total_samples=10**9, get_state=lambda: {"finished": False}
        )
        self.now = 0.0
        self._new_searcher()

    def start(self, worker=None):
        """Return (handle, params) of a new trial, or "wait", or "done"."""
        trial_id = f"{next(self._ids):08x}"
        config = self._limiter.suggest(trial_id)
        if config is None or config == Searcher.FINISHED:
            return "wait" if config is None else "done"
        self._trials.append(Handle(trial_id, config, config.get(self._length, STEPS)))
        return self._trials[-1], config

    def report(self, handle, value, step=None):
        """Report at `step`. By default that is the next one, but never the run's last."""
        step = step or max(min(handle.step + 1, handle.steps - 1), 1)
        self._limiter.on_trial_result(handle.trial_id, self._result(handle, value, step))

    def finish(self, handle, value, step=None):
        """The function reports its final value, and returns."""
        self.report(handle, value, step or handle.steps)
        self._complete(handle)

    def prune(self, handle, value=None, step=None):
        """A scheduler stops the trial at a report, which by default repeats the last value."""
        value = handle.last_result.get("loss") if value is None else value
        if value is None:
            self.stop_trial(handle)
            return
        self._result(handle, value, step or max(min(handle.step + 1, handle.steps - 1), 1))
        self._complete(handle)

    def crash(self, handle, cause="code"):
        """The trial fails, with no retry left. `cause` is a key of `ERRORS`."""
        handle.error_file = Path(self._folder.name, f"{handle.trial_id}.txt")
        handle.error_file.write_text(f"Failure # 1 (occurred at noon)\n{ERRORS[cause]}\n")
        self._limiter.on_trial_complete(trial_id=handle.trial_id, result=None, error=True)
        handle.status = Trial.ERROR

    def kill(self, handle):
        """The trial's node is lost."""
        self.crash(handle, "node")

    def time_out(self):
        """Tune's time limit ends all trials without a word, and it saves its last snapshot."""
        for handle in self.live():
            handle.status = Trial.TERMINATED
        self.search.save_to_dir(self._folder.name)

    def resume(self, unfinished=True):
        """Save, and restore into a new searcher, as after Ctrl-C.

        Live trials start again from their first step under the same handles. With
        `unfinished=False` Tune drops them, as it does with `resume_unfinished=False`.
        """
        self.search.save_to_dir(self._folder.name)
        self._new_searcher()
        self.search.restore_from_dir(self._folder.name)
        for handle in self.live():
            handle.step = 0
            handle.status = Trial.RUNNING if unfinished else Trial.TERMINATED

    def raise_budget(self, budget):
        self.search.budget = self._options["budget"] = budget

    def advance(self, seconds):
        """Let time pass. The searcher reads no clock, so this shows only in the reports."""
        self.now += seconds

    def summary(self):
        return self.search.summary()

    def trials(self):
        return self.search.trials

    def live(self):
        return [handle for handle in self._trials if not handle.is_finished()]

    def close(self):
        self._folder.cleanup()

    def get_trials(self):
        return self._trials

    def stop_trial(self, handle):
        """How Tune stops a trial that is queued or paused."""
        self._limiter.on_trial_complete(trial_id=handle.trial_id, result=None, error=False)
        handle.status = Trial.TERMINATED

    def _new_searcher(self):
        self.search = BFOSearch(**self._options)
        self._limiter = ConcurrencyLimiter(self.search, self._workers, self._batch)
        self.search_alg.searcher = self._limiter
        spec = {"stop": {}, "num_samples": self.search_alg.total_samples, "time_budget_s": None}
        assert self._limiter.set_search_properties("loss", self._mode, self._space, **spec)

    def _result(self, handle, value, step):
        self.now += 1e-3  # No two reports have the same time.
        fields = {"training_iteration": step, "time_total_s": self.now, "done": False}
        handle.step = step
        handle.last_result = {"loss": value, **fields, "config": handle.config}
        return flatten_dict(handle.last_result)

    def _complete(self, handle):
        handle.last_result["done"] = True
        result = flatten_dict(handle.last_result)
        self._limiter.on_trial_complete(trial_id=handle.trial_id, result=result, error=False)
        handle.status = Trial.TERMINATED


Simulated = TuneController
