"""Several objectives, through the searcher's methods."""

import math
from pathlib import Path

import pytest
from ray import tune

from bfo_tune import Float, Search
from bfo_tune.ray import BFOSearch, HopelessScheduler, length
from bfo_tune.ray._results import read_results
from tests.ray.drive import result, start, states

SPACE, GOAL = {"x": tune.uniform(0, 1)}, (["loss", "val/speed"], ["min", "max"])


def values(config):
    return [(config["x"] - 0.3) ** 2, config["x"]]


def tell(search, trial_id, loss, speed):
    search.on_trial_result(trial_id, result(1, loss, val={"speed": speed}))
    search.on_trial_complete(trial_id, result(1, loss, val={"speed": speed}, done=True))


def test_the_front_is_that_of_a_plain_search_also_from_the_journal(tmp_path):
    plain = Search({"x": Float(0, 1)}, ["min", "max"], seed=0)
    plain.optimize(values, 8)
    search = BFOSearch(None, *GOAL, seed=0)
    assert search.set_search_properties("loss", "min", SPACE) and search.metric == GOAL[0]
    search.save_to_dir(tmp_path, "2020")
    for _ in range(8):
        trial_id, config = start(search)
        tell(search, trial_id, *values(config))
    assert [t.values for t in search.front] == [t.values for t in plain.front]
    assert BFOSearch.from_results(tmp_path).trials == search.trials
    assert read_results(tmp_path).front() == search.front


def test_earlier_results_and_divergence_in_any_objective():
    points = [{"x": 0.1}, {"x": 0.2}]
    search = BFOSearch(SPACE, *GOAL, points, [[1.0, 2.0], math.nan])
    search.add_evaluated_point({"x": 0.3}, (0.5, 1.0))
    search.add_evaluated_point({"x": 0.4}, None, pruned=True, intermediate_values=[3.0])
    tell(search, start(search)[0], 0.0, math.inf)
    with pytest.warns(UserWarning, match="without a number"):
        tell(search, start(search)[0], 0.0, None)
    assert states(search) == ["complete", "diverged", "complete", "stopped", "diverged", "failed"]
    assert [trial.values for trial in search.front] == [(0.5, 1.0), (1.0, 2.0)]
    restored = BFOSearch()
    restored.set_state(search.get_state())
    assert repr(restored.trials) == repr(search.trials)


def test_a_list_of_one_is_a_single_objective():
    search = BFOSearch(SPACE, ["loss"], ["min"], [{"x": 0.1}], [[1.0]])
    assert search.recommend() == {"x": 0.1} and search.get_state()["mode"] == "min"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BFOSearch(SPACE, ["a", "b"], "min"), "a mode for each"),
        (lambda: BFOSearch(SPACE, ["a", "a"], ["min", "max"]), "different metrics"),
        (lambda: BFOSearch(SPACE, list("abcde"), ["min"] * 5), "limited to 4"),
        (lambda: BFOSearch(SPACE, *GOAL).add_evaluated_point({"x": 0}, 1.0), "each of its 2"),
        (lambda: BFOSearch(SPACE, *GOAL).recommend(), "single objective"),
        (lambda: BFOSearch(SPACE, *GOAL).summary(), "single objective"),
        (lambda: BFOSearch({"n": length(1, 4)}, *GOAL), "Length needs a single objective"),
        (lambda: BFOSearch(None, *GOAL, budget=3, confirm=3), "confirm needs a single objective"),
        (lambda: BFOSearch(None, *GOAL, method="paper"), "single objective"),
        (lambda: HopelessScheduler(*GOAL), "single objective"),
    ],
)
def test_what_cannot_work_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_checkpoint_of_format_2_opens():
    search = BFOSearch()
    search.restore(Path(__file__).parents[1] / "fixtures/ray_searcher_v2_objectives.json")
    assert (search.metric, search.mode) == GOAL
    assert [trial.values for trial in search.front] == [(0.5, 1.0), (1.0, 2.0)]
