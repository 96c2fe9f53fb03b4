import re
from pathlib import Path

import numpy as np
import pytest

from bfo_tune import Schedule, Search
from bfo_tune._trials.feasible import contains
from bfo_tune.shapes import SHAPES

CHANGED = """\
trial,flow at 0%,flow at 50%,flow at 100%,T (°C),solvent,score
0,10,55,100,22.7,éthanol,7
1,12.34,50,87.49,-6.24,water,6.5
2,68.58,74.96,91.25,45,Water,ruined
3,31.2,70,85.82,3.24,water,
"""


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_only_what_was_changed_and_scored_is_replaced(run, refused, fibre, sheet, scores, kind):
    asked, name = [t.params for t in Search.load(fibre).trials], sheet(CHANGED, kind)
    assert "add --as-run" in refused("tell", fibre, name)
    said = run("tell", fibre, name, "--as-run").out
    made = [t.params for t in Search.load(fibre).trials]
    assert scores(fibre) == [7, 6.5, "diverged", "pending"]
    assert (made[0], made[3]) == (asked[0], asked[3])
    assert made[1]["flow"]([0, 0.5, 1]) == pytest.approx([12.34, 50, 87.49], abs=0.01)
    assert made[1]["T (°C)"] == asked[1]["T (°C)"]
    assert made[2] == {**asked[2], "T (°C)": 45, "solvent": "water"}
    assert "Trial 2 was run with another T (°C), solvent.\n  The search learns from it" in said


def test_the_stated_miss_is_the_real_one_and_telling_again_is_harmless(run, fibre, sheet):
    times, values = np.linspace(0, 1, 5), [20, 90, 15, 85, 11.5]
    name = sheet([["trial", *(f"flow at {t:.0%}" for t in times), "score"], [0, *values, 7]])
    said = run("tell", fibre, name, "--as-run").out
    miss = np.abs(Search.load(fibre).trials[0].params["flow"](times) - values).max()
    assert miss > 0.5
    assert float(re.search(r"off by up to (\S+)", said)[1]) == pytest.approx(miss, rel=0.01)
    before = Path(fibre).read_bytes()
    for options in (["--as-run"], []):
        assert "Nothing new" in run("tell", fibre, name, *options).out
    assert Path(fibre).read_bytes() == before


def test_recorded_settings_change_only_on_purpose(run, refused, fibre, sheet):
    run("tell", fibre, "--trial", 1, "--score", 6.5)
    name = sheet(CHANGED)
    assert "Trial 1 is recorded with other settings" in refused("tell", fibre, name, "--as-run")
    run("tell", fibre, name, "--as-run", "--overwrite")
    assert Search.load(fibre).trials[1].params["flow"](0.5) == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12.34,50", ",50", "line 3: To fit a curve, flow needs its set-points at 0% and at 100%"),
        (",50,", ",fast,", "line 3: flow at 50%: 'fast' is not a number"),
        (",50,", ',"500,000",', "could mean 500000"),
        ("Water", "oil", "use bfo-tune edit"),
        ("3,31.2,70,85.82,3.24,water,", "1,12,13,14,0,water,6.5", "other settings on line 3"),
    ],
)
def test_faults(refused, fibre, sheet, old, new, message):
    assert message in refused("tell", fibre, sheet(CHANGED.replace(old, new)), "--as-run")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_slightly_changed_run_is_fitted_closely(run, sheet, shape):
    search = Search({"f": Schedule(1000, 1001, shape, log=False)}, seed=1)
    search.ask_batch(4)
    search.save("s.json")
    rows = run("ask", "s.json", "--pending").rows
    bottom = 1000 if SHAPES[shape].fixed else 1000.1  # A fixed shape has to end at low.
    made = bottom + 0.8 * (np.array([list(row.values())[1:-1] for row in rows], float) - 1000)
    name = sheet([list(rows[0]), *([k, *values, 5] for k, values in enumerate(made))])
    run("tell", "s.json", name, "--as-run")
    for trial, values in zip(Search.load("s.json").trials, made, strict=True):
        assert trial.params["f"](np.linspace(0, 1, 11)) == pytest.approx(values, abs=0.003)
        assert contains(search.space["f"], trial.params["f"])
