"""The folder of `find_schedule` loses nothing, and never answers for another set-up."""

import json
import shutil
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, Subset, SubsetRandomSampler, TensorDataset
from transformers import TrainerCallback

from bfo_tune import Search
from bfo_tune._find import fingerprint
from bfo_tune._find.randomness import kept_random_state
from bfo_tune._find.weights import Weights
from bfo_tune.huggingface import find_schedule
from tests.trainers import ROWS, make
from tests.updates import at_update, raising, recorded

pytestmark = [pytest.mark.usefixtures("no_collection"), pytest.mark.filterwarnings("error:Resum")]

FIXTURE = Path(__file__).parent / "fixtures" / "find_schedule_v2"


def with_frozen_layer(folder, **options):
    trainer = make(folder, **options)
    trainer.model.first.requires_grad_(False)
    return trainer


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder / "search", find_schedule(
        with_frozen_layer(folder), budget=0.5, path=folder / "search", seed=0
    )


def scaled_frozen_weights(folder):
    trainer = with_frozen_layer(folder)
    trainer.model.first.weight.data.mul_(2)
    return trainer


def other_momentum(folder):
    trainer = with_frozen_layer(folder)
    trainer.model.norm.momentum = 0.5
    return trainer


def given(**options):
    return lambda folder: with_frozen_layer(folder, **options)


RELABELLED = [*ROWS[:20], {**ROWS[20], "labels": 1 - ROWS[20]["labels"]}, *ROWS[21:32]]


@pytest.mark.parametrize(
    ("build", "difference"),
    [
        (given(parts={"train_dataset": RELABELLED}), "other training data"),
        (given(parts={"eval_dataset": ROWS[33:]}), "other evaluation data"),
        (given(weight_decay=0.1), "weight_decay = 0.0, not 0.1"),
        (given(max_grad_norm=2.0), "max_grad_norm = 1.0, not 2.0"),
        (given(parts={"callbacks": [TrainerCallback]}), "callbacks = "),
        (scaled_frozen_weights, "other frozen weights"),
        (other_momentum, "norm.momentum = 0.1, not 0.5"),
    ],
)
def test_another_set_up_is_refused(build, difference, finished, tmp_path):
    path, _ = finished
    before = {file: file.read_bytes() for file in path.glob("*.json")}
    with pytest.raises(ValueError, match=f"is another search's: it has .*{difference}"):
        find_schedule(build(tmp_path), budget=0.5, path=path)
    assert {file: file.read_bytes() for file in path.glob("*.json")} == before


def test_another_way_of_recording_the_run_is_the_same_set_up(finished, tmp_path):
    path, found = finished
    options = {"run_name": "again", "logging_steps": 3, "save_steps": 5, "seed": 1}
    assert find_schedule(given(**options)(tmp_path), budget=0.5, path=path) == found


def test_a_few_other_frozen_weights_are_named(finished, tmp_path):
    trainer = with_frozen_layer(tmp_path)
    trainer.model.first.bias.data.add_(1)
    with pytest.warns(UserWarning, match="other values in 'first.bias'") as caught:
        find_schedule(trainer, budget=0.5, path=finished[0])
    assert caught.pop(UserWarning).filename == __file__


def test_a_stored_folder_of_version_2_resumes(tmp_path):
    path = shutil.copytree(FIXTURE, tmp_path / "search")
    stored = Search.load(path / "search.json").trials
    assert json.loads((path / "setup.json").read_text())["version"] == 2
    find_schedule(exact(tmp_path), budget=6, path=path)
    trials = Search.load(path / "search.json").trials
    assert trials[: len(stored)] == stored and len(trials) > len(stored)


def exact(folder):
    """A set-up whose data and weights are the same on any machine."""
    rows = [{"x": torch.tensor([n % 2, n % 3, n % 5, 1.0]), "labels": n % 2} for n in range(32)]
    parts = {"train_dataset": rows, "eval_dataset": rows[:8]}
    trainer = make(folder, parts=parts, optim="adamw_torch")
    for weight in trainer.model.parameters():
        weight.data = (torch.arange(weight.numel()) % 5 - 2).view_as(weight) / 8
    return trainer


class Noisy(TensorDataset):
    def __init__(self, noise):
        super().__init__(torch.zeros(4))
        self.noise = noise

    def __getitem__(self, index):
        return self.noise()


def digest(source):
    with kept_random_state():
        return fingerprint.of_data(source)


