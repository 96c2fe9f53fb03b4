"""Everything that the engine is told: the space, the settings and the trials so far.

Stored pickles may name `Settings` in this module, so it has to stay imported here.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bfo_tune import _checks
from bfo_tune._trials import feasible, roles
from bfo_tune._trials.fidelity import FidelitySpace
from bfo_tune._trials.record import BASELINE, CONFIRMING, Trial
from bfo_tune._trials.script import Script
from bfo_tune._trials.settings import Settings
from bfo_tune.space import FidelityVariable, Schedule, Space

MAX_OBJECTIVES = 4
# Sums of costs are rounded to this many decimals, so that ten runs of 0.1 cost exactly 1.
COST_DECIMALS = 12
# A proposal is checked for repeats against this many of the latest trials, which bounds the time.
_RECENT_TRIALS = 1000
# "min" or "max", or one of them for each of several objectives.
Mode: TypeAlias = str | tuple[str, ...]


@dataclass(frozen=True)
class History:
    """A search at one moment. Trials are sorted by id, and each has every parameter.

    `baseline` has passed `checked_baseline`. `trial_limit` is the most trials that the host will
    start, if it says so. It belongs to one call of the host, so no format stores it. `script` is
    set if the trials are runs of a command.
    """

    space: Space
    mode: Mode
    settings: Settings
    trials: tuple[Trial, ...] = ()
    baseline: Mapping[str, Any] | None = None
    trial_limit: int | None = None
    script: Script | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "mode", checked_mode(self.mode))
        paper = self.settings.method == "paper"
        for name, variable in self.fidelity_space.variables.items():
            kind = type(variable).__name__
            if paper:
                raise ValueError(
                    f'method="paper" runs every trial in full, so it cannot search the '
                    f'{kind.lower()} {name!r}. Use method="auto", or leave the {kind.lower()} out.'
                )
            self.require_one_objective(f"A {kind}")
        if paper:
            self.require_one_objective('method="paper"')
        if self.settings.confirm:
            self.require_one_objective("confirm")

    def __getstate__(self) -> dict[str, Any]:
        # The cached properties are left out.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def modes(self) -> tuple[str, ...]:
        """The mode of each objective."""
        return (self.mode,) if isinstance(self.mode, str) else self.mode

    @property
    def sign(self) -> float:
        """The factor that turns a value into a loss; for the first, of several objectives."""
        return 1.0 if self.modes[0] == "min" else -1.0

    @cached_property
    def fidelity_space(self) -> FidelitySpace:
        """The lengths and sizes that a run can have."""
        return FidelitySpace(self.space)

    @cached_property
    def roles(self) -> dict[str, str]:
        """The role of each parameter that has one. The published method knows none."""
        if self.settings.method == "paper":
            return {}
        return roles.assigned(self.space, self.settings.roles)

    @cached_property
    def main_rate(self) -> str | None:
        """The name of the learning rate that is searched first, if there is one."""
        return roles.main_rate(self.space, self.roles)

    @property
    def active_roles(self) -> dict[str, str]:
        """The roles that have an effect, the main rate's first. Others need a length or size."""
        names = sorted(self.roles, key=lambda name: name != self.main_rate)
        if not self.fidelity_space.variables:
            names = [name for name in names if name == self.main_rate]
        return {name: self.roles[name] for name in names}

    @cached_property
    def costs(self) -> list[float]:
        """What each trial costs, in full runs."""
        return self.fidelity_space.charges(self.trials)

    @property
    def spent(self) -> float:
        """The cost of all trials, confirming runs included."""
        return round(math.fsum(self.costs), COST_DECIMALS)

    @property
    def is_training(self) -> bool:
        """Whether the search tunes a model: it has a `Size`, a rate, or a log=True schedule."""
        if self.fidelity_space.size_name is not None:
            return True
        if any(isinstance(variable, Schedule) and variable.log for variable in self.space.values()):
            return True
        return roles.LEARNING_RATE in roles.assigned(self.space, self.settings.roles).values()

    @property
    def baseline_name(self) -> str:
        """The words for the user's baseline, or for the trial that stands in for one."""
        if self.baseline is not None:
            return "your baseline"
        shapes = {v.shape for v in self.space.values() if isinstance(v, Schedule)}
        if shapes <= {"decreasing", "linear"}:
            return "the search's best linear decay"
        return "the search's best starting curve"

    @property
    def baseline_is_due(self) -> bool:
        """Whether there is a baseline that still needs a run.

        After one failure it is tried again at once. Failures from before any trial had a result
        may come from a broken script, so it gets one more try once the script works.
        """
        tries = [t for t in self.trials if t.stage == BASELINE and t.state != "cancelled"]
        if self.baseline is None or any(trial.state != "failed" for trial in tries):
            return False
        first_complete = next((t.id for t in self.trials if t.state == "complete"), -1)
        return len(tries) < 2 or tries[-1].id < first_complete

    def split_cost(self) -> tuple[float, float]:
        """The cost of the search itself, and that of the confirming runs."""
        pairs = list(zip(self.trials, self.costs, strict=True))
        search = math.fsum(cost for trial, cost in pairs if trial.stage not in CONFIRMING)
        confirming = math.fsum(cost for trial, cost in pairs if trial.stage in CONFIRMING)
        return round(search, COST_DECIMALS), round(confirming, COST_DECIMALS)

    def loss(self, trial: Trial) -> float:
        """The value of a complete trial, with lower being better."""
        assert trial.value is not None
        return self.sign * trial.value

    def losses(self, trial: Trial) -> list[float]:
        """Each objective's value in a complete trial, with lower being better."""
        values = trial.values or (self.sign * self.loss(trial),)
        return [x if mode == "min" else -x for x, mode in zip(values, self.modes, strict=True)]

    def recent(self) -> list[Trial]:
        """The latest trials that ran or will run: those that a proposal should not repeat."""
        return [trial for trial in self.trials[-_RECENT_TRIALS:] if trial.state != "cancelled"]

    def ranked(self) -> list[Trial]:
        """The feasible, complete trials, best first and the earlier among equals.

        Values of different fidelities are never compared: only the fidelity nearest to full counts.
        """
        found = [t for t in self.trials if t.state == "complete" and t.feasible]
        if found and self.fidelity_space.variables:
            keys = [self.fidelity_space.key(trial.params) for trial in found]
            nearest = min(set(keys), key=_distance_from_target)
            found = [trial for trial, key in zip(found, keys, strict=True) if key == nearest]
        return sorted(found, key=self.loss)

    def best(self) -> Trial:
        """The first of the `ranked` trials. Raises ValueError if there is none."""
        self.require_one_objective("A single best trial")
        found = self.ranked()
        if not found:
            diverged = sum(t.state == "diverged" for t in self.trials)
            raise ValueError(
                f"No trial has a usable result yet ({len(self.trials)} trials, {diverged} "
                "diverged). Tell the search a finite value first."
            )
        return found[0]

    def front(self) -> list[Trial]:
        """The `ranked` trials that no other one dominates, in the order of the first objective."""
        front = []
        kept = np.empty((0, len(self.modes)))
        # In this order, only an earlier trial can dominate a later one.
        for trial in sorted(self.ranked(), key=self.losses):
            own = self.losses(trial)
            dominates = (kept <= own).all(axis=1) & (kept < own).any(axis=1)
            if not dominates.any():
                kept = np.vstack([kept, own])
                front.append(trial)
        return front

    def at_fidelity(self, params: Mapping[str, Any]) -> list[Trial]:
        """The trials whose results compare with that of a run with these params."""
        key = self.fidelity_space.key(params)
        return [trial for trial in self.trials if self.fidelity_space.key(trial.params) == key]

    def only(self, trials: Sequence[Trial]) -> History:
        """The same search with these trials alone."""
        return replace(self, trials=tuple(sorted(trials, key=lambda trial: trial.id)))

    def in_space(self, trial: Trial) -> bool:
        """Whether the search could have proposed this trial. Earlier results may lie outside."""
        return all(feasible.contains(v, trial.params[name]) for name, v in self.space.items())

    def require_comparable(self) -> None:
        """Refuse confirming runs where there could be nothing to compare the choice with."""
        curves = any(isinstance(variable, Schedule) for variable in self.space.values())
        if self.settings.confirm and self.baseline is None and not curves:
            raise ValueError(
                "confirm needs a baseline in a space without a schedule, where no linear decay can "
                "stand in for one. Pass baseline= too."
            )

    def require_one_objective(self, what: str) -> None:
        """Refuse `what` in a search with several objectives."""
        if len(self.modes) > 1:
            raise ValueError(
                f"{what} needs a single objective, and this search has {len(self.modes)}. "
                "Choose from its Pareto front, or combine the objectives into one value."
            )


