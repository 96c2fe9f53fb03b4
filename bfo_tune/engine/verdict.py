"""The verdict of the confirming runs, by Student's t interval on the difference of their means."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History, Reason, Result, Trial
from bfo_tune.engine import confirmation
from bfo_tune.summary import Verdict

# The upper quantile of a two-sided 95% interval.
_QUANTILE = 0.975
# Repeats are identical if their spread is below this share of their mean.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Side:
    """The confirming runs of the choice, or those of the baseline.

    Attributes:
        losses: The losses of those that are complete and feasible.
        scored: How many have a value, usable or not.
        failed: How many failed.
    """

    losses: Array
    scored: int
    failed: int

    @classmethod
    def of(cls, history: History, runs: tuple[Trial, ...]) -> "_Side":
        scored = [trial for trial in runs if trial.value is not None]
        usable = [trial for trial in scored if trial.state == "complete" and trial.feasible]
        losses = np.array([history.loss(trial) for trial in usable])
        return cls(losses, len(scored), sum(trial.state == "failed" for trial in runs))

    @property
    def unusable(self) -> int:
        """How many diverged or broke a constraint."""
        return self.scored - len(self.losses)

    @property
    def faults(self) -> int:
        """How many bad runs are put down to the params. One failure may be an accident."""
        return self.unusable + max(self.failed - 1, 0)


@dataclass(frozen=True)
class _Comparison:
    """The parts of a `Result` that follow from the two sides, and why there is no interval."""

    gain: float | None
    keeps_baseline: bool
    verdict: Verdict = "unclear"
    interval: tuple[float, float] | None = None
    reason: Reason | None = None


def added_to(result: Result) -> Result | None:
    """Return the result with its verdict, or None until all confirming runs have ended."""
    history = result.history
    ours, theirs = (_Side.of(history, runs) for runs in result.confirming)
    if not ours.scored or not theirs.scored:
        return None
    if confirmation.due(history) or confirmation.running(history):
        return None
    if len(ours.losses) and len(theirs.losses):
        found = _by_means(ours, theirs)
    else:
        found = _by_faults(ours, theirs)
    kept = theirs.losses if found.keeps_baseline else ours.losses
    return replace(
        result,
        keeps_baseline=found.keeps_baseline,
        value=history.sign * float(kept.mean()) if len(kept) else math.nan,
        gain=found.gain,
        interval=found.interval,
        verdict=found.verdict,
        reasons=_reasons(ours, theirs, found),
    )


def _by_means(ours: _Side, theirs: _Side) -> _Comparison:
    """Compare two sides that both have a usable result. The one with fewer faults is kept."""
    gain = float(theirs.losses.mean() - ours.losses.mean())
    keeps_baseline = ours.faults > theirs.faults or (ours.faults == theirs.faults and gain < 0)
    if len(ours.losses) == len(theirs.losses) == 1:
        return _Comparison(gain, keeps_baseline, reason=Reason.ONE_RUN_EACH)
    margin = _margin(ours.losses, theirs.losses)
    if margin is None:
        return _Comparison(gain, keeps_baseline, reason=Reason.TIED_REPEATS)
    low = gain - margin
    high = gain + margin
    # A side with more faults cannot win on the mean of its other runs.
    verdict: Verdict = "unclear"
    if low > 0 and ours.faults <= theirs.faults:
        verdict = "better"
    elif high < 0 and theirs.faults <= ours.faults:
        verdict = "worse"
    return _Comparison(gain, keeps_baseline, verdict, (low, high))


def _by_faults(ours: _Side, theirs: _Side) -> _Comparison:
    """Compare two sides of which one at least has no usable result.

    The other one clearly wins if it has no fault, and each side has more than one run with a value.
    """
    is_clear = min(ours.faults, theirs.faults) == 0 and min(ours.scored, theirs.scored) > 1
    if len(ours.losses):
        return _Comparison(math.inf, False, "better" if is_clear else "unclear")
    if len(theirs.losses):
        return _Comparison(-math.inf, True, "worse" if is_clear else "unclear")
    return _Comparison(None, False)


def _reasons(ours: _Side, theirs: _Side, found: _Comparison) -> tuple[Reason, ...]:
    reasons = [Reason.CONFIRMED]
    if ours.unusable or theirs.unusable:
        reasons.append(Reason.SOME_UNUSABLE)
    if ours.failed or theirs.failed:
        reasons.append(Reason.SOME_CRASHED)
    if found.reason is not None:
        reasons.append(found.reason)
    if found.keeps_baseline:
        is_behind = found.gain is not None and found.gain < 0
        reasons.append(Reason.BASELINE_AHEAD if is_behind else Reason.CHOICE_UNRELIABLE)
    return tuple(reasons)


def _margin(ours: Array, theirs: Array) -> float | None:
    """Half the 95% interval of the difference of the means, or None if no repeat differs."""
    spread = math.hypot(*(ours - ours.mean()), *(theirs - theirs.mean()))
    if spread <= _ROUNDING * max(abs(ours.mean()), abs(theirs.mean())):
        return None
    freedom = len(ours) + len(theirs) - 2
    error = spread * math.sqrt((1 / len(ours) + 1 / len(theirs)) / freedom)
    return float(stdtrit(freedom, _QUANTILE)) * error
