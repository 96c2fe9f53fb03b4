"""Plain advice on a search, only where it is due."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from bfo_tune import engine
from bfo_tune._sources.source import LEAST_RESULTS, SAVED, Source, same
from bfo_tune._text import percent
from bfo_tune._trials import Reason
from bfo_tune._trials.feasible import extent
from bfo_tune._trials.roles import LEARNING_RATE, peak_or_value, span
from bfo_tune.curve import Curve
from bfo_tune.space import Choice, Schedule, Variable

# A coefficient presses against a bound when it is within this share of the range.
_NEAR = 0.02
# A `low` below this share of the curve's peak is as good as zero, and decaying to it is normal.
_AS_ZERO = 0.05
# On a log scale, a peak within this factor of the least one searched presses against it.
_NEAR_FACTOR = 1.25
# A warm-up and a hold that take this share of the run together leave no room for longer ones.
_WHOLE_RUN = 0.95

# What was seen, and what to do about it. Both are plain text.
Advice = tuple[str, str]
# The name of a bound that is pressed against, and what to do about it.
Bound = tuple[str, str]

_RAISE_HIGH = "A better one may lie above it. Raise high if you can"
_LOWER_LOW = "A better one may lie below it. Lower low if you can"


def advise(source: Source) -> list[Advice]:
    """The advice that is due, the most pressing first. It leaves out what the summary warns of."""
    advice = list(_lost_trials(source))
    if _warns(source, Reason.ALL_EQUAL):
        return advice  # The recommendation rests on nothing, so where it lies means nothing.
    if source.declared and len(source.results()) >= LEAST_RESULTS:
        advice += _ranges(source)
    return [*advice, *_noise(source)]


def _warns(source: Source, reason: Reason) -> bool:
    return source.result is not None and reason in source.result.reasons


def _is_most(part: int, whole: int) -> bool:
    return 2 * part > whole


def _lost_trials(source: Source) -> Iterator[Advice]:
    """Say if most trials diverged or failed."""
    words = source.words
    counts = Counter(trial.state for trial in source.trials)
    ended = len(source.trials) - counts["pending"] - counts["cancelled"]
    if ended < LEAST_RESULTS:
        return
    if _is_most(counts["diverged"], ended):
        what = "runs were ruined" if source.is_process else "trials diverged"
        yield f"Most {what}: {counts['diverged']} of {ended}.", _divergence_remedy(source)
    if _is_most(counts["failed"], ended):
        remedy = (
            "Read their errors. If they diverged, report infinity as their value, which tells the "
            "search more than a failure does."
        )
        if source.is_process:
            remedy = "If the settings were at fault, score them as ruined: the search steers away."
        yield f"Most {words.trial}s failed: {counts['failed']} of {ended}.", remedy


def _divergence_remedy(source: Source) -> str:
    """Say what to do about divergence. The range is at fault only if the highest rates diverged."""
    general = "Look in the table for what they share, and narrow that parameter's range."
    if source.is_process:
        return general
    schedules = source.schedules()
    rates = [name for name, role in source.roles.items() if role == LEARNING_RATE]
    for name in [*schedules, *rates]:
        is_curve = name in schedules
        diverged = _peaks(source, name, "diverged")
        complete = _peaks(source, name, "complete")
        if not complete:
            what = f"a curve of “{name}” that peaks at" if is_curve else f"a value of “{name}” of"
            return (
                f"Even {what} {min(diverged):.3g} did. Check that the objective can give a "
                "finite value at all; if it can, lower low and high."
            )
        is_rate = not is_curve or schedules[name].log
        highest = max(complete)
        if is_rate and _is_most(sum(peak > highest for peak in diverged), len(diverged)):
            what = f"curve of “{name}” with a peak" if is_curve else f"value of “{name}”"
            return (
                f"No {what} above {highest:.3g} completed. Lower high towards that, so that "
                "fewer trials are lost."
            )
    return general


def _peaks(source: Source, name: str, state: str) -> list[float]:
    return [peak_or_value(trial.params[name]) for trial in source.trials if trial.state == state]


def _ranges(source: Source) -> Iterator[Advice]:
    """Name the bounds that hold back the recommendation, or most of the front.

    The recommendation is for a full run. The best of the cheap runs is no guide, since they
    prefer other rates.
    """
    result = source.result
    runs = source.front() if result is None else [result.recommended]
    how = ", and search again."
    if source.origin == SAVED:
        how = ". bfo-tune edit does that, and keeps every result."
    for name in {**source.schedules(), **source.active_roles}:
        variable = source.space[name]
        # The summary's warnings are about the main rate alone.
        warned = result.reasons if result and name == result.history.main_rate else ()
        values = [run.params[name] for run in runs if name in run.params]
        pressed: Counter[Bound] = Counter()
        if isinstance(variable, Schedule):
            noun = "curve"
            values = [value for value in values if isinstance(value, Curve)]
            for curve in values:
                pressed.update(_curve_bounds(variable, curve, warned))
                pressed.update(_phase_bounds(variable, curve))
        elif _warns(source, Reason.NO_VALLEY):
            continue
        else:
            noun = "value"
            for value in values:
                pressed.update(_number_bounds(variable, peak_or_value(value), warned))
        who = f"Most of the front's {noun}s of “{name}” press"
        if result is not None:
            who = f"The recommended {noun} of “{name}” presses"
        for (bound, remedy), count in pressed.items():
            if _is_most(count, len(values)):
                yield f"{who} against {bound}.", remedy + how


def _number_bounds(variable: Variable, value: float, warned: tuple[Reason, ...]) -> Iterator[Bound]:
    """Yield the end of its range that a number presses against, unless the summary `warned`."""
    low, high = span(variable) or (value, value)
    near_factor = (high / low) ** _NEAR
    top = f"high={high:.10g}", _RAISE_HIGH
    bottom = f"low={low:.10g}", _LOWER_LOW
    if isinstance(variable, Choice):
        top = f"the highest option, {high:.10g}", "Add a higher one if you can"
        bottom = f"the lowest option, {low:.10g}", "Add a lower one if you can"
    if value >= high / near_factor and Reason.PEAK_AT_TOP not in warned:
        yield top
    elif value <= low * near_factor and Reason.PEAK_AT_BOTTOM not in warned:
        yield bottom


def _curve_bounds(schedule: Schedule, curve: Curve, warned: tuple[Reason, ...]) -> Iterator[Bound]:
    """Yield each end of its range that a curve presses against, unless the summary `warned`."""
    free = _free_coefficients(schedule, curve)
    if Reason.NO_VALLEY in warned or not free:
        return
    low, high = schedule.low, schedule.high
    width = high - low
    # A pinned end can cap the whole curve, and then a wider range would change nothing.
    wider = extent(replace(schedule, low=low - width, high=high + width, log=False, step=None))
    touches_high = max(free) >= high - _NEAR * width
    if touches_high and wider.top > high and Reason.PEAK_AT_TOP not in warned:
        yield f"high={high:g}", _RAISE_HIGH
    if Reason.PEAK_AT_BOTTOM in warned:
        return
    peak = curve.peak
    has_lowest_peak = schedule.log and peak <= _NEAR_FACTOR * (low or extent(schedule).least_top)
    if low == 0:
        if has_lowest_peak and not (schedule.start or schedule.end):
            reach = f"With low=0, the search reaches four decades below high={high:g}."
            yield "the lowest peak searched", f"{reach} Lower high"
        return
    scale = peak - low if schedule.log else width
    touches_low = min(free) <= low + _NEAR * scale
    if (has_lowest_peak or touches_low) and wider.bottom < low and abs(low) > _AS_ZERO * peak:
        yield f"low={low:g}", _LOWER_LOW


def _free_coefficients(schedule: Schedule, curve: Curve) -> list[float]:
    """Return the coefficients that the search chose, which are all but the pinned ends."""
    free = list(curve.coefficients)
    if schedule.start is not None:
        free = free[1:]
    if schedule.end is not None:
        free = free[:-1]
    return free


def _phase_bounds(schedule: Schedule, curve: Curve) -> Iterator[Bound]:
    """Yield each end of a searched warm-up or hold that a curve presses against."""
    for phase, option in (("warm-up", "warmup"), ("hold", "hold")):
        searched = getattr(schedule, option)
        if not isinstance(searched, tuple):
            continue
        low, high = searched
        share = getattr(curve, option)
        near = _NEAR * (high - low)
        remedy = f"one may be better. Widen the range of {option}"
        if share >= high - near and curve.warmup + curve.hold < _WHOLE_RUN:
            yield f"the longest {phase} searched, {percent(high)}", f"A longer {remedy}"
        elif low and share <= low + near:
            yield f"the shortest {phase} searched, {percent(low)}", f"A shorter {remedy}"


def _noise(source: Source) -> Iterator[Advice]:
    """Say if the best full runs cannot be told apart, unless confirming runs will settle that."""
    words = source.words
    if source.settings.confirm or source.result is None or len(source.ranked()) < LEAST_RESULTS:
        return
    if source.result.value is None or _warns(source, Reason.NO_VALLEY):
        return
    alike = engine.indistinguishable(source)
    if any(not same(trial.params, alike[0].params) for trial in alike):
        what = "curves" if source.schedules() else f"{words.trial}s"
        how = source.result.way_to_a_verdict(words)
        yield (
            f"The best {what} differ by less than the noise.",
            f"The model cannot tell {len(alike)} {words.trial}s apart, so go by the recommendation "
            f"rather than the best {words.value}. To measure its gain on fresh runs, {how}.",
        )
