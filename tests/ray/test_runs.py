"""A trial that was cut short is told from one that ran to its end."""

import math
from itertools import pairwise

from ray import tune

from bfo_tune.ray._trial_state import MOST_REPORTS
from tests.ray.drive import halts, report, result, returns, searcher, space, start, states


def ids(search, count):
    return [start(search)[0] for _ in range(count)]


def test_a_cut_trials_loss_is_not_final_however_low():
    search = searcher()
    (full, config), (cut, _) = start(search), start(search)
    halts(search, full, [3.0, 2.0, 1.0])
    halts(search, cut, [3.0, 0.0])
    assert states(search) == ["complete", "stopped"]
    assert search.trials[1].value is None and search.trials[1].progress == {1: 3.0, 2: 0.0}
    assert search.recommend() == config


def test_a_cut_is_known_before_any_trial_has_gone_further():
    search = searcher()
    ahead, cut = ids(search, 2)
    report(search, ahead, [1.0])
    halts(search, cut, [2.0])
    assert states(search) == ["pending", "stopped"]


def test_a_verdict_is_revised_when_a_longer_trial_appears():
    search = searcher()
    first, second = ids(search, 2)
    halts(search, first, [1.0])
    halts(search, second, [3.0, 2.0])
    assert states(search) == ["stopped", "complete"]


def test_a_function_that_returns_early_has_finished():
    search = searcher()
    long, patient, at_the_end = ids(search, 3)
    returns(search, long, [3.0, 2.0, 1.0])
    returns(search, patient, [0.5])
    halts(search, at_the_end, [3.0, 2.0, 1.5])
    assert [t.value for t in search.trials] == [1.0, 0.5, 1.5]


def test_meeting_a_stopping_criterion_is_finishing():
    search = searcher(stop={"training_iteration": 3, "accuracy": 0.99})
    long, good, cut = ids(search, 3)
    halts(search, long, [3.0, 2.0, 1.0], accuracy=0.5)
    halts(search, good, [0.5], accuracy=0.995)
    halts(search, cut, [4.0], accuracy=0.1)
    assert states(search) == ["complete", "complete", "stopped"]


def test_a_searched_length_is_recognised_in_trials_that_say_done():
    points = [{"epochs": n} for n in (2, 5, 3)]
    search = searcher(space(epochs=tune.randint(1, 9)), points_to_evaluate=points)
    for _ in points:
        trial_id, config = start(search)
        halts(search, trial_id, [1.0] * config["epochs"])
    assert states(search) == ["complete"] * 3


def test_a_declared_length_decides():
    points = [{"epochs": n} for n in (2, 5, 5, 8)]
    config = space(epochs=tune.randint(1, 9))
    for full_length, expected in [
        ("epochs", ["complete", "stopped", "complete", "stopped"]),
        (5, ["stopped", "stopped", "complete", "complete"]),
        (1, ["complete"] * 4),
    ]:
        search = searcher(config, points_to_evaluate=points, full_length=full_length)
        a, b, c, d = ids(search, 4)
        halts(search, a, [1.0] * 2)
        returns(search, b, [1.0] * 3)
        returns(search, c, [1.0] * 5)
        halts(search, d, [1.0] * 6)
        assert states(search) == expected


def test_hyperband_ends_paused_trials_without_a_result():
    search = searcher()
    full, cut, never_started = ids(search, 3)
    report(search, full, [2.0, 1.0])
    report(search, cut, [0.0])
    for trial_id in (full, cut, never_started):
        search.on_trial_complete(trial_id)
    assert states(search) == ["complete", "stopped", "cancelled"]


def test_a_blow_up_counts_wherever_it_is_cut():
    search = searcher()
    full, cut = ids(search, 2)
    returns(search, full, [3.0, 2.0, 1.0])
    halts(search, cut, [math.nan])
    assert states(search) == ["complete", "diverged"]


def test_stopped_trials_steer_the_search():
    def next_x(blown_up):
        search = searcher({"x": tune.uniform(0, 1)}, points_to_evaluate=points)
        for point in points:
            trial_id, _ = start(search)
            if point["x"] in blown_up:
                halts(search, trial_id, [1e6])
            else:
                halts(search, trial_id, [2.0, 1.0 + 0.01 * abs(point["x"] - 0.5)])
        return start(search)[1]["x"]

    points = [{"x": x} for x in (0.05, 0.2, 0.35, 0.45, 0.56, 0.65, 0.8, 0.95)]
    assert next_x({0.05, 0.2, 0.35, 0.45}) > 0.5 > next_x({0.56, 0.65, 0.8, 0.95})


def test_a_retried_trial_forgets_its_first_attempt():
    search = searcher()
    full, retried = ids(search, 2)
    returns(search, full, [3.0, 2.0, 1.0])
    report(search, retried, [9.0, 8.0])
    search.on_trial_result(retried, result(1, 7.0))
    assert search.trials[1].progress == {1: 7.0}
    search.on_trial_complete(retried, result(1, 6.0, done=True, time_total_s=99.0))
    assert states(search) == ["complete", "stopped"]


def test_many_reports_are_thinned_evenly():
    search = searcher()
    returns(search, start(search)[0], [float(step) for step in range(1, 3001)])
    steps = list(search.trials[0].progress)
    assert len(steps) <= MOST_REPORTS and (steps[0], steps[-1]) == (1, 3000)
    assert max(b - a for a, b in pairwise(steps)) < 6 * 3000 / MOST_REPORTS
