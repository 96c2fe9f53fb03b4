"""Everything that release 0.3.0 stored opens whole, and can go on."""

import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

from bfo_tune import Search
from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, suggest_size, summary
from tests.stored import in_newest_version

FOLDER = Path(__file__).parent / "fixtures" / "released" / "0.3.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TIMES = np.linspace(0, 1, 21)
COSTS = {16: 1, 64: 4, 256: 16}
SPENT = 0.2484375


def unpickled(name):
    return pickle.loads((FOLDER / name).read_bytes())


def check_trials(trials, key):
    for trial, expected in zip(trials, EXPECTED[key], strict=True):
        assert [trial.state, trial.value, trial.params["steps"]] == expected[:3]
        np.testing.assert_allclose(trial.params["lr"](TIMES), expected[3:], atol=1e-9)


def stored_widths(name):
    return [trial["params"]["width"] for trial in json.loads((FOLDER / name).read_text())["trials"]]


def loss(params):
    share = params["steps"] / 800 * COSTS[params["width"]] / 16
    return 2 + 0.2 * share**-0.25 + 0.2 * math.log10(params["lr"].peak / 0.01) ** 2


@pytest.mark.parametrize("name", ["search.json", "search.pkl"])
def test_a_search(name, tmp_path):
    search = unpickled(name) if name.endswith("pkl") else Search.load(FOLDER / name)
    check_trials(search.trials, "search")
    assert [trial.params["width"] for trial in search.trials] == stored_widths("search.json")
    assert (search.budget, search.summary().spent) == (0.25, SPENT)
    search.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again == in_newest_version(FOLDER / "search.json")

    search.budget = 2
    search.optimize(loss)
    check_trials(search.trials[:17], "search")
    assert search.summary().value is not None


def test_a_summary():
    found = unpickled("summary.pkl")
    assert (found.value, found.spent, found.verdict) == (None, SPENT, "unclear")
    assert list(found.peak_interval) == EXPECTED["peak interval"]
    assert (found.params["width"], found.params["steps"]) == (256, 800)
    assert "peak 0.00546" in str(found) and "0.0026 to 0.014" in str(found)


@pytest.mark.parametrize("key", ["study", "pickled study"])
def test_a_study(key, tmp_path):
    def params(trial):
        curve = suggest_schedule(trial, "lr", 0, 1, "cosine", warmup=0.03)
        width = suggest_size(trial, "width", COSTS)
        return {"lr": curve, "width": width, "steps": suggest_length(trial, "steps", 50, 800)}

    storage = JournalStorage(JournalFileBackend(shutil.copy(FOLDER / "study.log", tmp_path)))
    stored = optuna.load_study(study_name="s", storage=storage, sampler=BFOSampler(seed=0))
    study = stored if key == "study" else unpickled("study.pkl")
    for trial, expected in zip(study.trials, EXPECTED[key], strict=True):
        own = params(trial)
        assert [trial.state.name, trial.value, own["width"], own["steps"]] == expected[:4]
        np.testing.assert_allclose(own["lr"](TIMES), expected[4:], atol=1e-9)
    assert summary(study).spent == SPENT

    study.sampler.budget = 2
    study.optimize(lambda trial: loss(params(trial)))
    assert summary(study).value is not None


@pytest.mark.parametrize("name", ["searcher.json", "searcher.pkl"])
def test_a_ray_searcher(name):
    from bfo_tune.ray import BFOSearch

    search = unpickled(name) if name.endswith("pkl") else BFOSearch()
    if name.endswith("json"):
        search.restore(FOLDER / name)
    check_trials(search.trials, "searcher")
    assert [trial.params["width"] for trial in search.trials] == stored_widths("searcher.json")
    assert search.budget == 2
    assert search.suggest("new").keys() == {"lr", "width", "steps"}


def test_the_folder_of_find_schedule(tmp_path, no_collection):
    import torch
    from safetensors.torch import load_file
    from transformers import Trainer, TrainingArguments

    from bfo_tune.huggingface import find_schedule

    class Line(torch.nn.Linear):
        def forward(self, x, labels):
            return {"loss": (super().forward(x)[:, 0] - labels).square().mean()}

    folder = shutil.copytree(FOLDER / "find_schedule", tmp_path / "search")
    search = Search.load(folder / "search.json")
    check_trials(search.trials, "find_schedule")
    label = (folder / "recommended" / "bfo_params.txt").read_text()
    assert label == repr(search.trials[-1].params)
    model = Line(3, 1)
    model.load_state_dict(load_file(folder / "recommended" / "model.safetensors"))
    model.load_state_dict(torch.load(folder / "start.pt", weights_only=True))

    # The set-up is the stored one. The data is not stored, so other data stands in for it.
    points = torch.randn(32, 3, generator=torch.Generator().manual_seed(0))
    rows = [{"x": x, "labels": x.sum()} for x in points]
    quiet = {"save_strategy": "no", "report_to": "none", "disable_tqdm": True, "use_cpu": True}
    own = {"max_steps": 32, "learning_rate": 0.01, "optim": "adamw_torch_fused"}
    arguments = TrainingArguments(str(tmp_path / "out"), **own, **quiet)
    trainer = Trainer(model, arguments, train_dataset=rows, eval_dataset=rows)
    with pytest.warns(UserWarning, match="does not record its settings, data, frozen weights"):
        assert find_schedule(trainer, budget=4, path=folder).value is not None
    trials = Search.load(folder / "search.json").trials
    assert len(trials) > 12
    check_trials(trials[:12], "find_schedule")