def test_a_digest_tells_data_apart_and_ignores_its_order_and_augmentation():
    rows = TensorDataset(torch.arange(5000.0))
    one_changed = TensorDataset(torch.arange(5000.0).index_fill(0, torch.tensor(4321), 0))
    sources = [rows, one_changed, Subset(rows, range(10)), Subset(rows, range(1, 11))]
    sources += [DataLoader(rows, sampler=SubsetRandomSampler(x)) for x in ([1, 2], [1, 3])]
    sources += [[{"text": text}] for text in "ab"] + [[np.full(2, n)] for n in (0, 1)]
    assert len({str(digest(source)) for source in sources}) == len(sources)
    assert digest(DataLoader(rows, shuffle=True)) == digest(DataLoader(rows))
    augmented = Noisy(lambda: torch.rand(1))
    assert digest(augmented) == digest(augmented) and digest(augmented)["examples"]
    assert digest(Noisy(np.random.default_rng().random))["examples"] is None


def test_a_folder_in_use_is_refused_and_the_first_call_goes_on(tmp_path):
    path, refusals = tmp_path / "search", []

    class SecondCall(TrainerCallback):
        def on_train_end(self, *args, **kwargs):
            with pytest.raises(ValueError, match="Another search is running"):
                find_schedule(make(tmp_path), budget=4, path=path)
            refusals.append(True)

    trainer = make(tmp_path, parts={"callbacks": [SecondCall]})
    found = find_schedule(trainer, budget=0.5, path=path, seed=0)
    assert refusals and Search.load(path / "search.json").spent == found.spent == 0.5


@pytest.mark.parametrize(("error", "state"), [(RuntimeError, "failed"), (KeyboardInterrupt, None)])
def test_a_trial_that_ends_the_process_twice_is_passed_over(error, state, tmp_path):
    terms = {"budget": 1, "path": tmp_path / "search", "seed": 0}
    for update in (3, 1):  # Both are in the second trial.
        with at_update(update, raising(error)), pytest.raises(error):
            find_schedule(make(tmp_path), **terms)
    with recorded() as runs:
        found = find_schedule(make(tmp_path), **terms)
    trials = Search.load(tmp_path / "search" / "search.json").trials
    assert trials[1].state == (state or "complete") and len(runs) == len(trials) - 1 - bool(state)
    assert ("ended the process twice" in str(found)) == bool(state)


def write_run(weights, number):
    if place := weights.place_for({"run": number}):
        (place / "part").mkdir(parents=True)
        for name in ("model.bin", "config.json", "part/more.bin"):
            (place / name).write_text(f"run {number}")
        weights.keep(number, {"run": number})


def search_on(path):
    weights = Weights(path)
    write_run(weights, 2)
    write_run(weights, 3)
    weights.recommend({"run": 2})


def contents(path):
    files = [file for file in path.rglob("*") if file.is_file() and "bfo_" not in file.name]
    return {file.relative_to(path).as_posix(): file.read_text() for file in files}


def test_a_kill_at_any_point_loses_no_model_and_no_file_of_the_users(tmp_path, monkeypatch):
    path = tmp_path / "whole"
    (path / "trial-notes").mkdir(parents=True)
    write_run(weights := Weights(path), 1)
    weights.recommend({"run": 1})
    for name in ("recommended/results.json", "recommended/config.json", "trial-notes/mine"):
        (path / name).write_text("the user's")

    kills, numbers = [], count()

    def after_a_copy(operation):
        """A kill would leave the folder as it is at that moment."""

        def copy_first(*args, **kwargs):
            kills.append(shutil.copytree(path, tmp_path / f"killed-{next(numbers)}"))
            return operation(*args, **kwargs)

        return copy_first

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir"):
            patch.setattr(Path, name, after_a_copy(getattr(Path, name)))
        search_on(path)

    model = ("model.bin", "config.json", "part/more.bin")
    own = ("earlier-1/results.json", "earlier-1/config.json", "trial-notes/mine")
    expected = {f"recommended/{name}": "run 2" for name in model} | dict.fromkeys(own, "the user's")
    assert contents(path) == expected and len(kills) > 20
    for killed in kills:
        search_on(killed)
        assert contents(killed) == expected
        assert (killed / "recommended" / "bfo_params.txt").read_text() == "{'run': 2}"


@pytest.mark.parametrize("label", ["{'run': 1}", None])
def test_a_model_without_a_manifest_is_set_aside_whole(label, tmp_path):
    (tmp_path / "recommended").mkdir()
    (tmp_path / "recommended" / "model.bin").write_text("run 1")
    if label:
        (tmp_path / "recommended" / "bfo_params.txt").write_text(label)
    search_on(tmp_path)
    assert contents(tmp_path)["earlier-1/model.bin"] == "run 1"
    assert contents(tmp_path)["recommended/model.bin"] == "run 2"
