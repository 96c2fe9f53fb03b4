"""The trials of a search, sorted the way that the pictures and the report show them."""

import math

from bfo_tune._text import digits
from bfo_tune._trials import History, Trial
from bfo_tune.space import Schedule

KINDS = ("complete", "infeasible", "diverged", "stopped", "failed", "pending", "cancelled")
# With fewer results, a band or advice would show the model's prior and look like a finding.
LEAST_RESULTS = 3


def kind(trial: Trial) -> str:
    """The trial's state, or "infeasible" for a complete one that breaks a constraint."""
    broken = trial.state == "complete" and not trial.feasible
    return "infeasible" if broken else trial.state


def by_kind(history: History) -> dict[str, list[Trial]]:
    """The trials of each kind that occurs, in the order of `KINDS`."""
    groups = {name: [t for t in history.trials if kind(t) == name] for name in KINDS}
    return {name: trials for name, trials in groups.items() if trials}


def value(trial: Trial) -> float:
    """The trial's value, or NaN if it has none."""
    return math.nan if trial.value is None else trial.value


def value_format(history: History) -> str:
    """A format for values that tells the best trial from the runners-up."""
    return f".{digits(value(t) for t in history.ranked()[:3])}g"


def schedules(history: History) -> dict[str, Schedule]:
    """The schedules of the space, by name."""
    return {name: v for name, v in history.space.items() if isinstance(v, Schedule)}
