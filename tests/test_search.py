import logging
import math
import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

from bfo_tune import Curve, Float, Schedule, Search, _checks
from tests.toys import SPACE, bowl, run


def test_best_follows_the_mode_and_skips_divergence():
    for mode, expected in [("min", 1.0), ("max", 3.0)]:
        search = Search(SPACE, mode=mode, seed=0)
        values = [2.0, math.nan, 1.0, -math.inf, 3.0, math.inf]
        for trial, value in zip(search.ask_batch(6), values, strict=True):
            search.tell(trial.id, value)
        assert search.best.value == expected
        assert [t.state for t in search.trials] == ["complete", "diverged"] * 3


def test_best_and_recommend_say_when_there_is_no_result():
    search = run(Search(SPACE), lambda params: math.nan, 2)
    for call in (lambda: search.best, search.recommend):
        with pytest.raises(ValueError, match="2 diverged"):
            call()


def test_a_result_changes_only_on_purpose():
    search = Search(SPACE)
    trial = search.ask()
    search.tell(trial.id, np.float32(0.5))
    search.tell(trial.id, 0.5)
    for call in (lambda: search.tell(0, 0.7), lambda: search.fail(0), lambda: search.cancel(0)):
        with pytest.raises(ValueError, match=r"already has the value 0\.5"):
            call()
    search.tell(trial.id, 0.7, overwrite=True)
    assert search.best.value == 0.7


def test_a_failed_trial_can_be_rerun_and_told():
    search = Search(SPACE)
    search.fail(search.ask().id)
    search.tell(0, 1.0)
    assert search.best.id == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.tell(7, 1.0), r"Unknown trial id 7.*0 to 0"),
        (lambda s: s.fail(-1), "Unknown trial id -1"),
        (lambda s: s.tell(s.trials[0], 1.0), "Pass trial.id"),
        (lambda s: s.tell(0, None), "one number"),
        (lambda s: s.tell(0, "0.5"), "one number"),
        (lambda s: s.tell(0, np.ones(2)), "one number"),
        (lambda s: s.ask_batch(10**6), "limit of 1024"),
        (lambda s: s.add({"wd": 1e-3}, 1.0), r"lack \['lr'\]"),
    ],
)
def test_bad_calls_change_nothing(call, message):
    search = Search(SPACE)
    before = [search.ask()]
    with pytest.raises((TypeError, ValueError), match=message):
        call(search)
    assert search.trials == before


def test_a_batch_past_the_trial_limit_is_refused_whole(monkeypatch):
    monkeypatch.setattr(_checks, "MAX_TRIALS", 3)
    search = Search(SPACE)
    with pytest.raises(ValueError, match="limited to 3 trials"):
        search.ask_batch(4)
    assert search.trials == []


def test_changing_params_does_not_change_the_record():
    search = Search(SPACE)
    search.ask().params.pop("lr")
    assert "lr" in search.trials[0].params


def test_warm_start_finds_the_good_region_at_once():
    earlier = run(Search(SPACE, seed=1), bowl, 20)
    search = Search(SPACE, seed=2)
    for trial in earlier.trials:
        search.add(trial.params, trial.value)
    run(search, bowl, 3)
    assert np.median([trial.value for trial in search.trials[-3:]]) < 2 * earlier.best.value


def test_earlier_results_outside_the_space_inform_but_are_not_proposed_or_recommended():
    narrow = {"lr": Schedule(1e-5, 3e-3, "convex"), "wd": Float(1e-6, 1e-5, log=True)}
    search = Search(narrow, seed=0)
    for trial in run(Search(SPACE, seed=1), bowl, 12).trials:
        assert search.add(trial.params, trial.value).params == trial.params
    run(search, bowl, 4)
    for params in [*(t.params for t in search.trials[12:]), search.recommend()]:
        assert max(params["lr"].coefficients) <= 3e-3 and params["wd"] <= 1e-5
    assert search.recommend()["lr"](0) > 1e-3


def test_recommend_sees_through_a_lucky_result():
    rng = np.random.default_rng(0)
    search = Search({"x": Float(0, 1)})
    for x in np.linspace(0, 1, 60):
        search.add({"x": x}, (x - 0.3) ** 2 + 0.05 * rng.normal())
    search.add({"x": 0.62}, search.best.value - 0.01)
    assert search.best.params["x"] == 0.62
    assert abs(search.recommend()["x"] - 0.3) < 0.15


def test_threads_share_a_search():
    search = Search(SPACE, seed=0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: run(search, bowl, 4), range(4)))
    assert [t.id for t in search.trials] == list(range(16))
    assert len({str(t.params) for t in search.trials}) == 16


def test_a_pickled_search_goes_on_alike():
    search = run(Search(SPACE), bowl, 8)
    assert pickle.loads(pickle.dumps(search)).ask() == search.ask()


def test_is_a_guest(capsys, recwarn):
    run(Search(SPACE), bowl, 8)

    def surroundings():
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return threads, legacy, random.getstate(), logging.root.level, np.geterr()

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = surroundings()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda seed: run(Search(SPACE, seed=seed), bowl, 10), range(3)))
        assert surroundings() == before
    assert capsys.readouterr() == ("", "") and not recwarn.list


def test_a_worker_that_evaluates_a_curve_loads_nothing_heavy():
    program = f"""
import pickle, sys
pickle.loads({pickle.dumps(Curve([1, 0]))!r}).steps(3)
print([m for m in ("scipy", "sklearn", "torch", "ray", "optuna", "matplotlib") if m in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("extra", "library"),
    [("ray", "ray"), ("optuna", "optuna"), ("torch", "torch"), ("plot", "matplotlib")],
)
def test_a_missing_extra_names_the_install_command(extra, library):
    program = f"import sys; sys.modules[{library!r}] = None; import bfo_tune.{extra}"
    error = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert f'pip install ".[{extra}]"' in error
