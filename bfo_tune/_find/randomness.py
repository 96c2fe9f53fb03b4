"""Seed the global random generators for a trial, and put them back afterwards."""

import os
import random
from contextlib import ExitStack

import numpy as np
import torch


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
        stack.callback(os.environ.update, {name: os.environ[name]} if name in os.environ else {})
        stack.callback(os.environ.pop, name, None)
    return stack


def seed_generators(seed: int) -> None:
    """Seed Python, NumPy and PyTorch. Call it inside `kept_random_state`."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    torch.manual_seed(seed)
