"""The search behind each `find_schedule`. The first process decides, and all run the trials."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bfo_tune import _checks
from bfo_tune._find import baseline, identity, remarks
from bfo_tune._find.folder import Folder
from bfo_tune._find.groups import Group
from bfo_tune._find.host import Host
from bfo_tune._find.processes import Processes
from bfo_tune._find.randomness import SEED_LIMIT
from bfo_tune._find.trials import Job, Outcome, Runner
from bfo_tune.search import Search
from bfo_tune.space import Space
from bfo_tune.summary import Summary

T = TypeVar("T")

# The search gives up if this many trials fail or are stopped before any has run to its end.
_MOST_FALSE_STARTS = 3
# Trainers add the number of the process or of the epoch to a seed, so room is left for that.
_SEED_ROOM = 2**20


@dataclass(frozen=True)
class Terms:
    """The arguments of `find_schedule` that the search itself needs."""

    budget: float
    confirm: int
    shape: str
    space: Space
    path: str | os.PathLike[str] | None
    seed: int | None
    roles: Mapping[str, str | None] | None = None


def find(host: Host, terms: Terms) -> tuple[Summary, list[Group]]:
    """Run a search. Return its summary, and what the user's scheduler does besides the curve."""
    budget = _checks.finite("budget", terms.budget)
    with host.snapshot.isolated() as scratch:
        setup = host.inspect(scratch)
        folder = None
        digests = {}
        if terms.path and setup.is_first:
            folder = Folder(Path(terms.path))
            digests = identity.contents(setup, host.model)
        plan = baseline.plan(setup, host.scheduler, budget, terms.shape, terms.space)
    # These would keep the inspection's trainer alive during the trials.
    setup = replace(setup, advance=None, data={})
    new = Search(
        plan.space,
        setup.mode,
        seed=terms.seed,
        budget=budget,
        baseline=plan.baseline,
        confirm=terms.confirm,
        roles=terms.roles,
    )
    leader = _Leader(new, folder, setup.steps)

    def decide(action: Callable[[], T]) -> T:
        return _decided_by_first(host, setup.is_first, action)

    def open_folder() -> None:
        if folder:
            stack.enter_context(folder.locked())
            facts = identity.describe(setup, digests, host.model, new)
            leader.search = folder.open(new, facts, host.model)

    with ExitStack() as stack:
        decide(open_folder)
        start = {}
        if folder:
            start = folder.start
            for doubt in folder.doubts:
                warnings.warn(f"Resuming the search in {terms.path}. {doubt}", stacklevel=3)
        processes = Processes()
        stack.callback(processes.close)
        runner = Runner(host, plan.groups, start, processes)
        advance = stack.enter_context(leader.search._progress_bar(None, shown=setup.is_first))
        while job := decide(leader.next_job):
            outcome = runner.run(job)
            decide(partial(leader.record, job, outcome))
            advance()
        summary = decide(leader.finish)
        notes = decide(lambda: remarks.on_trials(leader.search, leader.outcomes, setup))
    sentences = [*summary._warnings, *notes]
    if plan.note:
        sentences.append(plan.note)
    summary = replace(summary, _warnings=tuple(sentences), _metric=(setup.metric, setup.mode))
    return summary, plan.groups


class _Leader:
    """The first process's side of a search: it asks for trials, records them and saves them."""

    def __init__(self, search: Search, folder: Folder | None, full_length: int) -> None:
        self.search = search
        self.folder = folder
        self.full_length = full_length
        # The outcome of each trial of this call, by the trial's number.
        self.outcomes: dict[int, Outcome] = {}

    def next_job(self) -> Job | None:
        """Return the next trial to run, or None once the search is done."""
        while True:
            if self.folder:
                self.folder.save(self.search)
            if self.search.done:
                return None
            trial = self.search.ask()
            if not self.folder or self.folder.may_start(trial.id):
                return self._job(trial.id, trial.params)
            self.search.fail(trial.id)
            self.outcomes[trial.id] = Outcome("failed", cause="it ended the process twice")

    def record(self, job: Job, outcome: Outcome) -> None:
        """Tell the search how the trial that it last asked for has ended."""
        number = self.search.trials[-1].id
        self.outcomes[number] = outcome
        if outcome.ending == "failed":
            self.search.fail(number)
        elif outcome.ending == "stopped":
            self.search.stop(number)
        elif outcome.ending == "skipped":
            self.search.cancel(number)
        else:
            self.search.tell(number, outcome.value)
        if self.folder and job.place and outcome.ending == "scored":
            self.folder.weights.keep(number, job.params)
        attempts = sum(one.ending != "skipped" for one in self.outcomes.values())
        if attempts >= _MOST_FALSE_STARTS:
            self._check_that_trials_end()

    def finish(self) -> Summary:
        self._check_that_trials_end()
        summary = self.search.summary()
        if self.folder:
            self.folder.finish(summary.params)
        return summary

    def _job(self, number: int, params: dict[str, Any]) -> Job:
        sequence = np.random.SeedSequence([self.search._settings.seed, number])
        seed = int(sequence.generate_state(1)[0]) % (SEED_LIMIT - _SEED_ROOM)
        place = None
        if self.folder and params["steps"] == self.full_length:
            place = self.folder.weights.place_for(params)
        return Job(params, seed, place)

    def _check_that_trials_end(self) -> None:
        if not any(trial.value is not None for trial in self.search.trials):
            causes = " ".join(remarks.on_unscored(self.search, self.outcomes))
            raise ValueError(f"No trial has run to its end. {causes}")


def _decided_by_first(host: Host, is_first: bool, action: Callable[[], T]) -> T:
    """Run `action` in the first process. Return its result in all, or raise an error in all."""
    try:
        result = action() if is_first else None
    except Exception as error:
        host.share((None, f"{type(error).__name__}: {error}"))
        raise
    result, message = host.share((result, ""))
    if message:
        raise ValueError(f"The first process ended the search with {message}")
    return result  # type: ignore[return-value]
