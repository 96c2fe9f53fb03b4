"""Time limits, kills, retries and schedulers, in a simulated Tune."""

import math
import random
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from bfo_tune import Curve, Length, Schedule
from tests.ray import drive
from tests.ray.simulated import Handle, Simulated

SPACE = {"lr": Schedule(0, 1)}
LONG = {**SPACE, "n": Length(100, 1600)}
POOR = {"lr": Curve([0.9, 0.7, 0.5, 0.3, 0.1, 0.0])}
ASHA = SimpleNamespace(choose_trial_to_run=lambda controller: None)


def loss(params):
    return math.log(params["lr"](0) / 0.02) ** 2 + 0.01 * random.Random(str(params)).random()


def states(tune):
    return [trial.state for trial in tune.trials()]


def fill(tune):
    """Start all the trials that the searcher allows."""
    while not isinstance(answer := tune.start(), str):
        pass
    return answer


def finish(tune, noise=random.Random(0).random):  # noqa: B008
    while fill(tune) != "done":
        handle = tune.live()[0]
        tune.finish(handle, loss(handle.config) + 0.01 * noise())


def confirming(**options):
    """A search whose six confirming runs have all just started."""
    tune = Simulated(SPACE, seed=0, budget=3, baseline=POOR, confirm=3, **options)
    assert fill(tune) == "wait"
    for handle in tune.live():
        tune.finish(handle, loss(handle.config))
    assert fill(tune) == "wait" and len(tune.live()) == 6
    return tune


ACCIDENTS = {
    "time limit": lambda tune: tune.time_out(),
    "lost node": lambda tune: [tune.kill(handle) for handle in tune.live()],
    "killed processes": lambda tune: [tune.crash(handle, "process") for handle in tune.live()],
    "dropped on resuming": lambda tune: tune.resume(unfinished=False),
}


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_interrupted_confirming_runs_give_no_verdict_and_are_replaced(accident):
    tune = confirming()
    first, *others = tune.live()
    for handle in (first, *others[::2]):  # The choice has one result, and the baseline all three.
        tune.finish(handle, loss(handle.config) + 0.01 * int(handle.trial_id, 16))
    for handle in tune.live():
        tune.report(handle, 99.0)
    ACCIDENTS[accident](tune)
    assert tune.summary().verdict == "unclear" and tune.summary().params == first.config
    tune.resume()
    finish(tune)
    assert states(tune).count("cancelled") == 2 and states(tune).count("complete") == 9
    summary = tune.summary()
    assert (summary.verdict, summary.spent, summary.params) == ("better", 9, first.config)


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_an_interrupted_baseline_or_point_runs_again_at_no_cost(accident):
    point = {"lr": Curve([0.1] * 6)}
    tune = Simulated(SPACE, seed=0, budget=2, baseline=POOR, points_to_evaluate=[point])
    fill(tune)
    ACCIDENTS[accident](tune)
    finish(tune)
    assert states(tune) == ["cancelled"] * 2 + ["complete"] * 2 and tune.search.spent == 2
    assert [trial.params for trial in tune.trials()] == [POOR, point] * 2


def test_a_process_that_always_dies_ends_as_a_crash_but_a_lost_node_never_does():
    tune = Simulated(SPACE, seed=0, budget=2, workers=1)
    for _ in range(5):
        tune.kill(tune.start()[0])
    while (started := tune.start()) != "done":
        tune.crash(started[0], "process")
    assert states(tune) == ["cancelled"] * 7 + ["failed"] * 2


def test_a_crashed_baseline_is_tried_again():
    tune = Simulated(SPACE, seed=0, budget=3, baseline=POOR, workers=1)
    tune.crash(tune.start()[0])
    assert tune.start()[1] == POOR


@pytest.mark.parametrize("new_id", [False, True], ids=["resume_errored", "restart_errored"])
def test_the_choice_waits_for_a_failed_trial_that_tune_runs_again(new_id):
    tune = Simulated(SPACE, seed=0, budget=2, baseline=POOR, confirm=1)
    (baseline, _), (failed, params) = tune.start(), tune.start()
    tune.finish(baseline, 14.0)
    tune.crash(failed)
    tune.resume()
    rerun = tune.get_trials()[1] = Handle("new" if new_id else failed.trial_id, params, 100)
    assert tune.start() == "wait"
    tune.finish(rerun, 0.1)
    assert tune.start()[1] == params and states(tune) == ["complete", "complete", "pending"]


