"""Model sizes, budgets below one run, fixed shapes and the interval of the best peak."""

import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from bfo_tune import Choice, Curve, Float, Length, Schedule, Search, Size

FIXTURE = Path(__file__).parent / "fixtures" / "search_v3.json"
COSTS = {128: 3e6, 256: 12e6, 512: 50e6, 2048: 800e6}
SPACE = {
    "lr": Schedule(0, 0.1, "cosine", warmup=0.03),
    "width": Size(COSTS),
    "steps": Length(1000, 16000),
}
BEST = 1e-3


def valley(seed, size_drift=-0.4, length_drift=-0.1, cliff=8.0):
    """A noisy loss whose best peak is `BEST` at the target, and follows a power law below it."""
    rng = np.random.default_rng(seed)

    def loss(params):
        size, length = COSTS[params.get("width", 2048)] / 800e6, params.get("steps", 16000) / 16000
        ratio = params["lr"].peak / (BEST * size**size_drift * length**length_drift)
        excess = 0.01 * math.log(ratio) ** 2 * (2 if ratio > 1 else 1) + rng.normal(0, 0.001)
        return math.nan if ratio > cliff else (size * length) ** -0.05 * (2 + excess)

    return loss


def searched(space=SPACE, seed=0, budget=0.25, loss=None, **options):
    search = Search(space, seed=seed, budget=budget, **options)
    search.optimize(loss or valley(seed))
    return search


def span_around_the_best(search):
    """The factor between the ends of the peak's interval, which must hold the best peak."""
    low, high = search.summary().peak_interval
    assert low < BEST < high
    return high / low


@pytest.mark.parametrize("drift", [-0.5, -0.25, 0.0])
@pytest.mark.parametrize("seed", range(5))
def test_a_quarter_of_a_run_finds_the_peak_of_a_model_that_it_never_trains(seed, drift):
    search = searched(seed=seed, loss=valley(seed, drift))
    summary = search.summary()
    assert 0.2 < search.spent <= 0.25
    assert (summary.params["width"], summary.params["steps"]) == (2048, 16000)
    assert BEST / 1.5 < summary.params["lr"].peak < 1.5 * BEST
    assert span_around_the_best(search) < 10
    assert summary.value is None and "untested" in str(summary)


def test_the_interval_narrows_as_the_budget_grows():
    wide, middle, narrow = (span_around_the_best(searched(budget=b)) for b in (0.02, 0.25, 4))
    assert wide > 2 * middle
    assert middle > 1.5 * narrow
    assert narrow < 3


def test_a_known_drift_narrows_the_interval():
    def span(drift):
        space = {"lr": SPACE["lr"], "width": Size(COSTS, drift=drift)}
        return span_around_the_best(searched(space, budget=0.05, loss=valley(0, 0.0)))

    assert span(0) < 4
    assert span(None) > 16


@pytest.mark.parametrize("seed", range(8))
def test_the_recommendation_stays_below_a_cliff_next_to_the_best_peak(seed):
    search = searched(seed=seed, loss=valley(seed, cliff=1.5))
    assert 0.5 * BEST < search.recommend()["lr"].peak < 1.5 * BEST


@pytest.mark.parametrize("seed", range(12))
def test_any_space_keeps_its_budget_climbs_one_path_and_resumes(seed, tmp_path):
    rng = np.random.default_rng(seed)
    shape = str(rng.choice(["linear", "cosine", "decreasing"]))
    space = {"lr": Schedule(0, 0.1, shape, warmup=(0, 0.1) if seed % 4 == 1 else 0.03)}
    space |= {name: SPACE[name] for name in [["width"], ["steps"], ["width", "steps"]][seed % 3]}
    if seed % 2:
        space |= {"decay": Float(0, 1), "optimizer": Choice(["a", "b"])}
    budget, confirm = float(rng.choice([0.3, 0.7, 1.2, 2.1])), int(rng.choice([0, 2]))
    baseline = {"lr": Curve.cosine(0.01, warmup=0.03)} if confirm and not seed % 2 else None
    if shape == "linear" and baseline:
        baseline = {"lr": Curve.linear(0.01, warmup=0.03)}
    search = Search(space, seed=seed, budget=budget, confirm=confirm, baseline=baseline)
    loss = valley(seed)
    while not search.done:
        for trial in search.ask_batch(3):
            search.tell(trial.id, loss(trial.params))
        search.save(tmp_path / "search.json")
        trials, search = search.trials, Search.load(tmp_path / "search.json")
        assert search.trials == trials
    fidelities = [
        (t.params.get("width", 2048), t.params.get("steps", 16000)) for t in search.trials
    ]
    assert all(list(each) == sorted(each) for each in zip(*fidelities, strict=True))
    assert search.spent <= budget + 2 * confirm + 1e-9
    assert (fidelities.count((2048, 16000)) > 2 * confirm) == (budget >= 2)
    assert fidelities[len(fidelities) - 2 * confirm :] == [(2048, 16000)] * 2 * confirm
    assert search.summary().peak_interval is not None


