import copy
import errno
import json
import math
import os
import pickle
import re
from pathlib import Path

import pytest
from ray import tune

from bfo_tune import Curve, Schedule, Search
from bfo_tune.ray import BFOSearch, HopelessScheduler, schedule
from tests.ray.drive import halts, report, returns, run, searcher, space, start, states

FIXTURES = Path(__file__).parents[1] / "fixtures"
SESSION = "2020-01-01_00-00-00"
CURVE = Curve([0.05, 0.04, 0.03, 0.02, 0.01, 0.001])


def restored(path, search=None):
    search = search or BFOSearch()
    search.restore(path)
    return search


@pytest.fixture
def saved(tmp_path):
    """A checkpoint of four trials, and their configs."""
    search = searcher(space(opt=tune.choice(["sgd", "adam"])))
    configs = run(search, 4)
    search.save(tmp_path / "search.json")
    return tmp_path / "search.json", configs


def test_a_search_resumed_at_every_trial_equals_the_unbroken_one(tmp_path):
    config = space(a=[tune.randint(0, 9), ("x", {1: 2.0})])
    options = {"points_to_evaluate": [{"a/0": 4}, {"lr": CURVE}]}
    search, tried = searcher(config, **options), []
    for number in range(13):
        tried += run(search, 1)
        search.save(tmp_path / "search.json")
        search = [
            restored(tmp_path / "search.json"),
            restored(tmp_path / "search.json", searcher(config, seed=99, **options)),
            pickle.loads(pickle.dumps(search)),
            copy.deepcopy(search),
        ][number % 4]
    assert tried == run(searcher(config, **options), 13)


def test_a_trial_that_was_running_finishes_after_a_restore(tmp_path):
    search = searcher(stop={"training_iteration": 2})
    trial_id, config = start(search)
    report(search, trial_id, [math.inf])
    search.save_to_dir(tmp_path)
    search = BFOSearch()
    search.restore_from_dir(tmp_path)
    halts(search, trial_id, [2.0, 1.0])
    assert search.recommend() == config


def test_points_wait_in_a_pickle_until_there_is_a_space(tmp_path):
    search = BFOSearch(points_to_evaluate=[{"lr": CURVE}])
    with pytest.raises(ValueError, match="without a space"):
        search.save(tmp_path / "search.json")
    search = pickle.loads(pickle.dumps(search))
    search.set_search_properties("loss", "min", space())
    assert search.suggest("a") == {"lr": CURVE}


def test_objects_come_from_the_space_and_never_from_the_file(tmp_path):
    search = BFOSearch({"act": tune.choice([math.sin, math.cos])}, "loss", "min")
    run(search, 4, lambda config: config["act"](0))
    search.save(tmp_path / "search.json")
    with pytest.raises(ValueError, match=r"objects in \['act'\]"):
        restored(tmp_path / "search.json").suggest("a")
    reordered = BFOSearch({"act": tune.choice([math.tan, math.cos, math.sin])})
    assert restored(tmp_path / "search.json", reordered).recommend() == {"act": math.sin}


@pytest.mark.parametrize("space_first", [True, False])
@pytest.mark.parametrize("lr", [schedule(1e-3, 0.01), schedule(1e-6, 5.0, "unimodal", order=7)])
def test_a_changed_range_or_shape_keeps_the_curves_as_they_were(saved, lr, space_first):
    path, configs = saved
    config = {"opt": tune.choice(["lion", "adam", "sgd"]), "lr": lr}
    search = restored(path, searcher(config) if space_first else None)
    if not space_first:
        assert search.set_search_properties("loss", "min", config)
    assert [trial.params for trial in search.trials] == configs
    assert all(lr.is_valid(config["lr"]) for config in run(search, 4))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lr": schedule(1e-5, 1.0, order=1, max_order=1)}, "order 5, above max_order=1"),
        ({"lr": tune.loguniform(1e-5, 1.0)}, "'lr'.*one number"),
        ({"opt": tune.choice(["lion", "adam"])}, "'sgd' is not one of"),
        ({"opt": "sgd"}, r"Unknown parameters \['opt'\]"),
        ({"wd": tune.uniform(0, 1)}, r"lack \['wd'\]"),
    ],
)
def test_a_space_that_the_trials_do_not_fit_is_refused(saved, change, message):
    search = restored(saved[0])
    search.add_evaluated_point({"lr": CURVE, "opt": "sgd"}, 1.0)
    search.save(saved[0])
    search = searcher({**space(opt=tune.choice(["sgd", "adam"])), **change})
    with pytest.raises(ValueError, match=f"do not fit.*{message}.*add_evaluated_trials"):
        search.restore(saved[0])
    assert search.trials == []


