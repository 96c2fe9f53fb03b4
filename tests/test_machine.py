"""The state machine of `machine.py` against each host.

For more cases, give a range of seeds: BFO_TUNE_CASES=100:1100 pytest tests/test_machine.py
"""

import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial

import pytest

from bfo_tune import Choice, Float, Int, Length, Schedule, Size, engine
from bfo_tune._formats import search as search_format
from bfo_tune.engine import budget, jobs, proposal, verdict
from tests import machine
from tests.machine import ACCIDENTS, Case, Machine

LENGTH = Length(4, 64)
SIZE = Size({"s": 1, "m": 4, "l": 16})
PLAIN_RATE = Float(1e-4, 1, log=True)
# The cases that meet the real model. Each space is in the order that Optuna gives it: by name, and
# then the size and the length.
MODEL_CASES = {
    "a curve in full runs": Case(
        0, {"lr": Schedule(0, 1), "wd": Float(0, 1)}, budget=16, workers=3, accidents=ACCIDENTS
    ),
    "a length and confirming runs": Case(1, {"lr": Schedule(0, 1), "n": LENGTH}, "max", confirm=2),
    "a length and a baseline": Case(
        5, {"lr": Schedule(0, 1, "linear"), "n": LENGTH}, confirm=2, baseline="poor"
    ),
    "a size and an option": Case(
        2, {"kind": Choice(["a", "b"]), "lr": Schedule(0, 1, "linear"), "w": SIZE}, budget=1.5
    ),
    "roles and a length": Case(
        3,
        {"bs": Int(8, 512, log=True), "lr": PLAIN_RATE, "n": LENGTH},
        roles={"bs": "batch_size"},
        accidents=ACCIDENTS,
    ),
    "roles, a size and a length": Case(
        4,
        {"bs": Choice([16, 64, 256]), "lr": PLAIN_RATE, "w": SIZE, "n": LENGTH},
        budget=0.5,
        workers=6,
        roles={"bs": "batch_size"},
    ),
}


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
    """Run a drawn case with random proposals, which are far quicker than the model's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proposal, "propose", machine.drawn)
        return machine.check(host, Case.draw(seed))


@pytest.mark.parametrize(("host", "quick"), [(search, "0:30"), (ray, "20:45"), (optuna, "1:9")])
def test_the_invariants_hold(host, quick):
    seeds = range(*map(int, os.environ.get("BFO_TUNE_CASES", quick).split(":")))
    seen = sum((check(host, seed).seen for seed in seeds), Counter())
    assert seen.keys() == set(ACCIDENTS)


@pytest.fixture(scope="module")
def other_process():
    """It is spawned and not forked, so that it shares no cache or other state with this one."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        yield process


@cache
def with_the_model(host, name):
    """The machine of a case that has run to its end.

    It has no twin without interruptions, since other results may rightly lead to other rungs.
    """
    case = MODEL_CASES[name]
    return Machine(host(case), case).run()


@pytest.mark.parametrize("host", [search, ray, optuna])
@pytest.mark.parametrize("name", MODEL_CASES)
def test_the_invariants_hold_with_the_model(name, host):
    ended = with_the_model(host, name)
    assert ended.seen["kill"] and ended.seen["resume"]
    results = [run for run in ended.runs if run.state == "complete"]
    assert results != sorted(results, key=lambda run: run.due), "No run overtook another."


@pytest.mark.parametrize("host", [search, ray, optuna])
@pytest.mark.parametrize("name", MODEL_CASES)
def test_the_models_proposals_follow_from_the_stored_trials(name, host, other_process):
    with_the_model(host, name).check_replay(other_process)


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


def judges_by_the_runs_that_survived(patch, compare=verdict.added_to):
    def faulty(result):
        ended = result.history.only([t for t in result.history.trials if t.state != "pending"])
        settings = replace(ended.settings, confirm=1)
        return compare(replace(result, history=replace(ended, settings=settings)))

    patch.setattr(verdict, "added_to", faulty)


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


def test_the_replay_catches_a_resume_that_forgets_the_roles(other_process, monkeypatch):
    def faulty(path, load=search_format.load):
        history = load(path)
        return replace(history, settings=replace(history.settings, roles=None))

    monkeypatch.setattr(search_format, "load", faulty)
    case = MODEL_CASES["roles and a length"]
    with pytest.raises(machine.Broken, match=r"^replay: "):
        Machine(search(case), case).run().check_replay(other_process)
