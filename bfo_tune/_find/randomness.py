"""Seed the global random generators for a trial, and put them back afterwards."""

import os
import random
from contextlib import ExitStack

import numpy as np
import torch

# NumPy's global generator takes only seeds below this.
SEED_LIMIT = 2**32


def kept_random_state() -> ExitStack:
    """Return a context that puts back the random state of Python, NumPy, PyTorch and Lightning."""
    stack = ExitStack()
    stack.callback(random.setstate, random.getstate())
    stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
    stack.callback(torch.set_rng_state, torch.get_rng_state())
    for gpus in (torch.cuda, torch.xpu, torch.mps):
        for number in range(gpus.device_count()):
            stack.callback(gpus.set_rng_state, gpus.get_rng_state(number), number)
    for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):
        if name in os.environ:
            stack.callback(os.environ.update, {name: os.environ[name]})
        else:
            stack.callback(os.environ.pop, name, None)
    return stack


def seed_generators(seed: int) -> None:
    """Seed Python, NumPy and PyTorch. Call it inside `kept_random_state`."""
    random.seed(seed)
    np.random.seed(seed % SEED_LIMIT)  # noqa: NPY002
    torch.manual_seed(seed)
