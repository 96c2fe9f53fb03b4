"""Everything that release 0.2.0 stored opens whole."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

from bfo_tune import Search
from bfo_tune.optuna import suggest_length, suggest_schedule, summary
from tests.stored import in_newest_version

FOLDER = Path(__file__).parent / "fixtures" / "released" / "0.2.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TIMES = np.linspace(0, 1, 21)


def unpickled(name):
    return pickle.loads((FOLDER / name).read_bytes())


def check_trials(found, key):
    """`found` has each trial's state, value and params."""
    for (state, value, params), expected in zip(found, EXPECTED[key], strict=True):
        assert [state, value, params["steps"]] == expected[:3]
        np.testing.assert_allclose(params["lr"](TIMES), expected[3:], atol=1e-9)


def check_summary(found, key):
    verdict, *numbers = EXPECTED[key]
    assert found.verdict == verdict and f"Verdict: {verdict}." in str(found)
    own = [found.gain, found.spent, *found.params["lr"](TIMES)]
    np.testing.assert_allclose(own, numbers, atol=1e-9)


@pytest.mark.parametrize("name", ["search.json", "search.pkl"])
def test_a_search(name, tmp_path):
    search = unpickled(name) if name.endswith("pkl") else Search.load(FOLDER / name)
    check_trials([(t.state, t.value, t.params) for t in search.trials], "search")
    check_summary(search.summary(), "search verdict")
    assert search.done
    search.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again == in_newest_version(FOLDER / "search.json")


def test_a_summary():
    check_summary(unpickled("summary.pkl"), "search verdict")


def test_a_front():
    search = Search.load(FOLDER / "front.json")
    assert [list(trial.values) for trial in search.trials] == EXPECTED["front"]
    assert search.front and search.ask().id == 8


@pytest.mark.parametrize("key", ["study", "pickled study"])
def test_a_study(key, tmp_path):
    def params(trial):
        curve = suggest_schedule(trial, "lr", 0, 1, warmup=(0, 0.1), hold=0.2)
        return {"lr": curve, "steps": suggest_length(trial, "steps", 50, 800)}

    storage = JournalStorage(JournalFileBackend(shutil.copy(FOLDER / "study.log", tmp_path)))
    stored = optuna.load_study(study_name="s", storage=storage)
    study = stored if key == "study" else unpickled("study.pkl")
    check_trials([(t.state.name, t.value, params(t)) for t in study.trials], key)
    check_summary(summary(study), f"{key} verdict")


@pytest.mark.parametrize("name", ["searcher.json", "searcher.pkl"])
def test_a_ray_searcher(name):
    from bfo_tune.ray import BFOSearch

    search = unpickled(name) if name.endswith("pkl") else BFOSearch()
    if name.endswith("json"):
        search.restore(FOLDER / name)
    check_trials([(t.state, t.value, t.params) for t in search.trials], "searcher")
    assert search.spent == EXPECTED["searcher spent"]
    assert search.suggest("new").keys() == {"lr", "steps"}


@pytest.mark.filterwarnings("ignore:.*optimizer.step")
def test_a_scheduler():
    import torch

    from bfo_tune.torch import BernsteinLR

    optimizer = torch.optim.SGD([torch.zeros(1)])
    scheduler = BernsteinLR(optimizer, "[1.0]", 1)
    scheduler.load_state_dict(json.loads((FOLDER / "scheduler.json").read_text()))
    optimizer.step()
    scheduler.step()
    assert optimizer.param_groups[0]["lr"] == pytest.approx(EXPECTED["scheduler"])