@pytest.mark.parametrize("workers", [1, 8])
def test_a_paused_trial_is_awaited_only_if_the_scheduler_will_resume_it(workers):
    tune = Simulated(SPACE, seed=0, budget=1, workers=workers)
    handle, _ = tune.start()
    tune.report(handle, 1.0, step=100)
    handle.status = "PAUSED"
    assert [tune.start(), tune.start()] == ["wait", "wait"]
    tune.scheduler_alg = ASHA
    assert [tune.start(), tune.start()] == ["wait", "done"] and tune.trials()[0].value == 1.0


@pytest.mark.parametrize("lost", ["worker", "driver", "driver, before a report was saved"])
def test_a_run_that_resumed_from_its_own_checkpoint_keeps_its_result(lost):
    tune = Simulated(SPACE, seed=0, full_length=4)
    handle, _ = tune.start()
    for step in (1, 2) if lost in ("worker", "driver") else ():
        tune.report(handle, 1 / step, step)
    if lost != "worker":
        tune.resume()
    tune.report(handle, 1 / 3, step=1)
    tune.resume()
    tune.finish(handle, 1 / 4, step=2)
    assert [(trial.state, trial.value) for trial in tune.trials()] == [("complete", 0.25)]


def test_a_restarted_run_that_is_cut_stays_cut():
    tune = Simulated(SPACE, seed=0, full_length=4)
    handle, _ = tune.start()
    for step in (1, 2, 3, 1):
        tune.report(handle, 1.0, step)
    tune.prune(handle, 1.0, step=2)
    assert states(tune) == ["stopped"]


def at_lengths(*lengths, full_length=None):
    points = [{"n": n} for n in lengths]
    return Simulated(LONG, scheduler=ASHA, points_to_evaluate=points, full_length=full_length)


@pytest.mark.parametrize("short_ones_return", [True, False])
@pytest.mark.parametrize(("short", "cut"), [(4, 4), (1, 1), (1, 8), (4, 63)])
def test_a_long_run_that_a_scheduler_may_have_cut_is_not_full(short_ones_return, short, cut):
    tune = at_lengths(100, 1600, 1600)
    with pytest.warns(UserWarning, match="Pass full_length="):
        (tune.finish if short_ones_return else tune.prune)(tune.start()[0], 1.0, short)
        tune.prune(tune.start()[0], 0.5, cut)
    tune.resume()
    assert states(tune) == ["complete", "stopped"]
    tune.prune(tune.start()[0], 0.5, 16 * short)
    assert states(tune) == ["complete", "stopped", "complete"]


@pytest.mark.parametrize("full_length", [None, 4])
def test_as_many_reports_at_every_length_can_be_declared_or_shown(full_length):
    tune = at_lengths(100, 1600, 1600, full_length=full_length)
    tune.finish(tune.start()[0], 1.0, 4)
    with nullcontext() if full_length else pytest.warns(UserWarning):
        tune.prune(tune.start()[0], 0.5, 4)
    assert states(tune)[1] == ("complete" if full_length else "stopped")
    tune.finish(tune.start()[0], 0.5, 4)
    assert states(tune) == ["complete"] * 3


def test_the_limit_frees_the_place_of_a_lost_trial_and_ends_with_its_experiment():
    tune = Simulated(SPACE, workers=2)
    assert fill(tune) == "wait" and len(tune.live()) == 2
    tune.time_out()
    assert fill(tune) == "wait" and len(tune.live()) == 2
    tune.search.set_search_properties("loss", "min", {})
    assert all(drive.start(tune.search)[1] for _ in range(3))


def test_a_limiter_for_batches_starts_no_trial_until_the_whole_batch_has_ended():
    tune = Simulated(SPACE, workers=2, batch=True)
    for _ in range(2):
        assert fill(tune) == "wait"
        first, second = tune.live()
        tune.finish(first, 1.0)
        assert tune.start() == "wait"
        tune.finish(second, 2.0)
    assert states(tune) == ["complete"] * 4


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_a_batch_that_is_lost_frees_its_places(accident):
    tune = Simulated(SPACE, workers=2, batch=True)
    fill(tune)
    ACCIDENTS[accident](tune)
    assert fill(tune) == "wait"
    assert states(tune) == ["cancelled"] * 2 + ["pending"] * 2


def test_a_resumed_batch_is_still_one_batch():
    tune = Simulated(SPACE, workers=2, batch=True)
    fill(tune)
    tune.resume()
    assert tune.start() == "wait"
    tune.finish(tune.live()[0], 1.0)
    assert tune.start() == "wait"
