"""Calls a searcher in the way that Tune's controller does, without a running Ray."""

import copy
import math
import uuid

from ray.tune.impl.placeholder import create_resolvers_map, inject_placeholders
from ray.tune.utils import flatten_dict

from bfo_tune.ray import BFOSearch, schedule


def space(**more):
    return {"lr": schedule(1e-5, 1.0), **more}


def loss(config):
    """0 for a curve that starts at 0.02 and has fallen to 0.01 halfway."""
    return math.log(config["lr"](0) / 0.02) ** 2 + math.log(config["lr"](0.5) / 0.01) ** 2


def searcher(config=None, stop=None, **options):
    """A searcher that has been given its space by Tune, with placeholders for objects."""
    search = BFOSearch(**{"seed": 0, **options})
    config = space() if config is None else copy.deepcopy(config)
    config = inject_placeholders(config, create_resolvers_map())
    assert search.set_search_properties("loss", "min", config, stop=stop or {}, num_samples=-1)
    return search


def start(search):
    trial_id = uuid.uuid4().hex[:8]
    return trial_id, search.suggest(trial_id)


def result(step, value, config=None, **more):
    fields = {"training_iteration": step, "time_total_s": step / 8, "done": False}
    return flatten_dict({"loss": value, **fields, "config": config or {}, **more})


def report(search, trial_id, values, config=None):
    for step, value in enumerate(values, 1):
        search.on_trial_result(trial_id, result(step, value, config))


def returns(search, trial_id, values, config=None):
    """A function that returns: its last report comes again with the completion."""
    report(search, trial_id, values, config)
    last = result(len(values), values[-1], config, done=True)
    search.on_trial_complete(trial_id=trial_id, result=last, error=False)


def halts(search, trial_id, values, **more):
    """A trial that Tune stops: its last report comes with the completion alone."""
    report(search, trial_id, values[:-1])
    last = result(len(values), values[-1], done=True, **more)
    search.on_trial_complete(trial_id=trial_id, result=last, error=False)


def run(search, trials, objective=loss):
    configs = []
    for _ in range(trials):
        trial_id, config = start(search)
        returns(search, trial_id, [objective(config)])
        configs.append(config)
    return configs


def states(search):
    return [trial.state for trial in search.trials]
