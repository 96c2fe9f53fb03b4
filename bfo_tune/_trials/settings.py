"""The options that every host of the search shares."""

import secrets
from dataclasses import dataclass, replace
from typing import Any

from bfo_tune import _checks
from bfo_tune._trials import roles

METHODS = ("auto", "paper")


@dataclass(frozen=True)
class Settings:
    """The options that `Search`, `BFOSearch` and `BFOSampler` share, checked as they are made.

    A seed of None is replaced by a random int, so that a saved search still repeats. The `roles`
    that the user gave become sorted pairs.
    """

    seed: Any
    n_startup_trials: int | None = None
    method: str = "auto"
    budget: float | None = None
    confirm: int = 0
    roles: Any = ()

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"Unknown method {self.method!r}. Use one of: {', '.join(METHODS)}.")
        startup = self.n_startup_trials
        if startup is not None:
            startup = _checks.whole("n_startup_trials", startup, 0)
        seed = secrets.randbits(32) if self.seed is None else _checks.whole("seed", self.seed, 0)
        budget = _checked_budget(self.budget)
        # The class is frozen, so the checked values are written to the instance's dict.
        vars(self).update(
            seed=seed,
            n_startup_trials=startup,
            budget=budget,
            confirm=_checked_confirm(self.confirm, budget),
            roles=roles.checked(self.roles),
        )


class Budgeted:
    """A mixin for the two settings that users may change. A host keeps them in `_settings`."""

    _settings: Settings

    @property
    def budget(self) -> float | None:
        """The most that the search may cost, in full runs. Assign a larger one to go on."""
        return self._settings.budget

    @budget.setter
    def budget(self, budget: float | None) -> None:
        self._settings = replace(self._settings, budget=budget)

    @property
    def confirm(self) -> int:
        """How many confirming runs each side gets. Assign it to get a verdict after all."""
        return self._settings.confirm

    @confirm.setter
    def confirm(self, confirm: int) -> None:
        self._settings = replace(self._settings, confirm=confirm)


def _checked_budget(given: Any) -> float | None:
    if given is None:
        return None
    budget = _checks.finite("budget", given)
    if not 0 < budget <= _checks.MAX_TRIALS:
        raise ValueError(
            f"budget={budget:g} must be above 0 and at most {_checks.MAX_TRIALS}. It counts "
            "full runs."
        )
    return budget


def _checked_confirm(given: Any, budget: float | None) -> int:
    if given is None:
        return 0
    confirm = _checks.whole("confirm", given, 0, _checks.MAX_BATCH)
    if confirm and budget is None:
        raise ValueError(
            f"confirm={confirm} needs a budget: the confirming runs start once it is spent. "
            "Pass budget= too."
        )
    return confirm
