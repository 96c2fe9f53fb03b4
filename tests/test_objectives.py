"""Several objectives."""

import math

import numpy as np
import pytest

from bfo_tune import Float, Length, Search

SPACE = {"x": Float(0, 1), "y": Float(0, 1)}


def trade_off(params):
    """The front is the line y = 0.3."""
    return params["x"], -((1 - params["x"]) ** 2) - 4 * (params["y"] - 0.3) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_the_search_spreads_along_the_front(seed):
    search = Search(SPACE, ["min", "max"], seed=seed)
    search.optimize(trade_off, n_trials=30)
    x = [t.params["x"] for t in search.front if abs(t.params["y"] - 0.3) < 0.1]
    assert len(x) >= 20  # Of 30 random trials, 6 would be so near.
    assert np.diff([0, *sorted(x), 1]).max() < 0.3


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_front_is_what_nothing_dominates(count, tmp_path):
    search = Search(SPACE, ["min"] * (count - 1) + ["max"], seed=0)
    rows = np.random.default_rng(count).integers(5, size=(40, count))
    for row in rows:
        search.add({"x": 0.5, "y": 0.5}, row)
    search.tell(search.ask().id, [-1.0] * (count - 1) + [math.nan])
    search.save(tmp_path / "s.json")
    losses = rows * ([1] * (count - 1) + [-1])
    kept = [
        i for i, a in enumerate(losses) if not any((b <= a).all() and (b < a).any() for b in losses)
    ]
    for each in search, Search.load(tmp_path / "s.json"):
        assert sorted(t.id for t in each.front) == kept
        assert each.trials[0].values == tuple(rows[0]) and each.trials[-1].state == "diverged"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda s: s.best, "single objective"),
        (lambda s: s.recommend(), "single objective"),
        (lambda s: s.summary(), "single objective"),
        (lambda s: s.tell(s.ask().id, 1.0), "each of its 2"),
        (lambda s: s.tell(s.ask().id, [1.0, 2.0, 3.0]), "each of its 2"),
        (lambda s: Search(SPACE, ["min"] * 5), "limited to 4"),
        (lambda s: Search(SPACE, s.mode, method="paper"), "single objective"),
        (lambda s: Search(SPACE, s.mode, budget=3, confirm=2), "single objective"),
        (lambda s: Search({**SPACE, "n": Length(1, 9)}, s.mode), "single objective"),
    ],
)
def test_what_needs_one_objective_says_so(make, message):
    with pytest.raises(ValueError, match=message):
        make(Search(SPACE, ["min", "max"]))
