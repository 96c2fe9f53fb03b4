"""How far a run is from the one that the user cares about, in length and size, and what it costs.

A *fidelity* is a run's length and size: a value for each *fidelity variable* of a space, which is a
`Length` or a `Size`. The *target* is the fidelity of a full run. A space without such variables has
only that fidelity, `{}`. A *rung* is the group of runs that are made at one fidelity, as in
successive halving.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from bfo_tune._text import label
from bfo_tune._trials.record import ADDED, CONFIRMING, Trial, last_report, reached
from bfo_tune.space import FidelityVariable, Length, Size, Space

Fidelity: TypeAlias = dict[str, Any]

# Names and values are shortened to this many characters in a fidelity's label.
_LABEL_WIDTH = 20


class FidelitySpace:
    """The fidelities of a space. Each method takes a fidelity, or any params that include one.

    Attributes:
        variables: The space's `Length` and `Size`, by name.
        length_name: The name of the `Length`, if there is one.
        size_name: The name of the `Size`, if there is one.
        target: The fidelity of a full run.
    """

    def __init__(self, space: Space) -> None:
        self.variables = {name: v for name, v in space.items() if isinstance(v, FidelityVariable)}
        self.length_name = _name_of(Length, space)
        self.size_name = _name_of(Size, space)
        self.target: Fidelity = {name: v._target for name, v in self.variables.items()}
        self._names = list(space)

    def fidelity_of(self, params: Mapping[str, Any]) -> Fidelity:
        """The fidelity of a run."""
        return {name: params[name] for name in self.variables}

    def key(self, params: Mapping[str, Any]) -> tuple[float, ...]:
        """Results compare only if their keys are equal. Keys sort by cost, the cheapest first."""
        return self.cost(params), self.length_fraction(params)

    def cost(self, params: Mapping[str, Any]) -> float:
        """What a whole run at this fidelity costs, in full runs."""
        cost = 1.0
        for name, variable in self.variables.items():
            cost *= variable._cost(params[name])
        return cost

    def charges(self, trials: Sequence[Trial]) -> list[float]:
        """What each of a search's trials costs, in full runs.

        Running and failed trials count in full. Added and cancelled ones are free. A trial that was
        stopped, or that ended on a report of its divergence, counts for the part that it ran.
        """
        # Complete runs show how many reports make a whole run. Confirming runs are left out: if one
        # lowered the search's cost, the search would go on and so void the verdict.
        whole = {
            self.length_fraction(t.params): t
            for t in trials
            if t.state == "complete" and t.progress and t.stage not in (ADDED, *CONFIRMING)
        }
        return [
            self.cost(t.params) * _part_run(t, self.length_fraction(t.params), whole)
            for t in trials
        ]

    def length_fraction(self, params: Mapping[str, Any]) -> float:
        """The run's length over that of a full run, whatever its size."""
        name = self.length_name
        return 1.0 if name is None else self.variables[name]._cost(params[name])

    def is_target(self, params: Mapping[str, Any]) -> bool:
        """Whether this is a full run."""
        return all(params[name] == value for name, value in self.target.items())

    def at_target(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The params of a full run, in the order of the space. `params` may lack a fidelity."""
        full = {**params, **self.target}
        return {name: full[name] for name in self._names}

    def label(self, params: Mapping[str, Any]) -> str:
        """The fidelity in words, such as "width = 128, steps = 1000"."""
        parts = (
            f"{label(name, _LABEL_WIDTH)} = {label(str(params[name]), _LABEL_WIDTH)}"
            for name in self.variables
        )
        return ", ".join(parts)


def _name_of(kind: type, space: Space) -> str | None:
    return next((name for name, variable in space.items() if isinstance(variable, kind)), None)


def _part_run(trial: Trial, length: float, whole: dict[float, Trial]) -> float:
    """The part of its `length` that a trial ran, judged by the reports of `whole` runs."""
    if trial.state == "cancelled" or trial.stage == ADDED:
        return 0.0
    last = last_report(trial)
    reported_divergence = trial.state == "diverged" and last is not None and not math.isfinite(last)
    if not whole or not (trial.state == "stopped" or reported_divergence):
        return 1.0
    nearest = min(whole, key=lambda other: abs(math.log(other / length)))
    if last is None:  # It ended before its first report.
        return 1 / len(whole[nearest].progress)
    # Runs report either a fixed number of times, or at a fixed interval. Until whole runs of two
    # lengths show which, assume the one that charges more, so that the budget holds either way.
    by_count = reached(whole[nearest])
    by_interval = by_count * length / nearest
    if len({reached(run) for run in whole.values()}) > 1 or reached(trial) > by_count:
        end = by_interval
    else:
        end = by_count if len(whole) > 1 else min(by_count, by_interval)
    if end > 0 and reached(trial) > 0:
        return min(reached(trial) / end, 1.0)
    return 1.0