def test_another_mode_is_refused(saved):
    with pytest.raises(ValueError, match=r"mode='min'.*mode='max'"):
        BFOSearch(mode="max").restore(saved[0])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def edited(**changes):
    return lambda path: path.write_text(json.dumps({**json.loads(path.read_text()), **changes}))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "truncated"),
        (lambda path: path.write_bytes(b""), "empty|truncated"),
        (lambda path: path.write_bytes(pickle.dumps(Trap(path.with_name("ran")))), "valid JSON"),
        (lambda path: Search({"lr": Schedule(0, 1)}).save(path), "no checkpoint of BFOSearch"),
        (edited(version=5), "version 5.*Upgrade"),
        (edited(trials=[{}]), "damaged.*lacks"),
        (edited(space=None), "damaged"),
        (edited(mode="up"), "damaged.*'up'"),
    ],
)
def test_a_bad_checkpoint_is_explained_and_left_alone(saved, damage, message):
    path = saved[0].rename(saved[0].with_name("searcher-state-default.json"))
    damage(path)
    content, search = path.read_bytes(), searcher()
    message = f"{re.escape(path.name)}.*({message})"
    with pytest.raises(ValueError, match=message):
        search.restore(path)
    assert len(run(search, 1)) == 1
    with pytest.raises(ValueError, match=message):
        search.restore_from_dir(path.parent)
    with pytest.raises(ValueError, match=message):  # Tune swallows the error above.
        search.suggest("a")
    with pytest.raises(ValueError, match=message):
        search.save_to_dir(path.parent, SESSION)
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]


def test_a_search_starts_afresh_if_there_was_nothing_to_restore(tmp_path):
    search = searcher()
    with pytest.raises(ValueError, match="no checkpoint"):
        search.restore_from_dir(tmp_path)
    assert len(run(search, 1)) == 1


def fill_the_disk(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)


def test_a_full_disk_leaves_the_earlier_checkpoint(saved, monkeypatch):
    path, _ = saved
    content, search = path.read_bytes(), restored(path)
    run(search, 1)
    fill_the_disk(monkeypatch)
    with pytest.raises(OSError, match="No space"):
        search.save(path)
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]


def test_a_full_disk_loses_no_result(tmp_path, monkeypatch):
    search = searcher()
    search.save_to_dir(tmp_path, SESSION)
    fill_the_disk(monkeypatch)
    with pytest.warns(UserWarning, match="journal.*No space"):
        run(search, 1)
    assert states(search) == ["complete"]


def test_the_journal_holds_what_ended_after_the_snapshot(tmp_path):
    points = [{"lr": [peak, 1e-5]} for peak in (0.1, 0.2, 0.3, 0.4)]
    search = searcher(points_to_evaluate=points, journal_dir=tmp_path / "shared")
    known, _ = start(search)
    search.save_to_dir(tmp_path, SESSION)
    returns(search, known, [1.0])
    _, lost = start(search)
    (journal,) = (tmp_path / "shared").iterdir()
    journal.write_text(journal.read_text() + '\n{"number": 1, "tr')
    run(search, 1)

    resumed = BFOSearch.from_results(tmp_path)
    assert resumed.trials == [search.trials[0], search.trials[2]]
    returns(resumed, known, [5.0])  # Tune's snapshot has it as unfinished.
    assert resumed.trials[0].value == 1.0
    again, last = run(resumed, 2)
    assert again == lost and last["lr"](0) == 0.4

    journal.unlink()
    assert states(BFOSearch.from_results(tmp_path)) == ["pending"]


def test_a_search_that_branches_off_leaves_the_original_alone(tmp_path):
    search = searcher()
    search.save_to_dir(tmp_path, SESSION)
    run(search, 1)
    run(BFOSearch.from_results(tmp_path), 2)
    assert BFOSearch.from_results(tmp_path).trials == search.trials


def test_the_checkpoint_of_format_1_opens():
    search = restored(FIXTURES / "ray_searcher_v1.json")
    assert states(search) == ["complete", "stopped", "diverged", "failed", "pending"]
    assert search.trials[0].progress == {1: 2.0, 2: 1.0}
    expected = {"opt": {"lr": CURVE, "betas": (0.85, 0.999)}, "act": "relu", "epochs": 2}
    assert search.recommend() == expected
    assert search.suggest("a")["act"] == "tanh"


def test_an_option_that_was_logged_as_curve_text_of_version_1_is_recognised():
    text = (FIXTURES / "curve_v1.json").read_text().strip()
    options = [CURVE, Curve.parse(text)]
    search = BFOSearch({"lr": tune.choice(options)}, "loss", "min")
    search.add_evaluated_point({"lr": text}, 1.0)
    assert search.recommend() == {"lr": options[1]}


def test_the_pickles_of_format_1_open():
    """`tuner.pkl` holds the searcher and the scheduler as they were before the first trial."""
    search, scheduler = pickle.loads((FIXTURES / "ray_tuner_parts_v1.pkl").read_bytes())
    assert isinstance(scheduler, HopelessScheduler) and scheduler.metric == "loss"
    assert (search.metric, search.mode, search.recommend()["lr"]) == ("loss", "min", CURVE)
    assert search.suggest("a")["lr"](0) == 0.5
    waiting = pickle.loads((FIXTURES / "ray_waiting_v1.pkl").read_bytes())
    waiting.set_search_properties("loss", "min", space())
    assert waiting.recommend() == {"lr": CURVE} and waiting.suggest("a")["lr"](0) == 0.5
