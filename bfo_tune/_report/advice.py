"""Plain advice on a search, only where it is due."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bfo_tune import engine
from bfo_tune._feasible import extent
from bfo_tune._trials import History
from bfo_tune.curve import Curve
from bfo_tune.plot import _sampling, _trials
from bfo_tune.plot._trials import LEAST_RESULTS
from bfo_tune.space import Schedule

# A coefficient presses against a bound when it is within this share of the range.
_NEAR = 0.02
# A `low` below this share of the curve's peak is as good as zero, and decaying to it is normal.
_AS_ZERO = 0.05
# On a log scale, a peak within this factor of the least one searched presses against it.
_NEAR_FACTOR = 1.25


@dataclass(frozen=True)
class Advice:
    """What was seen, and what to do about it. Both are plain text."""

    finding: str
    remedy: str


def advise(history: History, declared: bool = True) -> list[Advice]:
    """The advice that is due, the most pressing first. Only `declared` bounds can be pressed."""
    advice = list(_losses(history))
    ranked = history.ranked()
    if len(ranked) >= LEAST_RESULTS:
        for name, schedule in _trials.schedules(history).items() if declared else ():
            advice += _bounds(name, schedule, ranked[0].params[name])
        advice += _noise(history)
    return advice


def _losses(history: History) -> Iterator[Advice]:
    counts = Counter(trial.state for trial in history.trials)
    ended = len(history.trials) - counts["pending"] - counts["cancelled"]
    if ended < LEAST_RESULTS:
        return
    if 2 * counts["diverged"] > ended:
        yield Advice(f"Most trials diverged: {counts['diverged']} of {ended}.", _cure(history))
    if 2 * counts["failed"] > ended:
        yield Advice(
            f"Most trials failed: {counts['failed']} of {ended}.",
            "Read their errors. If they diverged, report infinity as their value, which tells the "
            "search more than a crash does.",
        )


def _cure(history: History) -> str:
    """Blame the range only where the trials that diverged were the high ones."""
    for name, schedule in _trials.schedules(history).items():
        diverged, complete = (
            [_sampling.peak(t.params[name]) for t in history.trials if t.state == state]
            for state in ("diverged", "complete")
        )
        if not complete:
            return (
                f"Even a curve of “{name}” that peaks at {min(diverged):.3g} did. Check that the "
                "objective can give a finite value at all; if it can, lower low and high."
            )
        if schedule.log and 2 * sum(peak > max(complete) for peak in diverged) > len(diverged):
            return (
                f"No curve of “{name}” with a peak above {max(complete):.3g} completed. Lower "
                "high towards that, so that fewer trials are lost."
            )
    return "Look in the table for what they share, and narrow that parameter's range."


def _bounds(name: str, schedule: Schedule, curve: Curve) -> Iterator[Advice]:
    low, high, width = schedule.low, schedule.high, schedule.high - schedule.low
    free = curve.coefficients[schedule.start is not None : -1 if schedule.end is not None else None]
    if not free:
        return
    # A pinned end can cap the whole curve, and then a wider range would change nothing.
    wider = extent(replace(schedule, low=low - width, high=high + width, log=False))
    if wider.top > high and max(free) >= high - _NEAR * width:
        yield Advice(
            f"The best curve of “{name}” presses against high={high:g}.",
            "A better one may lie above it. Raise high if you can, and search again.",
        )
    peak = _sampling.peak(curve)
    lowest = schedule.log and peak <= _NEAR_FACTOR * (low or extent(schedule).least_height)
    touches = min(free) <= low + _NEAR * (peak - low if schedule.log else width)
    if low == 0 and lowest and not (schedule.start or schedule.end):
        yield Advice(
            f"The best curve of “{name}” presses against the lowest height searched.",
            f"With low=0, the search reaches four decades below high={high:g}. Lower high.",
        )
    elif low and wider.bottom < low and (lowest or touches) and abs(low) > _AS_ZERO * peak:
        yield Advice(
            f"The best curve of “{name}” presses against low={low:g}.",
            "A better one may lie below it. Lower low if you can, and search again.",
        )


def _noise(history: History) -> Iterator[Advice]:
    alike = engine.indistinguishable(history)
    if len(alike) > 1:
        what = "curves" if _trials.schedules(history) else "trials"
        yield Advice(
            f"The best {what} differ by less than the noise.",
            f"The model cannot tell {len(alike)} trials apart, so the best value is partly luck. "
            f"It recommends trial {engine.recommend(history).id}. To separate them, repeat the "
            "best few, or average several runs in each trial.",
        )
