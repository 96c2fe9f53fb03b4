"""Run a method's stages on a history."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bfo_tune._trials import History, Trial
from bfo_tune.engine import acquisition, budget
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.encoding.order import current_orders
from bfo_tune.engine.strategies import auto, paper
from bfo_tune.engine.strategies.context import Context
from bfo_tune.engine.surrogate import objectives, prior, warm_start

_STAGES = {"auto": auto.STAGES, "paper": paper.STAGES}


def context(history: History, number: int, fixed: Mapping[str, Any], config: Config) -> Context:
    """Return the inputs of the proposal for trial `number`."""
    is_paper = history.settings.method == "paper"
    rng = np.random.default_rng([history.settings.seed, number])
    separate = []
    if len(history.modes) > 1:
        separate = objectives.separately(history)
        history = objectives.summed(history, config)
    if len(history.space) > 1:
        config = replace(config, rate_trials=config.shared_rate_trials)
    space = paper.on_linear_scales(history.space) if is_paper else history.space
    layout = Layout(space, current_orders(history, config), fixed, history.roles)
    if not separate:
        history = warm_start.trusted(history, layout, config)
    formulate = paper.formulate if is_paper else prior.formulate
    return Context(history, number, layout, formulate, config, rng, separate)


def blind_fidelities(history: History, config: Config) -> budget.Blind:
    """Return the fidelities below the target whose runs have not surely shown anything."""
    fidelity_space = history.fidelity_space
    cheap = history.only([t for t in history.trials if not fidelity_space.is_target(t.params)])
    return context(cheap, 0, fidelity_space.target, config).blind_fidelities


def propose(history: History, number: int, fixed: Mapping[str, Any], config: Config) -> Trial:
    """Return the trial of the first stage that makes one."""
    inputs = context(history, number, fixed, config)
    for name, stage in _STAGES[history.settings.method]:
        x = stage(inputs)
        if x is not None:
            x = acquisition.fresh(x, inputs.tried, inputs.layout, inputs.rng)
            return Trial(number, inputs.layout.decode(x), stage=name)
    raise AssertionError("The last stage of a method always returns a point.")
