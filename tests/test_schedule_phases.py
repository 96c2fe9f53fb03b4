"""Searching schedules that have a warm-up or a hold, and storing them."""

import re
from pathlib import Path

import numpy as np
import pytest

from bfo_tune import Choice, Curve, Schedule, Search
from bfo_tune.engine.config import DEFAULT
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.axes import CurveAxis
from tests.toys import bowl

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("log", [True, False])
def test_fixed_shares_stay_fixed_and_searched_ones_vary_in_their_range(method, log):
    schedule = Schedule(1e-4, 0.1, log=log, warmup=0.03, hold=(0.1, 0.6))
    search = Search({"lr": schedule}, seed=0, method=method)
    search.optimize(bowl, n_trials=16)
    holds = [t.params["lr"].hold for t in search.trials]
    assert {t.params["lr"].warmup for t in search.trials} == {0.03}
    assert 0.1 <= min(holds) < max(holds) <= 0.6


@pytest.mark.parametrize("seed", range(3))
def test_a_needed_warm_up_is_found(seed):
    target = Curve.linear(0.02, warmup=0.15).steps(50)
    search = Search({"lr": Schedule(0, 1, warmup=(0, 0.2))}, seed=seed)
    search.optimize(lambda p: np.mean(np.log(p["lr"].steps(50) / target + 0.01) ** 2), n_trials=35)
    assert abs(search.recommend()["lr"].warmup - 0.15) < 0.04


def test_a_hold_and_a_flat_polynomial_are_neighbours():
    axis = CurveAxis(Schedule(0, 1), 10)
    held = Curve.cosine(0.1, hold=0.4)
    x = axis.encode([held, Curve.fit(held, 10), Curve.cosine(0.1)])
    z = np.hstack([group.z / group.lengthscale for group in features.rate(axis, x, DEFAULT)])
    assert np.linalg.norm(z[0] - z[1]) < 0.3 * np.linalg.norm(z[0] - z[2])
    assert axis.mean(x)[0, 0] == pytest.approx(held.steps(10_000).mean())


def test_an_earlier_result_keeps_its_warm_up_in_a_space_without_one(tmp_path):
    search, curve = Search({"lr": Schedule(0, 1)}, seed=0), Curve.linear(0.02, warmup=0.05)
    search.add({"lr": curve.to_dict()}, 0.0)
    search.optimize(bowl, n_trials=10)
    search.save(tmp_path / "s.json")
    first, *others = Search.load(tmp_path / "s.json").trials
    assert first.params["lr"] == curve and not any(t.params["lr"].warmup for t in others)


@pytest.mark.parametrize(
    ("space", "options"),
    [
        ({"lr": Schedule(0, 1, warmup=0, hold=(0, 0))}, {}),
        ({"lr": Schedule(0, 1, hold=0.1)}, {}),
        ({"lr": Choice([[Curve.linear(1, warmup=0.1)]])}, {}),
        ({"lr": Schedule(0, 1)}, {"budget": 3}),
        ({"lr": Schedule(0, 1)}, {"baseline": {"lr": [0.1, 0.0]}}),
        ({"lr": Schedule(0, 1)}, {"mode": ["min", "max"]}),
    ],
)
def test_a_saved_search_keeps_its_space_and_its_trials(space, options, tmp_path):
    search = Search(space, **options)
    search.ask()
    search.save(tmp_path / "s.json")
    assert Search.load(tmp_path / "s.json").space == space
    assert Search.load(tmp_path / "s.json").trials == search.trials


def test_the_fixtures_of_version_2_open_whole():
    search = Search.load(FIXTURES / "search_v2.json")
    assert search.space["lr"] == Schedule(0, 1, warmup=0.03, hold=(0, 0.5))
    assert (search.budget, search.spent, search.done) == (2, 6, True)
    assert search.summary().baseline == {"lr": Curve.cosine(3e-4, warmup=0.03), "steps": 1600}
    assert search.summary().verdict == "better"
    assert Search.load(FIXTURES / "search_v2_objectives.json").front[0].values == (1.0, 2.0)


@pytest.mark.parametrize(
    "shares",
    [
        {"warmup": -0.1},
        {"hold": (0.5, 0.2)},
        {"hold": (0, 0.1, 0.2)},
        {"warmup": (0, 0.4), "hold": 0.6},
    ],
)
def test_bad_shares_are_named(shares):
    with pytest.raises(ValueError, match=next(iter(shares))):
        Schedule(0, 1, **shares)


@pytest.mark.filterwarnings("ignore:Curve.fit misses")
def test_the_fit_that_a_refusal_advises_keeps_the_warm_up():
    search = Search({"lr": Schedule(0, 0.1, warmup=0.05)})
    curve = Curve([0.05, 0.06, 0.0], warmup=0.05)
    with pytest.raises(ValueError, match="nearest curve") as refusal:
        search.ask({"lr": curve})
    advice = re.search(r"Curve\.fit\(.*\)", str(refusal.value))[0]
    assert search.ask({"lr": eval(advice)}).params["lr"].warmup == 0.05
