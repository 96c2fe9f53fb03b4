"""Everything that release 0.1.0 stored opens whole, and is saved again with the same contents."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
import torch
from optuna.storages.journal import JournalFileBackend, JournalStorage

from bfo_tune import Schedule, Search, shapes
from bfo_tune._trials import feasible
from bfo_tune.optuna import _params, recommended_trial, suggest_schedule
from bfo_tune.ray import BFOSearch
from bfo_tune.torch import BernsteinLR
from tests.stored import in_newest_version

FOLDER = Path(__file__).parent / "fixtures" / "released" / "0.1.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TIMES = np.linspace(0, 1, 7)


def unpickled(name):
    return pickle.loads((FOLDER / name).read_bytes())


@pytest.mark.parametrize("name", ["search.json", "search.pkl"])
def test_a_search(name, tmp_path):
    search = unpickled(name) if name.endswith("pkl") else Search.load(FOLDER / name)
    for trial, (state, value, lr, m, *rest) in zip(search.trials, EXPECTED["search"], strict=True):
        assert trial.state == state
        assert state != "complete" or trial.value == value
        np.testing.assert_allclose([trial.params[k](TIMES) for k in ("lr", "m")], [lr, m])
        assert [trial.params["wd"], trial.params["n"], repr(trial.params["o"])] == rest
    search.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again == in_newest_version(FOLDER / "search.json")
    assert search.ask().id == 24


def test_a_study_with_every_shape(tmp_path, monkeypatch):
    # What the params mean must not follow later changes to the shapes.
    for name in shapes.SHAPES:
        monkeypatch.setitem(shapes.SHAPES, name, shapes.SHAPES["free"])
    storage = JournalStorage(JournalFileBackend(shutil.copy(FOLDER / "study.log", tmp_path)))
    study = optuna.load_study(study_name="s", storage=storage)
    for trial, curves in zip(study.trials, EXPECTED["study"]["curves"], strict=True):
        for name, spec in EXPECTED["study"]["specs"].items():
            np.testing.assert_allclose(suggest_schedule(trial, name, **spec)(TIMES), curves[name])


@pytest.mark.parametrize("shape", [n for n, shape in shapes.SHAPES.items() if not shape.fixed])
@pytest.mark.parametrize("pins", [{}, {"start": 0.3}, {"end": 0.2}, {"start": 0.3, "end": 0.3}])
def test_stored_params_can_hold_every_feasible_curve(shape, pins):
    schedule = Schedule(0.01, 1.0, shape, **pins)
    for c in feasible.random_coefficients(schedule, np.random.default_rng(0), 20, 10):
        largest, *profile = _params._split(schedule, c)
        np.testing.assert_allclose(_params._coefficients(schedule, largest, profile), c)


def test_a_pickled_study():
    study = unpickled("study.pkl")
    assert [trial.value for trial in study.trials] == EXPECTED["pickled study"]
    study.optimize(lambda trial: 1 + suggest_schedule(trial, "lr", 1e-4, 1.0)(0.5), n_trials=1)
    assert recommended_trial(study).value < 0.06


@pytest.mark.parametrize("name", ["searcher.json", "searcher.pkl"])
def test_a_ray_searcher(name):
    search = unpickled(name) if name.endswith("pkl") else BFOSearch()
    if name.endswith("json"):
        search.restore(FOLDER / name)
    np.testing.assert_allclose([t.params["lr"](TIMES) for t in search.trials], EXPECTED["searcher"])
    assert search.get_state() == in_newest_version(FOLDER / "searcher.json")
    assert search.suggest("new").keys() == {"lr", "x"}


@pytest.mark.filterwarnings("ignore:.*optimizer.step")
@pytest.mark.parametrize("name", ["scheduler.json", "scheduler.pkl"])
def test_a_scheduler(name):
    if name.endswith("pkl"):
        scheduler = unpickled(name)
    else:
        optimizer = torch.optim.SGD([{"params": [torch.zeros(1)]} for _ in range(2)])
        scheduler = BernsteinLR(optimizer, "[1.0]", 1)
        scheduler.load_state_dict(json.loads((FOLDER / name).read_text()))
    scheduler.optimizer.step()
    scheduler.step()
    rates = [group["lr"] for group in scheduler.optimizer.param_groups]
    assert rates == pytest.approx(EXPECTED["scheduler"])
