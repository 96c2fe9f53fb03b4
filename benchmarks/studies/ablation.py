"""Switch off each part of `auto` in turn, on families of random problems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from bfo_tune import Search
from bfo_tune.engine.config import Config

from ..problems.base import Array
from ..tables import markdown
from . import families, long_networks, tuning
from .cells import Cells
from .families import Family

# Added to each excess, in per cent, so that the last hundredths do not rule the geometric mean.
FLOOR = 0.2
_OFF = 1e6  # A lengthscale at which a feature no longer counts.


@cache
def _case(family: Family, seed: int) -> Any:
    return family(np.random.default_rng(seed))


@dataclass(frozen=True)
class Ablation:
    """Each of `parts` names the fields of the engine's `Config` that switch it off.

    Searches are scored at each of `budgets`, in full runs. The families' columns show the first.
    """

    families: Sequence[Family]
    problems: int
    budgets: Sequence[int]
    parts: Mapping[str, Mapping[str, Any]]

    def _log_losses(self, part: str, family: Family, seed: int) -> list[float]:
        """100 times the log of each recommendation's true loss, so differences are per cent."""
        case, rng = _case(family, seed), np.random.default_rng([seed, 1])
        search, losses = Search(case.space, seed=seed), []
        for budget in self.budgets:
            if "steps" in case.space:  # With a length, the budget shapes the whole search.
                search = Search(case.space, seed=seed)
            search.budget, search._config = budget, Config(**self.parts[part])
            search.optimize(lambda params: case.seen(params, rng))
            usable = any(trial.state == "complete" for trial in search.trials)
            losses.append(case.true(search.recommend()) if usable else math.inf)
        return [100 * math.log(loss) for loss in losses]

    def table(self, cells: Cells) -> str:
        def cell(part: str, family: Family) -> Array:
            run = partial(self._log_losses, part, family)
            results = cells.get(
                f"{part}; {family.__name__}; {dict(self.parts[part])}", self.problems, run
            )
            return results.reshape(self.problems, len(self.budgets)).T

        # (parts, families, budgets, problems)
        found = np.array([[cell(part, family) for family in self.families] for part in self.parts])
        logs = np.log(np.minimum(found - found.min(axis=0), 100) + FLOOR)
        rows = []
        for part, own in zip(self.parts, logs, strict=True):
            means = (f"{math.exp(mean) - FLOOR:.1f}" for mean in own[:, 0].mean(axis=1))
            rows.append([part, *means, *map(_ratio, (own - logs[0]).swapaxes(0, 1))])
        names = [family.__name__.replace("_", " ") for family in self.families]
        return markdown(["Without", *names, *(f"Ratio at {n}" for n in self.budgets)], rows)


def _ratio(changes: Array) -> str:
    """The geometric mean of ratios with these logarithms, and two standard errors either side."""
    margin = 2 * changes.std() / math.sqrt(changes.size)
    low, ratio, high = np.exp(changes.mean() + np.array([-margin, 0, margin]))
    return f"{ratio:.2f} ({low:.2f}, {high:.2f})" if margin else "1"


_HEAD_AND_TAIL = {"head and tail": {"head_lengthscale": _OFF, "tail_lengthscale": _OFF}}
FORMULAS = Ablation(
    families.FORMULAS,
    problems=30,
    budgets=[20],
    parts={
        "nothing": {},
        "the search for the height": {"height_search": False},
        "warping": {"warp_ceiling": 1e3},
        "the residue": {
            "residue_lengthscale": _OFF,
            "residue_deviation": 0.0,
            "residue_slope": 0.0,
        },
        **_HEAD_AND_TAIL,
        "detecting finite divergence": {"divergence_slope": 1e300},
        "the distance to the edge": {"edge_lengthscale": _OFF},
        "the trust region": {"trust_region": _OFF},
        "order growth": {"order_interval": 10**6, "order_slope": 2.0},
    },
)
WARM_UP = Ablation([families.warm_up], 200, [20], {"nothing": {}, **_HEAD_AND_TAIL})
# The parts that are there for other hyperparameters, and for the noise between seeds.
NETWORKS = Ablation(
    families.NETWORKS,
    problems=40,
    budgets=[20],
    parts={
        "nothing": {},
        "other parameters near their middle at first": {"start_width": 1.0},
        "main effects": {"effect_variance": 0.0},
        "probing other numbers": {"probe_gap": 2.0},
        "the discount for noise": {"noise_discount": False},
        "the pessimistic mean and exploration scale": {"prior_mean": 0.0, "exploration_scale": 1.0},
    },
)
SPACES = Ablation(
    [tuning.options, tuning.numbers],
    problems=60,
    budgets=[20, 30],
    parts={
        "nothing": {},
        "main effects": {"effect_variance": 0.0},
        "options shifting the height": {"option_shift": 0.0},
        "numbers shifting the height": {"number_shift": 0.0},
        "second looks": {"look_trials": 0},
        "the penalty on unusual profiles": {"profile_penalty": 0.0},
        **{
            name: NETWORKS.parts[name]
            for name in list(NETWORKS.parts)[1:]
            if name != "main effects"
        },
    },
)
LENGTHS = Ablation(
    [tuning.drifting, tuning.drifting_with_numbers, tuning.regression],
    problems=80,
    budgets=[3, 5],
    parts={
        "nothing": {},
        "the middle length": {"rung_factor": 16.0},
        "bracketing the height": {"bracket_trials": 0},
        "learning the drift": {"drift_deviation": 0.0},
        "the prior on the drift": {"drift": 0.0},
        "the penalty on a high end": {"tail_penalty": 0.0},
        "scaling gaps by length": {"gap_power": 0.0},
    },
)
LONG_NETWORKS = Ablation(long_networks.FAMILIES, problems=40, budgets=[3], parts=LENGTHS.parts)
