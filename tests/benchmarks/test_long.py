import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import results
from benchmarks.problems import PROBLEMS as SHORT
from benchmarks.results import Run

pytest.importorskip("jax")
pytest.importorskip("optuna")

from benchmarks.long import ours, peers, tables
from benchmarks.long.__main__ import SUITE
from benchmarks.long.problems import PROBLEMS
from benchmarks.problems.jax_models import JaxLearner, perceptron, transformer
from bfo_tune import Curve

EDGE = PROBLEMS["regression-edge"]


@pytest.mark.parametrize(
    ("name", "params"), [("mlp-sgd", {}), ("mlp-adamw", {"weight_decay": 0.5, "blend": 0.2})]
)
def test_jax_training_in_two_parts_matches_numpy(name, params):
    twin = SHORT[name].learner(params, seed=0)
    ours = JaxLearner(perceptron(*twin.sizes), twin.data, twin.settings, seed=0)
    twin.state[0] = np.concatenate([matrix.ravel() for matrix in ours.weights])
    ours.rows[:20] = np.random.default_rng(1).random((20, 32)) * len(twin.data["train"][1]) // 1
    twin.rng = np.random.default_rng(1)
    rates, before = np.linspace(0.02, 0.005, 20), ours.evaluate("test")
    twin.train(rates)
    ours.train(rates[:7])
    ours.train(rates[7:])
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
    assert EDGE.loss(params, 0) == EDGE.task.value(params["lr"].steps(200))
    assert EDGE.score(params) == EDGE.task.value(params["lr"].steps(3200)) < EDGE.loss(params, 0)


def test_the_best_peak_of_a_short_fine_tuning_run_harms_the_full_one():
    ledger = peers.Ledger(PROBLEMS["fine-tuning"], seed=0)
    peaks = np.geomspace(1e-3, 0.1, 7)
    short, full = ([ledger.train({"peak": p}, n, 0) for p in peaks] for n in (40, 640))
    assert 0 < np.argmin(full) < np.argmin(short) < len(peaks) - 1
    assert full[np.argmin(short)] > min(full) + math.log(1.1)


@pytest.mark.parametrize("peer", ["gp-quarter", "hyperband", "hyperband-cut-power"])
def test_a_peer_is_charged_for_its_steps_and_chooses_within_the_cost(peer, monkeypatch):
    runs, value = [], type(EDGE.task).value
    monkeypatch.setattr(type(EDGE.task), "value", lambda s, r: runs.append(r) or value(s, r))
    (rates, _), steps = peers.choices(EDGE, peer, seed=1, costs=[2])[2], 0
    paid = []
    for before, run in zip([np.zeros(1), *runs], runs, strict=False):
        resumed = len(before) < len(run) and np.array_equal(before, run[: len(before)])
        steps += len(run) - resumed * len(before)
        paid += [run[0]] * (steps <= 6400)
    assert len(runs) - 1 <= len(paid) and steps >= 6400
    assert len(rates) == 3200 and np.isclose(rates[0], paid, rtol=0.01).any()


def test_the_command_resumes_and_shows_recorded_peers_beside_new_results(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(results, "DIRECTORY", tmp_path / "recorded")
    results.save(SUITE.recorded, Run("regression-edge", "gp-full", 0, 20, {20: 0.01234}, 0.0))
    command = f"--problems regression-edge --methods ours-full --workers 1 --results {tmp_path}"
    assert SUITE.main([*command.split(), "--seeds", "1", "--up-to", "3"]) == 0
    assert SUITE.main([*command.split(), "--seeds", "2", "--up-to", "3"]) == 0
    printed = capsys.readouterr().out
    assert "1 of 2 searches to run" in printed and "| regression-edge | 0.01234 |" in printed
    assert [list(run.scores) for run in results.load(tmp_path)] == [[3], [3]]
    SUITE.main(["report", "--results", str(tmp_path)])
    assert "| ours-full | 2 |" in (tmp_path / "README.md").read_text()
    with pytest.raises(SystemExit, match="selects nothing"):
        SUITE.main(["--problems", "convnet", "--tuning"])


def test_a_budgeted_search_keeps_to_its_cost_and_workers_shorten_it():
    alone, together = (ours.budgeted(EDGE, seed=0, budget=3, workers=n) for n in (1, 4))
    assert 2 < alone.spent == alone.wall_time <= 3 and alone.trials > 3
    assert together.spent / 4 <= together.wall_time < together.spent <= 3
    assert len(alone.choice.rates) == 3200 and alone.choice.params == {}


def invented(loss):
    peer = Run("", "gp-full", 0, 20, {3: 1.5, 5: 1.2, 10: 1.0, 20: 1.0}, 0.0)
    facts = {"seconds_per_trial 3": 0.01}
    own = Run("", "ours", 0, 10, dict.fromkeys([3, 5, 10], loss), 0.0, facts)
    return [replace(run, problem=name) for name in PROBLEMS for run in (peer, own)]


@pytest.mark.parametrize(("loss", "counts"), [(1.005, (9, 27)), (1.015, (0, 20)), (2.0, (0, 0))])
def test_verdicts_allow_more_only_where_short_runs_mislead(loss, counts):
    text = tables.summary(invented(loss))
    assert f"| {counts[0]} of 9 |" in text and f"| {counts[1]} of 27 |" in text


def test_the_picture_draws_only_what_every_problem_has(tmp_path):
    pytest.importorskip("matplotlib")
    from benchmarks.long import plot

    runs = invented(1.1)
    assert plot.excess(runs, "gp-full") == pytest.approx({3: 50, 5: 20, 10: 0, 20: 0})
    assert plot.excess(runs, "ours") == pytest.approx({3: 10, 5: 10, 10: 10})
    assert plot.excess(runs[:-1], "ours") == {}
    plot.draw(runs, tmp_path / "cost.png")
    assert (tmp_path / "cost.png").stat().st_size > 10_000
