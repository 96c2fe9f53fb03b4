import numpy as np
import pytest

pytest.importorskip("jax")
pytest.importorskip("optuna")

from benchmarks import suite
from benchmarks.methods import ours
from benchmarks.problems.full_length import PROBLEMS as SHORT
from benchmarks.problems.jax_models import JaxLearner, perceptron, transformer
from benchmarks.problems.long import PROBLEMS
from bfo_tune import Curve

SUITE = suite.load("long")
EDGE = PROBLEMS["regression-edge"]


@pytest.mark.parametrize(
    ("name", "params"), [("mlp-sgd", {}), ("mlp-adamw", {"weight_decay": 0.5, "blend": 0.2})]
)
def test_jax_training_matches_numpy(name, params):
    twin = SHORT[name].learner(params, seed=0)
    ours = JaxLearner(perceptron(*twin.sizes), twin.data, twin.settings, seed=0)
    twin.state[0] = np.concatenate([matrix.ravel() for matrix in ours.weights])
    ours.rows[:20] = np.random.default_rng(1).random((20, 32)) * len(twin.data["train"][1]) // 1
    twin.rng = np.random.default_rng(1)
    rates, before = np.linspace(0.02, 0.005, 20), ours.evaluate("test")
    twin.train(rates)
    ours.train(rates)
    assert ours.evaluate("test") == pytest.approx(twin.evaluate("test"), rel=1e-4)
    assert ours.evaluate("test") < 0.95 * before


def test_the_transformer_cannot_see_the_future():
    network = transformer(tokens=4, length=3, width=8, depth=1)
    weights = network.initial(np.random.default_rng(0))
    logits = np.asarray(network.forward(weights, np.array([[0, 1, 2], [0, 3, 2]]), 0))
    np.testing.assert_allclose(logits[0], logits[3], atol=1e-6)
    assert np.abs(logits[2] - logits[5]).max() > 1e-3


def test_a_short_run_follows_the_whole_curve_and_is_scored_at_full_length():
    params = {"lr": Curve([0.5, 0.0]), "steps": 200}
    assert EDGE.observe(params, 0) == EDGE.value(params["lr"].steps(200))
    assert EDGE.score(params) == EDGE.value(params["lr"].steps(3200)) < EDGE.observe(params, 0)


def test_the_best_peak_of_a_short_fine_tuning_run_harms_the_full_one():
    problem = PROBLEMS["fine-tuning"]
    decays = [problem.decay(peak) for peak in np.geomspace(1e-3, 0.1, 7)]
    short, full = ([problem.observe({"lr": d, "steps": n}, 0) for d in decays] for n in (40, 640))
    assert 0 < np.argmin(full) < np.argmin(short) < len(decays) - 1
    assert full[np.argmin(short)] > 1.1 * min(full)


@pytest.mark.parametrize("peer", ["gp-quarter", "hyperband", "hyperband-cut-power"])
def test_a_peer_is_charged_for_its_steps_and_chooses_within_the_cost(peer, monkeypatch):
    runs, value = [], type(EDGE).value
    monkeypatch.setattr(type(EDGE), "value", lambda s, r: runs.append(r) or value(s, r))
    rates = next(SUITE.methods[peer].search(EDGE, 1, [2]))["params"]["lr"].steps(3200)
    paid, steps = [], 0
    for before, run in zip([np.zeros(1), *runs], runs, strict=False):
        resumed = len(before) < len(run) and np.allclose(before, run[: len(before)])
        steps += len(run) - resumed * len(before)
        paid += [run[0]] * (steps <= 6400)
    assert len(runs) - 1 <= len(paid) and steps >= 6400
    assert np.isclose(rates[0], paid, rtol=0.01).any()


def test_a_budgeted_search_keeps_to_its_cost_and_recommends_a_full_run():
    result = next(ours.search(EDGE, 0, [3]))
    assert 2 < result["spent"] <= 3 + 1e-9
    assert result["params"]["steps"] == 3200


def test_losses_are_compared_with_the_better_reference():
    scores = [("ours", 3, 1.1), ("gp-full", 20, 2.0), ("gp-full-power", 20, 1.0)]
    rows = [
        {"problem": "regression-edge", "method": method, "budget": budget, "score": score}
        for method, budget, score in scores
    ]
    assert "| ours | 3 | 10.00 |" in next(SUITE.report(rows))
