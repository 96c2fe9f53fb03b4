"""What a search found, as facts. `wording` turns them into sentences."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar, TypeAlias

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials.fidelity import Level
from bfo_tune._trials.history import History
from bfo_tune._trials.record import Trial
from bfo_tune.summary import Verdict


@dataclass(frozen=True)
class Prediction:
    """Params for a full run that no trial has run. Hosts show them under the number -1."""

    params: dict[str, Any]
    id: ClassVar[int] = -1


Candidate: TypeAlias = Trial | Prediction


class Reason(Enum):
    """Why a result needs a remark."""

    # After confirming runs.
    CONFIRMED = auto()
    SOME_UNUSABLE = auto()
    SOME_CRASHED = auto()
    ONE_RUN_EACH = auto()
    TIED_REPEATS = auto()
    SAME_SIDES = auto()
    BASELINE_AHEAD = auto()
    CHOICE_UNRELIABLE = auto()
    # Without them.
    NOTHING_BETTER = auto()
    ESTIMATED_GAIN = auto()
    UNKNOWN_GAIN = auto()
    NOT_CONFIRMED = auto()
    STILL_CONFIRMING = auto()
    # In either case.
    SHORTER_RUN_WON = auto()
    PEAK_AT_TOP = auto()


@dataclass(frozen=True)
class Result:
    """The outcome of a search.

    Attributes:
        history: The trials that it rests on.
        choice: What the search found.
        baseline: What the choice is compared with: the user's params, or else the search's best
            trial with the shape's usual curve.
        keeps_baseline: Whether the confirming runs favour the baseline.
        value: The result to expect from the recommendation, if a full run shows it.
        gain: How much better the choice is than the baseline.
        interval: The 95% confidence interval of the gain.
        verdict: What that interval shows.
        confirming: The confirming runs that count: the choice's, and then the baseline's.
        search_cost: What the search itself cost, in full runs.
        confirming_cost: What the confirming runs cost.
        peak_interval: A 90% interval for the best peak of a full run.
        shorter: A shorter run that beat the full ones by more than the noise.
        reasons: The remarks to make, in order.
    """

    history: History
    choice: Candidate
    baseline: Candidate | None
    keeps_baseline: bool = False
    value: float | None = None
    gain: float | None = None
    interval: tuple[float, float] | None = None
    verdict: Verdict = "unclear"
    confirming: tuple[tuple[Trial, ...], ...] = ((), ())
    search_cost: float = 0.0
    confirming_cost: float = 0.0
    peak_interval: tuple[float, float] | None = None
    shorter: Trial | None = None
    reasons: tuple[Reason, ...] = ()

    @property
    def recommended(self) -> Candidate:
        """What to train with."""
        return self.baseline if self.keeps_baseline and self.baseline else self.choice


@dataclass(frozen=True)
class Rung:
    """One level of a `Sweep`: its finished trials, and its best peak with a 90% interval."""

    level: Level
    cost: float
    trials: tuple[Trial, ...]
    best_peak: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Sweep:
    """How the best peak of a schedule moves on the way to the target.

    Attributes:
        name: The schedule.
        rungs: The levels that have a result, the cheapest first.
        costs: Costs from the cheapest rung's to 1.
        peaks: The best peak at each.
        lows: The lower end of its 90% interval.
        highs: The upper end.
    """

    name: str
    rungs: tuple[Rung, ...]
    costs: Array
    peaks: Array
    lows: Array
    highs: Array
