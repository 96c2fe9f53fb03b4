"""The state machine of `machine.py` against each host.

For more cases, give a range of seeds: BFO_TUNE_CASES=100:1100 pytest tests/test_machine.py
"""

import os
from collections import Counter
from dataclasses import replace
from functools import partial

import pytest

from bfo_tune import engine
from bfo_tune._formats import search as search_format
from bfo_tune.engine import budget, confirmation, jobs, proposal
from tests import machine


def search(case):
    from tests.simulated import Simulated

    return Simulated(case.space, case.mode, **case.options)


def ray(case):
    from tests.ray.simulated import Simulated

    declared = {"full_length": machine.REPORTS} if case.reports == "count" else {}
    host = Simulated(case.space, case.mode, **case.options, **declared)
    host.counts_reports = bool(declared)
    # On resuming, Tune either starts the unfinished trials again or drops them without a word.
    host.resume = partial(host.resume, unfinished=case.seed % 2 == 0)
    return host


def optuna(case):
    from tests.optuna.simulated import Simulated

    return Simulated(case.space, case.mode, **case.options)


def check(host, seed):
    """One case in 19 has the model's proposals too."""
    with pytest.MonkeyPatch.context() as patch:
        if seed % 19:
            patch.setattr(proposal, "propose", machine.drawn)
        return machine.check(host, machine.Case.draw(seed))


@pytest.mark.parametrize(("host", "quick"), [(search, "0:30"), (ray, "20:45"), (optuna, "1:9")])
def test_the_invariants_hold(host, quick):
    seeds = range(*map(int, os.environ.get("BFO_TUNE_CASES", quick).split(":")))
    seen = sum((check(host, seed).seen for seed in seeds), Counter())
    assert seen.keys() == set(machine.ACCIDENTS)


def never_notices_a_lost_trial(patch):
    patch.setattr("bfo_tune.ray._tracker.Tracker.catch_up", lambda *args, **options: None)


def overspends(patch, left=budget.remaining):
    patch.setattr(budget, "remaining", lambda history: left(history) + 1)


def saves_one_result_less(patch, save=search_format.save):
    def faulty(history, path):
        first = replace(history.trials[0], state="pending", value=None)
        save(history.only([first, *history.trials[1:]]), path)

    patch.setattr(search_format, "save", faulty)


def runs_one_trial_at_a_time(patch):
    def faulty(history, *config):
        running = tuple(trial.id for trial in history.trials if trial.state == "pending")
        return jobs.Wait(running) if running else jobs.next_job(history)

    patch.setattr(engine, "next_job", faulty)


def never_waits(patch):
    def faulty(history, *config):
        job = jobs.next_job(history)
        return getattr(job, "early", None) or job

    patch.setattr(engine, "next_job", faulty)


def judges_by_the_runs_that_survived(patch, compare=confirmation.compare):
    def faulty(result):
        ended = result.history.only([t for t in result.history.trials if t.state != "pending"])
        settings = replace(ended.settings, confirm=1)
        return compare(replace(result, history=replace(ended, settings=settings)))

    patch.setattr(confirmation, "compare", faulty)


@pytest.mark.parametrize(
    ("invariant", "fault", "host"),
    [
        ("ends", never_notices_a_lost_trial, ray),
        ("budget", overspends, search),
        ("results", saves_one_result_less, search),
        ("idle", runs_one_trial_at_a_time, search),
        ("freeze", never_waits, search),
        ("winner", judges_by_the_runs_that_survived, search),
    ],
)
def test_each_invariant_catches_a_fault(invariant, fault, host, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(machine.Broken, match=f"^{invariant}: "):
        for seed in range(1, 100):
            check(host, seed)
