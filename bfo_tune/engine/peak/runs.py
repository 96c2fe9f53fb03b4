"""A search's results as the peak's model reads them."""

import math
from typing import NamedTuple, TypeAlias

from bfo_tune.engine.peak.prior import Normal

# The logs of the length's and the size's share of a full run's.
LogFidelity: TypeAlias = tuple[float, float]
TARGET: LogFidelity = (0.0, 0.0)


class FinishedRun(NamedTuple):
    """One finished run.

    Attributes:
        rate: The log of twice its curve's mean.
        log_peak: The log of its curve's peak.
        gap: How far its loss lies above its rung's best, or infinity if it blew up.
        unlike: How far its shape and other params are from the rung's usual ones, in lengthscales.
        line: Runs with the same number share the values of all other roles. The best run's is 0.
    """

    rate: float
    log_peak: float
    gap: float
    unlike: float = 0.0
    line: int = 0


class Rung(NamedTuple):
    """The runs of one fidelity.

    Attributes:
        fidelity: Their length and size.
        best: Their least loss, or infinity if all blew up. Its unit is that of the gaps.
        runs: The runs.
        is_added: Whether they are earlier results, whose losses may come from another task.
        resolution: The step to which results seem to be rounded, or else 0.
        is_controlled: Whether they share their other params, so that only noise and rates differ.
        stall_odds: For a carried role, how much likelier the main rate's floor is after a stall.
        main_scale: For a carried role, the log of the main rate's scale, if there is one.
    """

    fidelity: LogFidelity
    best: float
    runs: tuple[FinishedRun, ...]
    is_added: bool = False
    resolution: float = 0.0
    is_controlled: bool = True
    stall_odds: float = 1.0
    main_scale: Normal | None = None

    @property
    def sound_runs(self) -> list[FinishedRun]:
        """The runs that did not blow up."""
        return [run for run in self.runs if math.isfinite(run.gap)]


class Setting(NamedTuple):
    """What the user has said about the rate.

    Attributes:
        low: The log of the lowest peak that may be tried.
        high: The log of the highest.
        baseline: The rate of the user's own curve, if there is one.
        size_exponent: How the best rate goes with the size, if the user has fixed that.
    """

    low: float
    high: float
    baseline: float | None = None
    size_exponent: float | None = None
