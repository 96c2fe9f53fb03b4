"""Run a method's stages on a history."""

from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from bfo_tune._trials import History, Trial
from bfo_tune.engine import acquisition
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.encoding.order import current_orders, timed_schedules
from bfo_tune.engine.strategies import auto, paper
from bfo_tune.engine.strategies.context import Context
from bfo_tune.engine.surrogate import objectives

_METHODS: dict[str, ModuleType] = {"auto": auto, "paper": paper}


def context(history: History, number: int, fixed: Mapping[str, Any], config: Config) -> Context:
    """Return the inputs of the proposal for trial `number`."""
    method = _METHODS[history.settings.method]
    rng = np.random.default_rng([history.settings.seed, number])
    several = objectives.separately(history) if len(history.modes) > 1 else []
    if several:
        history = objectives.summed(history, config)
    if len(history.space) > 1:
        config = replace(config, height_trials=config.shared_height_trials)
    orders = current_orders(history, config)
    layout = Layout(method.modelled(history.space), orders, fixed, timed_schedules(history))
    return Context(history, number, layout, method.formulate, config, rng, several)


def propose(history: History, number: int, fixed: Mapping[str, Any], config: Config) -> Trial:
    """Return the trial of the first stage that makes one."""
    inputs = context(history, number, fixed, config)
    points = ((name, stage(inputs)) for name, stage in _METHODS[history.settings.method].STAGES)
    name, x = next((name, x) for name, x in points if x is not None)
    x = acquisition.fresh(x, inputs.tried, inputs.layout, inputs.rng)
    return Trial(number, inputs.layout.decode(x), stage=name)
