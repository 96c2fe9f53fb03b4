"""Everything that the engine is told: the space, the settings and the trials so far."""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bfo_tune import _checks
from bfo_tune._trials import feasible
from bfo_tune._trials.fidelity import Fidelity
from bfo_tune._trials.record import BASELINE, Trial
from bfo_tune.space import Length, Proxy, Schedule, Space

METHODS = ("auto", "paper")
MAX_OBJECTIVES = 4
# "min" or "max", or one of them for each of several objectives.
Mode: TypeAlias = str | tuple[str, ...]


@dataclass(frozen=True)
class Settings:
    """The options that `Search`, `BFOSearch` and `BFOSampler` share."""

    seed: int
    n_startup_trials: int | None = None
    method: str = "auto"
    budget: float | None = None
    confirm: int = 0

    @classmethod
    def checked(
        cls,
        seed: int | None,
        n_startup_trials: int | None,
        method: str,
        budget: float | None = None,
        confirm: int | None = 0,
    ) -> Settings:
        """Check users' options. Without a seed, draw one, so that a saved search still repeats."""
        if method not in METHODS:
            raise ValueError(f"Unknown method {method!r}. Use one of: {', '.join(METHODS)}.")
        if n_startup_trials is not None:
            n_startup_trials = _checks.whole("n_startup_trials", n_startup_trials, 0)
        seed = secrets.randbits(32) if seed is None else _checks.whole("seed", seed, 0)
        if budget is not None:
            budget = _checks.finite("budget", budget)
            if not 0 < budget <= _checks.MAX_TRIALS:
                raise ValueError(
                    f"budget={budget:g} must be above 0 and at most {_checks.MAX_TRIALS}. It "
                    "counts full runs."
                )
        confirm = 0 if confirm is None else _checks.whole("confirm", confirm, 0, _checks.MAX_BATCH)
        if confirm and budget is None:
            raise ValueError(
                f"confirm={confirm} needs a budget: the confirming runs start once it is spent. "
                "Pass budget= too."
            )
        return cls(seed, n_startup_trials, method, budget, confirm)

    def with_budget(self, budget: float | None, confirm: int | None) -> Settings:
        """The same settings with another budget and number of confirming runs, both checked."""
        return self.checked(self.seed, self.n_startup_trials, self.method, budget, confirm)


