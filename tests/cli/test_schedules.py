"""Sheets for schedules with a step, a warm-up or a hold."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from bfo_tune import Curve, Schedule, Search
from bfo_tune._trials.feasible import contains
from bfo_tune.shapes import SHAPES

FIXTURE = Path(__file__).parents[1] / "fixtures" / "search_v2_step.json"


def init(run, *words):
    run("init", "s.json", "--mode", "max", "--seed", 0, "--schedule", "f", *words)


def scored(rows, **changes):
    return [list(rows[0]), *({**row, "score": 5, **changes}.values() for row in rows)]


def set_points(row):
    cells = {float(h[5:-1]) / 100: float(x) for h, x in row.items() if h.startswith("f at ")}
    return np.array(list(cells)), np.array(list(cells.values()))


@pytest.mark.parametrize("points", [3, 11])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_step_rounds_the_sheet_and_the_record(run, sheet, shape, points):
    init(run, 10, 102, shape, "step=7.5")
    unrounded = Search.load("s.json").ask_batch(4)
    first = run("ask", "s.json", "--batch", 4, "--points", points)
    assert run("ask", "s.json", "--pending", "--points", points).out == first.out
    assert not run("tell", "s.json", sheet(scored(first.rows))).err
    search, gains = Search.load("s.json"), []
    for row, trial, proposed in zip(first.rows, search.trials, unrounded, strict=True):
        (times, values), curve = set_points(row), trial.params["f"]
        assert set(values) <= set(np.arange(10, 101, 7.5))
        assert curve([0, 1]).tolist() == [values[0], values[-1]]
        assert np.abs(curve(times) - values).max() <= 3.75
        assert np.abs(proposed.params["f"](times) - values).max() <= 7.5
        assert contains(search.space["f"], curve)
        gains.append([np.sum((c(times) - values) ** 2) for c in (curve, proposed.params["f"])])
    fitted, proposed = np.sum(gains, axis=0)
    if not SHAPES[shape].fixed:  # A fixed shape follows from its rounded peak alone.
        assert fitted < (0.05 if points == 3 else 1) * proposed


def test_a_set_point_between_steps_is_an_edit(run, refused, sheet):
    search = Search({"f": Schedule(10, 100, "increasing", log=False, step=10)})
    search.ask({"f": Curve([23, 100])})
    search.save("s.json")
    rows = run("ask", "s.json", "--pending", "--points", 2).rows
    assert "trial 0 has 20" in refused("tell", "s.json", sheet(scored(rows, **{"f at 0%": 23})))


def test_a_stored_schedule_opens_with_or_without_a_step():
    stored = Search.load(FIXTURE)
    assert stored.space == {"flow": Schedule(10, 100, "increasing", log=False, step=5)}
    old = Schedule(0, 1)
    del vars(old)["step"]
    assert pickle.loads(pickle.dumps(old)) == Schedule(0, 1)


@pytest.mark.parametrize("step", [[], ["step=5"]])
def test_a_fixed_warm_up_and_hold_get_set_points_at_their_ends(run, sheet, step):
    init(run, 10, 100, "decreasing", "warmup=3%", "hold=0.2", *step)
    rows = run("ask", "s.json", "--batch", 2, "--points", 3).rows
    for row, trial in zip(rows, Search.load("s.json").trials, strict=True):
        (times, values), curve = set_points(row), trial.params["f"]
        assert times.tolist() == [0, 0.03, 0.23, 0.5, 1]
        early = np.linspace(0, 0.23, 50)
        assert np.interp(early, times, values) == pytest.approx(curve(early), abs=0.006)
    assert not run("tell", "s.json", sheet(scored(rows))).err
    best = json.loads(run("best", "s.json", "--json", "--points", 3).out)
    assert best["times"] == [0, 0.03, 0.23, 0.5, 1]


def test_a_searched_warm_up_and_hold_get_columns(run, refused, sheet):
    init(run, 10, 100, "decreasing", "warmup=1-20%", "hold=0..0.3")
    rows = run("ask", "s.json", "--points", 3).rows
    search = Search.load("s.json")
    assert (search.space["f"].warmup, search.space["f"].hold) == ((0.01, 0.2), (0, 0.3))
    curve = search.trials[0].params["f"]
    shown = [float(rows[0][f"f {x}"]) for x in ("warm-up (%)", "hold (%)", "after warm-up")]
    exact = [100 * curve.warmup, 100 * curve.hold, curve.coefficients[0]]
    assert shown == pytest.approx(exact, abs=0.006)
    name = sheet(scored(rows, **{"f warm-up (%)": "2.5%", "f hold (%)": 0}))
    assert "f warm-up (%) is '2.5%'" in refused("tell", "s.json", name)
    run("tell", "s.json", name, "--as-run")
    made = Search.load("s.json").trials[0].params["f"]
    assert (made.warmup, made.hold, made(0.025)) == (0.025, 0, shown[2])


def test_an_earlier_run_keeps_its_own_start(run, sheet):
    init(run, 10, 100, "decreasing", "warmup=10%")
    run("add", "s.json", sheet("f at 0%,f at 10%,f at 100%,score\n0,80,20,5\n80,74,20,6\n"))
    warmed, cold = (trial.params["f"] for trial in Search.load("s.json").trials)
    assert warmed([0, 0.05, 0.1, 1]) == pytest.approx([0, 40, 80, 20])
    assert cold([0, 0.05, 0.1, 1]) == pytest.approx([80, 77, 74, 20], abs=0.01)
