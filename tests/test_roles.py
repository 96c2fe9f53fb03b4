"""Roles as users meet them in `Search`, its summary and its stored forms, and in both tuners."""

import importlib
import json
import pickle
from pathlib import Path

import pytest

from bfo_tune import Choice, Curve, Float, Int, Length, Schedule, Search, Size, Summary
from bfo_tune._trials import Settings
from tests.recipes import ROLES, SPACE, loss, swept
from tests.stored import in_newest_version

FIXTURES = Path(__file__).parent / "fixtures"
RATE, STEPS = Float(1e-5, 0.1, log=True), Length(100, 1600)


def test_the_summary_names_each_interval_and_the_roles_that_it_assumed():
    found = swept().summary()
    lines = found._lines()
    assert list(lines)[:5] == ["Recommended", "Best lr", "Best bs", "Best wd", "Roles"]
    assert found.intervals["lr"] == found.peak_interval
    assert lines["Best lr"] == "{:.2g} to {:.2g} (90% interval)".format(*found.peak_interval)
    assert lines["Best bs"] == "{:.0f} to {:.0f} (90% interval)".format(*found.intervals["bs"])
    assert lines["Roles"] == (
        "The search took lr for a learning rate and wd for a weight decay. "
        "To change that, pass roles={'wd': None}, or name another role."
    )


def test_only_the_main_schedule_has_the_heading_best_peak():
    params = {"head": Curve.linear(0.1), "bs": 16, "lr": Curve.linear(0.01)}
    intervals = {"head": (0.05, 0.2), "bs": (16.0, 16.0), "lr": (0.005, 0.02)}
    text = str(Summary(params, 1.0, 3.0, peak_interval=intervals["lr"], intervals=intervals))
    assert text.splitlines()[1:4] == [
        "Best peak: 0.005 to 0.02 (90% interval)",
        "Best peak of head: 0.05 to 0.2 (90% interval)",
        "Best bs: about 16 (90% interval)",
    ]


@pytest.mark.parametrize(
    ("space", "roles", "named"),
    [
        ({"lr": Schedule(0, 1), "steps": STEPS}, None, None),
        ({"lr": RATE, "steps": STEPS}, {"lr": "learning_rate"}, None),
        ({"lr": RATE, "steps": STEPS}, {"lr": None}, None),
        ({"lr": Schedule(0, 1), "wd": Float(0, 0.3), "steps": STEPS}, None, None),
        ({"lr": Schedule(0, 1), "batch_size": Int(8, 64)}, None, None),
        ({"lr": RATE, "batch_size": Int(8, 64)}, None, "lr for a learning rate."),
        ({"batch_size": Int(8, 64), "steps": STEPS}, None, "batch_size for a batch size."),
    ],
)
def test_roles_are_mentioned_only_where_an_assumed_one_matters(space, roles, named):
    search = Search(space, seed=0, roles=roles)
    search.optimize(lambda _: 1.0, 1)
    said = search.summary()._lines().get("Roles")
    assert said is None if named is None else said.startswith(f"The search took {named}")


@pytest.mark.parametrize(("sign", "end"), [(-1, "top"), (1, "bottom")])
def test_a_warning_names_a_plain_rate(sign, end):
    search = Search({"lr": RATE}, seed=0)
    for k in range(9):
        search.add({"lr": 1e-5 * 10 ** (k / 2)}, sign * k)
    text = str(search.summary())
    assert f"The value of lr is at the {end} of its range" in text and "peak" not in text


@pytest.mark.parametrize(
    ("space", "main"),
    [
        ({"a_lr": Float(1e-3, 5e-3), "b_lr": RATE}, "b_lr"),
        ({"lr": RATE, "curve": Schedule(0, 1)}, "curve"),
        ({"momentum": Schedule(0.8, 0.99), "lr": Float(0.01, 0.02)}, None),
    ],
)
def test_the_main_rate_is_a_wide_one_and_a_schedule_if_there_is_any(space, main):
    assert Search(space)._history().main_rate == main


def test_a_saved_search_holds_only_the_roles_that_were_given(tmp_path):
    for roles in None, {}, {"lr": None}:
        Search(SPACE, roles=roles).save(tmp_path / "s.json")
        assert json.loads((tmp_path / "s.json").read_text())["roles"] == (roles or {})


def test_a_search_stored_in_format_4_keeps_its_roles(tmp_path):
    stored, search = (FIXTURES / "search_v4.json"), Search.load(FIXTURES / "search_v4.json")
    search.budget = 3
    for copy in search, pickle.loads(pickle.dumps(search)):
        copy.save(tmp_path / "s.json")
        assert json.loads((tmp_path / "s.json").read_text()) == in_newest_version(stored)
        assert copy._history().roles == {"lr": "learning_rate", "bs": "batch_size"}


@pytest.mark.parametrize("roles", [{"bs": "batch"}, {"sb": "batch_size"}, 3])
def test_damaged_roles_are_refused(tmp_path, roles):
    stored = json.loads((FIXTURES / "search_v4.json").read_text())
    (tmp_path / "s.json").write_text(json.dumps(stored | {"roles": roles}))
    with pytest.raises(ValueError, match=r"s\.json is damaged.*role"):
        Search.load(tmp_path / "s.json")


def test_pickles_from_before_roles_open_whole():
    for release in "0.2.0", "0.3.0":
        found = pickle.loads((FIXTURES / "released" / release / "summary.pkl").read_bytes())
        assert found.intervals == {} and "intervals={}" in repr(found)
        assert ("Best peak" in str(found)) == (found.peak_interval is not None)
    result = pickle.loads((FIXTURES / "result_0_3.pkl").read_bytes())
    assert result.intervals == {} and "The peak is at the top" in str(result.summary())
    assert "roles" not in vars(old := result.history.settings) and old == Settings(0, budget=2)


@pytest.mark.parametrize("host", ["ray", "optuna"])
@pytest.mark.parametrize(
    ("fidelity_variables", "budget"),
    [
        ({"steps": STEPS}, 2),
        ({"width": Size({1: 1, 4: 4, 16: 16})}, 1),
        ({"width": Size({4: 4, 16: 16}), "steps": Length(100, 400)}, 1),
    ],
    ids=["length", "size", "both"],
)
def test_four_workers_and_a_resume_end_with_intervals(host, fidelity_variables, budget):
    space = {"lr": RATE, "bs": Choice([16, 64, 256, 1024]), **fidelity_variables}
    simulated = importlib.import_module(f"tests.{host}.simulated").Simulated
    tuner, ran = simulated(space, seed=0, budget=budget, roles=ROLES, workers=4), []
    try:
        for wave in range(50):
            jobs = [job for job in map(tuner.start, range(4)) if not isinstance(job, str)]
            for handle, params in jobs:
                tuner.finish(handle, loss(params))
                ran.append(tuple(sorted(params.items())))
            if wave == 1:
                tuner.resume()
            if not jobs:
                break
        found = tuner.summary()
    finally:
        tuner.close()
    assert len(set(ran)) == len(ran) > 6
    assert found.intervals.keys() == {"lr", "bs"}
    low, high = found.intervals["lr"]
    assert low < 3e-3 < high < 40 * low
    # So few runs may leave the best batch size, which is 256, one option above its interval.
    low, high = found.intervals["bs"]
    assert low <= 256 <= 4 * high
    assert high <= 16 * low