@dataclass(frozen=True)
class History:
    """A search at one moment. Trials are sorted by id, and each has every parameter.

    `baseline` has passed `checked_baseline`.
    """

    space: Space
    mode: Mode
    settings: Settings
    trials: tuple[Trial, ...] = ()
    baseline: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "mode", checked_mode(self.mode))
        paper = self.settings.method == "paper"
        for name, proxy in self.fidelity.proxies.items():
            kind = type(proxy).__name__
            if paper:
                raise ValueError(
                    f'method="paper" runs every trial in full, so it cannot search the '
                    f'{kind.lower()} {name!r}. Use method="auto", or leave the {kind.lower()} out.'
                )
            self.require_one_objective(f"A {kind}")
        if paper or self.settings.confirm:
            self.require_one_objective('method="paper"' if paper else "confirm")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "fidelity"}

    @property
    def modes(self) -> tuple[str, ...]:
        """The mode of each objective."""
        return (self.mode,) if isinstance(self.mode, str) else self.mode

    @property
    def sign(self) -> float:
        """The factor that turns a value into a loss; for the first, of several objectives."""
        return 1.0 if self.modes[0] == "min" else -1.0

    @cached_property
    def fidelity(self) -> Fidelity:
        """The lengths and sizes that a run can have."""
        return Fidelity(self.space)

    # TRANSITIONAL: `length_name`, `length`, `share` and `at_full_length` go. Use `fidelity`.
    @cached_property
    def length_name(self) -> str | None:
        """The name of the space's `Length`, if it has one."""
        return next((name for name, v in self.space.items() if isinstance(v, Length)), None)

    @cached_property
    def length(self) -> Length | None:
        """The space's `Length`, if it has one."""
        return next((v for v in self.space.values() if isinstance(v, Length)), None)

    @property
    def baseline_is_due(self) -> bool:
        """Whether there is a baseline that still needs a run.

        After a crash it is tried again at once. Crashes from before any trial had a result may come
        from a broken script, so it gets one more try once the script works.
        """
        tries = [t for t in self.trials if t.stage == BASELINE and t.state != "cancelled"]
        if self.baseline is None or any(trial.state != "failed" for trial in tries):
            return False
        first = next((t.id for t in self.trials if t.state == "complete"), -1)
        return len(tries) < 2 or tries[-1].id < first

    def share(self, trial: Trial) -> float:
        """The trial's planned length as a share of a full run."""
        if self.length_name is None or self.length is None:
            return 1.0
        return float(trial.params[self.length_name] / self.length.high)

    def at_full_length(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """These params, in the order of the space, for a full run."""
        return {n: v.high if isinstance(v, Length) else params[n] for n, v in self.space.items()}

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
        return [t for t in self.trials[-1000:] if t.state != "cancelled"]

    def ranked(self) -> list[Trial]:
        """The feasible, complete trials, best first and the earlier among equals.

        Values of different levels are never compared: only the level nearest to full counts.
        """
        found = [t for t in self.trials if t.state == "complete" and t.feasible]
        if found and self.fidelity.proxies:
            keys = [self.fidelity.key(trial.params) for trial in found]
            nearest = min(set(keys), key=lambda key: [*(abs(math.log(x)) for x in key), key])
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
        trials, front = sorted(self.ranked(), key=self.losses), []
        kept = np.empty((0, len(self.modes)))
        for trial in trials:  # In this order, only an earlier trial can dominate a later one.
            own = self.losses(trial)
            if not ((kept <= own).all(axis=1) & (kept < own).any(axis=1)).any():
                kept = np.vstack([kept, own])
                front.append(trial)
        return front

    def at_level(self, params: Mapping[str, Any]) -> list[Trial]:
        """The trials whose results compare with that of a run with these params."""
        key = self.fidelity.key(params)
        return [trial for trial in self.trials if self.fidelity.key(trial.params) == key]

    def only(self, trials: Sequence[Trial]) -> History:
        """The same search with these trials alone."""
        return replace(self, trials=tuple(sorted(trials, key=lambda trial: trial.id)))

    def in_space(self, trial: Trial) -> bool:
        """Whether the search could have proposed this trial. Earlier results may lie outside."""
        return all(feasible.contains(v, trial.params[name]) for name, v in self.space.items())

    def require_one_objective(self, what: str) -> None:
        """Refuse `what` in a search with several objectives."""
        if len(self.modes) > 1:
            raise ValueError(
                f"{what} needs a single objective, and this search has {len(self.modes)}. "
                "Choose from its Pareto front, or combine the objectives into one value."
            )


def checked_mode(mode: Any) -> Mode:
    """Return "min" or "max", or a tuple of two to four of them."""
    modes = tuple(mode) if isinstance(mode, list | tuple) else (mode,)
    if not modes or not all(isinstance(x, str) and x in ("min", "max") for x in modes):
        raise ValueError(f"mode must be 'min' or 'max', or a list of those, got {mode!r:.80}.")
    if len(modes) > MAX_OBJECTIVES:
        raise ValueError(
            f"A search is limited to {MAX_OBJECTIVES} objectives, got {len(modes)}. "
            "Combine some of them, or turn them into constraints."
        )
    return str(modes[0]) if len(modes) == 1 else modes


def checked_baseline(space: Space, baseline: Any) -> dict[str, Any] | None:
    """Return a user's baseline without a level, or say why it is not a point of the space."""
    if baseline is None:
        return None
    try:
        params = feasible.checked_params(space, baseline, has_run=False)
    except (TypeError, ValueError) as error:
        raise type(error)(f"The baseline must lie in the space. {error}") from None
    names = [name for name, variable in space.items() if not isinstance(variable, Proxy)]
    if missing := [name for name in names if name not in params]:
        raise ValueError(
            f"The baseline lacks {missing}. It names every parameter but the length and the size."
        )
    return {name: params[name] for name in names}


def check_comparable(history: History) -> None:
    """Refuse confirming runs where there could be nothing to compare the choice with."""
    curves = any(isinstance(variable, Schedule) for variable in history.space.values())
    if history.settings.confirm and history.baseline is None and not curves:
        raise ValueError(
            "confirm needs a baseline in a space without a schedule, where no linear decay can "
            "stand in for one. Pass baseline= too."
        )


def check_room(trials: int) -> None:
    """Refuse a search that would hold more trials than the limit."""
    if trials > _checks.MAX_TRIALS:
        raise ValueError(
            f"A search is limited to {_checks.MAX_TRIALS} trials, and this makes {trials}. "
            "Start a new search from the best results of this one."
        )
