"""What PyTorch's optimizers saw, whichever framework or script drove them."""

import random
import runpy
import sys
from collections import defaultdict
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook

from bfo_tune import Curve, Search

ROOT = Path(__file__).parents[1]


@contextmanager
def recorded(key="lr", group=0):
    """Yield a list with one entry per optimizer: one group's `key` at every update."""
    runs, by_optimizer = [], defaultdict(list)

    def record(optimizer, args, kwargs):
        if optimizer not in by_optimizer:
            runs.append(by_optimizer[optimizer])
        by_optimizer[optimizer].append(optimizer.param_groups[group][key])

    with register_optimizer_step_pre_hook(record):
        yield runs


def run_script(path, *arguments):
    """Run a script in this process, which spares importing its libraries again."""
    with patch.object(sys, "argv", [path, *map(str, arguments)]):
        runpy.run_path(str(ROOT / path), run_name="__main__")


def printed(output, label):
    """The text after `label: ` on the last line that has it."""
    return output.rsplit(f"{label}: ", 1)[1].splitlines()[0]


def winner(output):
    return Curve.parse(printed(output, "Winner"))


def as_trainers_own(curve, steps):
    """A curve's rates as one of Trainer's own schedules, which read it half a step sooner."""
    return pytest.approx(curve(np.arange(steps) / steps).tolist(), abs=1e-4 * curve.peak)


@contextmanager
def at_update(number, action):
    """Call `action` before that update, counted from 1 over all optimizers."""
    updates = count(1)

    def hook(optimizer, args, kwargs):
        if next(updates) == number:
            action()

    with register_optimizer_step_pre_hook(hook):
        yield


def raising(error):
    def action():
        raise error

    return action


def random_state():
    numpy = np.random.get_state()  # noqa: NPY002
    return random.getstate(), numpy[1].tolist(), numpy[2], torch.get_rng_state().tolist()


def weights(model):
    return {name: tensor.tolist() for name, tensor in model.state_dict().items()}


def saved_rates(path):
    """The rates that each trial of the search in the folder `path` was meant to use."""
    trials = Search.load(path / "search.json").trials
    return [trial.params["lr"].steps(trial.params["steps"]).tolist() for trial in trials]
