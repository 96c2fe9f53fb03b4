"""Roles in Tune's own domains and nested configs, and in checkpoints."""

import json
import pickle
from pathlib import Path

import pytest
from ray import tune

from bfo_tune import Choice, Float, Int, Length, Search
from bfo_tune.ray import BFOSearch, length
from tests.ray.drive import returns, searcher, start
from tests.recipes import loss

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROLES = {"data/bs": "batch_size"}


def nested(bs=None):
    opt = {"lr": tune.qloguniform(1e-5, 0.1, 1e-5), "wd": tune.choice([0.001, 0.01, 0.1, 1])}
    return {"opt": opt, "data": {"bs": bs or tune.lograndint(16, 1025)}, "steps": length(100, 1600)}


def train(search, trials):
    for _ in range(trials):
        trial_id, config = start(search)
        returns(search, trial_id, [loss({**config["opt"], **config["data"], **config})])


def test_resumed_without_the_argument_it_equals_a_plain_search(tmp_path):
    space = {
        "opt/lr": Float(1e-5, 0.1, log=True, step=1e-5),
        "opt/wd": Choice([0.001, 0.01, 0.1, 1]),
        "data/bs": Int(16, 1024, log=True),
        "steps": Length(100, 1600),
    }
    plain = Search(space, seed=0, budget=2, roles=ROLES)
    plain.optimize(lambda params: loss({n.split("/")[-1]: x for n, x in params.items()}), 9)
    first = searcher(nested(), budget=2, roles=ROLES)
    train(first, 4)
    pickle.loads(pickle.dumps(first)).save_to_dir(tmp_path)
    search = searcher(nested())
    search.restore_from_dir(tmp_path)
    train(search, 5)
    assert [t.params for t in search.trials] == [t.params for t in plain.trials]
    found = search.summary()
    assert found.intervals == plain.summary().intervals and len(found.intervals) == 3
    assert str(found) == str(plain.summary()) and "Best data/bs: " in str(found)


def test_a_checkpoint_in_format_4_keeps_its_roles_until_others_are_given():
    stored, search = json.loads((FIXTURES / "ray_searcher_v4.json").read_text()), BFOSearch()
    search.set_state(stored)
    assert search.get_state()["roles"] == ROLES
    other = BFOSearch(roles={"opt/wd": None})
    other.set_state(stored)
    assert other._history().roles == {"opt/lr": "learning_rate"}


def test_a_searcher_that_waits_for_its_space_is_pickled_with_its_roles():
    assert BFOSearch(roles=ROLES).__getstate__()["state"]["roles"] == ROLES
    waiting = pickle.loads((FIXTURES / "ray_waiting_v4.pkl").read_bytes())
    waiting.set_search_properties("loss", "min", nested())
    assert waiting._history().roles["data/bs"] == "batch_size"


@pytest.mark.parametrize(
    ("roles", "bs", "message"),
    [
        ({"data/bs": "batch"}, None, "Unknown role 'batch'"),
        ({"bs": "batch_size"}, None, "roles names 'bs', but .*'data/bs'"),
        (ROLES, tune.randint(0, 64), "'data/bs' cannot have the role"),
        (ROLES, tune.choice([32, "auto"]), "'data/bs' cannot have the role"),
        ({"steps": "batch_size"}, None, "'steps' cannot have the role"),
    ],
)
def test_bad_roles_are_refused_before_any_trial(roles, bs, message):
    with pytest.raises(ValueError, match=message):
        searcher(nested(bs), roles=roles)
    with pytest.raises(ValueError, match=message):
        BFOSearch(nested(bs), roles=roles)