def _distance_from_target(key: tuple[float, ...]) -> tuple[list[float], tuple[float, ...]]:
    """Sort fidelities by their distance from a full run. Of two equally far, the cheaper wins."""
    return [abs(math.log(share)) for share in key], key


def checked_mode(mode: Any) -> Mode:
    """Return "min" or "max", or a tuple of two to four of them."""
    modes = tuple(mode) if isinstance(mode, list | tuple) else (mode,)
    if not modes or not all(isinstance(x, str) and x in ("min", "max") for x in modes):
        raise ValueError(f"Each objective's mode must be 'min' or 'max', got {mode!r:.80}.")
    if len(modes) > MAX_OBJECTIVES:
        raise ValueError(
            f"A search is limited to {MAX_OBJECTIVES} objectives, got {len(modes)}. "
            "Combine some of them, or turn them into constraints."
        )
    return str(modes[0]) if len(modes) == 1 else modes


def checked_baseline(space: Space, baseline: Any) -> dict[str, Any] | None:
    """Return a user's baseline without a fidelity, or say why it is not a point of the space."""
    if baseline is None:
        return None
    with _checks.explained("The baseline must lie in the space."):
        params = feasible.checked_params(space, baseline, has_run=False)
    names = [name for name, variable in space.items() if not isinstance(variable, FidelityVariable)]
    if missing := [name for name in names if name not in params]:
        raise ValueError(
            f"The baseline lacks {missing}. It names every parameter but the length and the size."
        )
    return {name: params[name] for name in names}


def check_room(trials: int) -> None:
    """Refuse a search that would hold more trials than the limit."""
    if trials > _checks.MAX_TRIALS:
        raise ValueError(
            f"A search is limited to {_checks.MAX_TRIALS} trials, and this makes {trials}. "
            "Start a new search from the best results of this one."
        )
