"""How a parameter's best value moves with the fidelity, in the form that the plots draw."""

from dataclasses import dataclass

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials.fidelity import Fidelity
from bfo_tune._trials.record import Trial


@dataclass(frozen=True)
class SweepRung:
    """One rung of a `Sweep`: its finished trials, and its best peak with a 90% interval.

    If `has_valley` is false, the rung's own runs say nothing about that peak.
    """

    fidelity: Fidelity
    cost: float
    trials: tuple[Trial, ...]
    best_peak: float
    interval: tuple[float, float]
    has_valley: bool


@dataclass(frozen=True)
class Sweep:
    """How a role's best peak moves on the way to the target. A plain number is its own peak.

    Attributes:
        name: The parameter.
        rungs: The rungs that have a result, the cheapest first.
        costs: The costs to draw, from that of the cheapest rung with a valley up to 1.
        peaks: The best peak at each.
        lows: The lower end of its 90% interval.
        highs: The upper end.
    """

    name: str
    rungs: tuple[SweepRung, ...]
    costs: Array
    peaks: Array
    lows: Array
    highs: Array