def test_a_size_serves_a_space_without_a_schedule():
    space = {"x": Float(0, 1), "model": Size({"small": 1, "large": 50})}
    summary = searched(space, budget=0.5, loss=lambda p: (p["x"] - 0.3) ** 2).summary()
    assert summary.params["model"] == "large" and abs(summary.params["x"] - 0.3) < 0.05
    assert summary.peak_interval is None


def test_there_is_no_interval_without_a_size_or_a_length():
    assert searched({"lr": SPACE["lr"]}, budget=4).summary().peak_interval is None


@pytest.mark.parametrize("fidelity_variables", [["steps"], ["width"], ["width", "steps"]])
def test_every_budget_is_spent_and_a_larger_one_never_makes_fewer_full_runs(fidelity_variables):
    space = {"lr": SPACE["lr"]} | {name: SPACE[name] for name in fidelity_variables}
    full_runs = []
    for budget in 1, 1.6, 2, 3.4, 4.3:
        search = searched(space, budget=budget)
        assert 0.84 * budget < search.spent <= budget + 1e-9
        is_full = search._history().fidelity_space.is_target
        full_runs.append(sum(is_full(trial.params) for trial in search.trials))
    assert full_runs == [0, 0, 1, 2, 2]


@pytest.mark.parametrize("ratio", [2, 4, 10, 30])
def test_sizes_any_distance_apart_are_used(ratio):
    costs = {k: float(ratio) ** k for k in range(5)}
    space = {"lr": SPACE["lr"], "width": Size(costs), "steps": SPACE["steps"]}

    def loss(params):
        return valley(0)({**params, "width": 2048}) + 0.1 * (4 - params["width"])

    search = searched(space, loss=loss)
    assert len({trial.params["width"] for trial in search.trials}) >= 3 and search.spent > 0.2


@pytest.mark.parametrize(("first", "then", "full_runs"), [(0.25, 3, 2), (1, 4, 2), (3, 5, 3)])
def test_a_raised_budget_is_spent(first, then, full_runs):
    search = searched(budget=first)
    search.budget = then
    search.optimize(valley(0))
    fidelities = [(trial.params["width"], trial.params["steps"]) for trial in search.trials]
    assert fidelities.count((2048, 16000)) == full_runs and search.spent > 0.9 * then


def test_the_least_budget_that_an_error_names_is_enough():
    with pytest.raises(ValueError, match="too small") as refusal:
        Search(SPACE, budget=1e-4)
    least = float(re.search(r"would do is budget=([\d.e-]+\d)", str(refusal.value))[1])
    assert searched(budget=least).recommend()["width"] == 2048


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Search({**SPACE, "depth": Size({2: 1, 4: 2})}), "one size"),
        (lambda: Size({128: 1}), "from 2 to"),
        (lambda: Size({128: 0, 256: 1}), "must be positive"),
        (lambda: Size({128: math.nan, 256: 1}), "finite"),
        (lambda: Size({128: 2, 256: 2}), "same cost"),
        (lambda: Size(COSTS, drift=5), "exponent"),
        (lambda: Search(SPACE).ask({"width": 100}), "100"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("shape", ["linear", "cosine"])
def test_a_fixed_shape_varies_only_its_peak(shape):
    space = {"lr": Schedule(1e-5, 0.1, shape, warmup=0.1)}
    curves = [trial.params["lr"] for trial in searched(space, budget=14).trials]
    for curve in curves:
        usual = getattr(Curve, shape)(curve.peak, end=1e-5, warmup=0.1)
        np.testing.assert_allclose(curve.steps(50), usual.steps(50), rtol=1e-9)
    assert len({curve.peak for curve in curves}) == 14


def test_the_peak_is_the_largest_value_and_not_the_largest_coefficient():
    assert Curve([0, 1, 0]).peak == pytest.approx(0.5)
    assert Curve.linear(0.3, warmup=0.1).peak == 0.3


def test_format_version_3_opens_whole():
    search = Search.load(FIXTURE)
    assert (search.space, search.budget) == (SPACE, 0.25)
    assert [t.state for t in search.trials] == ["complete", "diverged", "pending"]
    assert search.trials[0].params["width"] == 128 and search.trials[0].value == 3.5
    assert pickle.loads(pickle.dumps(search)).trials == search.trials
