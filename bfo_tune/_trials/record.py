"""The record of one run, and the rule that gives it a state. Every host goes through it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

State: TypeAlias = Literal["pending", "complete", "diverged", "stopped", "failed", "cancelled"]
# What a host knows about the end of a run. `classify` turns it into a state.
#   "finished"     It reached its planned length.
#   "cut"          A pruner or a scheduler stopped it.
#   "crashed"      It raised an error, which may be the fault of its params.
#   "interrupted"  It was ended from outside (a kill, Ctrl-C, a time limit, a lost node), which is
#                  never the fault of its params. It is ignored, costs nothing and is replaced.
#   "withdrawn"    The user took it back. It is treated like an interrupted run.
Ending: TypeAlias = Literal["running", "finished", "cut", "crashed", "interrupted", "withdrawn"]

# The stages that have a meaning beyond display. They are stored, so their text cannot change.
ADDED = "added"
GIVEN = "given"
BASELINE = "baseline"
SEARCH = "search"
CONFIRM_CHOICE = "confirm choice"
CONFIRM_BASELINE = "confirm baseline"
CONFIRMING = (CONFIRM_CHOICE, CONFIRM_BASELINE)


@dataclass(frozen=True)
class Trial:
    """One run, as it stood when this record was made.

    Attributes:
        id: Counts from 0 in the order of asking.
        params: A value for each parameter; a `Curve` for a schedule.
        value: The final result. NaN or infinite if the run diverged, None if it has none.
        state: "pending", "complete", "diverged", "stopped" (pruned), "failed" (raised an error) or
            "cancelled" (withdrawn or interrupted).
        progress: Intermediate results by step. They let the model learn from a stopped trial.
        constraint: The largest of the trial's constraint values, if any. Above 0 is infeasible.
        stage: The stage of the search that proposed it, if that is known.
        values: With several objectives, the result of each. `value` is then the first of them, or
            the first that is not finite.
    """

    id: int
    params: dict[str, Any]
    value: float | None = None
    state: State = "pending"
    progress: Mapping[float, float] = field(default_factory=dict)
    constraint: float | None = None
    stage: str | None = None
    values: tuple[float, ...] | None = None
    # The params that are mere placeholders, since a conditional objective never asked for them.
    _unused: frozenset[str] = field(default=frozenset(), repr=False)

    @property
    def feasible(self) -> bool:
        """Whether it meets its constraints. As in Optuna, a NaN does not."""
        return self.constraint is None or self.constraint <= 0

    def __eq__(self, other: object) -> bool:
        """Compare all fields. A NaN equals a NaN, so that a diverged trial equals its copy."""
        if not isinstance(other, Trial):
            return NotImplemented
        return _compared(self) == _compared(other)


def _compared(trial: Trial) -> tuple[Any, ...]:
    def number(x: float | None) -> float | str | None:
        return "nan" if x is not None and math.isnan(x) else x

    results = [number(x) for x in (trial.value, trial.constraint, *(trial.values or ()))]
    progress = {step: number(x) for step, x in trial.progress.items()}
    return trial.id, trial.params, trial.state, trial.stage, results, progress


def last_report(trial: Trial) -> float | None:
    """Return the trial's latest intermediate result, if it has one."""
    return trial.progress[max(trial.progress)] if trial.progress else None


def reached(trial: Trial) -> float:
    """Return how many steps the trial's reports cover, whether they count from 0 or from 1."""
    last = max(trial.progress)
    return last + 1 if min(trial.progress) == 0 else last


def split(values: Sequence[float]) -> tuple[float, tuple[float, ...] | None]:
    """Return a trial's `value` and `values`, given its result for each objective."""
    value = next((x for x in values if not math.isfinite(x)), values[0])
    return value, tuple(values) if len(values) > 1 else None


def classify(trial: Trial, ending: Ending, value: float | Sequence[float] | None = None) -> Trial:
    """Return `trial` with the state and value that follow from its reports and its ending.

    A run diverged if the last number it gave is not finite, however it then ended. Only a finished
    run has a final result: the last report of a stopped or failed run is never taken for one.
    """
    several = None
    if isinstance(value, Sequence):
        value, several = split(value)
    trial = replace(trial, values=several if ending == "finished" else None)
    if ending == "running":
        return replace(trial, value=None, state="pending")
    if ending == "withdrawn":
        return replace(trial, value=None, state="cancelled")
    last = last_report(trial) if value is None else value
    if last is not None and not math.isfinite(last):
        return replace(trial, value=last, state="diverged")
    if ending == "interrupted":
        return replace(trial, value=None, state="cancelled")
    if ending == "finished" and value is not None:
        return replace(trial, value=value, state="complete")
    return replace(trial, value=None, state="stopped" if ending == "cut" else "failed")


def detached(trial: Trial) -> Trial:
    """Return a copy for a caller, who may change its `params` without changing the record."""
    return replace(trial, params=dict(trial.params), progress=dict(trial.progress))
