"""Plain advice on a search, only where it is due."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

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


def advise(source: Source) -> list[Advice]:
    """The advice that is due, the most pressing first. It leaves out what the summary warns of."""
    advice = list(_losses(source))
    if _warns(source, Reason.ALL_EQUAL):
        return advice  # The recommendation rests on nothing, so where it lies means nothing.
    if source.declared and len(source.results()) >= LEAST_RESULTS:
        advice += _ranges(source)
    return [*advice, *_noise(source)]


def _warns(source: Source, reason: Reason) -> bool:
    return source.result is not None and reason in source.result.reasons


def _losses(source: Source) -> Iterator[Advice]:
    """Say if most trials diverged or crashed."""
    words = source.words
    counts = Counter(trial.state for trial in source.trials)
    ended = len(source.trials) - counts["pending"] - counts["cancelled"]
    if ended < LEAST_RESULTS:
        return
    if 2 * counts["diverged"] > ended:
        what = "runs were ruined" if source.is_process else "trials diverged"
        yield f"Most {what}: {counts['diverged']} of {ended}.", _cure(source)
    if 2 * counts["failed"] > ended:
        remedy = (
            "Read their errors. If they diverged, report infinity as their value, which tells the "
            "search more than a crash does."
        )
        if source.is_process:
            remedy = "If the settings were at fault, score them as ruined: the search steers away."
        yield f"Most {words.trial}s failed: {counts['failed']} of {ended}.", remedy


def _cure(source: Source) -> str:
    """What to do about divergence. The range is at fault only if the highest rates diverged."""
    schedules = source.schedules()
    rates = {n: source.space[n] for n, role in source.roles.items() if role == LEARNING_RATE}
    for name in () if source.is_process else {**schedules, **rates}:
        diverged, complete = (
            [peak_or_value(t.params[name]) for t in source.trials if t.state == state]
            for state in ("diverged", "complete")
        )
        lowest, above = f"a value of “{name}” of", f"value of “{name}”"
        if name in schedules:
            lowest, above = f"a curve of “{name}” that peaks at", f"curve of “{name}” with a peak"
        if not complete:
            return (
                f"Even {lowest} {min(diverged):.3g} did. Check that the objective can give a "
                "finite value at all; if it can, lower low and high."
            )
        is_rate = name not in schedules or schedules[name].log
        if is_rate and 2 * sum(peak > max(complete) for peak in diverged) > len(diverged):
            return (
                f"No {above} above {max(complete):.3g} completed. Lower high towards that, so "
                "that fewer trials are lost."
            )
    return "Look in the table for what they share, and narrow that parameter's range."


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
        said = result.reasons if result and name == result.history.main_rate else ()
        values = [run.params[name] for run in runs if name in run.params]
        if isinstance(variable, Schedule):
            noun, values = "curve", [x for x in values if isinstance(x, Curve)]
            found = [(*_bounds(variable, c, said), *_phases(variable, c)) for c in values]
        elif _warns(source, Reason.NO_VALLEY):
            continue
        else:
            noun, found = "value", [(*_ends(variable, peak_or_value(x), said),) for x in values]
        who = f"Most of the front's {noun}s of “{name}” press"
        if result is not None:
            who = f"The recommended {noun} of “{name}” presses"
        for (bound, remedy), count in Counter(chain(*found)).items():
            if 2 * count > len(values):
                yield f"{who} against {bound}.", remedy + how


def _ends(variable: Variable, value: float, said: tuple[Reason, ...]) -> Iterator[Advice]:
    """Each end of a role's range that a number presses against, unless the summary `said` so."""
    low, high = span(variable) or (value, value)
    near = (high / low) ** _NEAR
    top = f"high={high:.10g}", "A better one may lie above it. Raise high if you can"
    bottom = f"low={low:.10g}", "A better one may lie below it. Lower low if you can"
    if isinstance(variable, Choice):
        top = f"the highest option, {high:.10g}", "Add a higher one if you can"
        bottom = f"the lowest option, {low:.10g}", "Add a lower one if you can"
    if value >= high / near and Reason.PEAK_AT_TOP not in said:
        yield top
    elif value <= low * near and Reason.PEAK_AT_BOTTOM not in said:
        yield bottom


def _bounds(schedule: Schedule, curve: Curve, said: tuple[Reason, ...]) -> Iterator[Advice]:
    """Each bound on the values that the curve presses against, unless the summary `said` so."""
    if Reason.NO_VALLEY in said:
        return
    low, high, width = schedule.low, schedule.high, schedule.high - schedule.low
    first, last = 0 if schedule.start is None else 1, None if schedule.end is None else -1
    free = curve.coefficients[first:last]
    if not free:
        return
    # A pinned end can cap the whole curve, and then a wider range would change nothing.
    wider = extent(replace(schedule, low=low - width, high=high + width, log=False, step=None))
    if wider.top > high and max(free) >= high - _NEAR * width and Reason.PEAK_AT_TOP not in said:
        yield f"high={high:g}", "A better one may lie above it. Raise high if you can"
    if Reason.PEAK_AT_BOTTOM in said:
        return
    peak = curve.peak
    lowest = schedule.log and peak <= _NEAR_FACTOR * (low or extent(schedule).least_top)
    touches = min(free) <= low + _NEAR * (peak - low if schedule.log else width)
    if low == 0 and lowest and not (schedule.start or schedule.end):
        reach = f"With low=0, the search reaches four decades below high={high:g}."
        yield "the lowest height searched", f"{reach} Lower high"
    elif low and wider.bottom < low and (lowest or touches) and abs(low) > _AS_ZERO * peak:
        yield f"low={low:g}", "A better one may lie below it. Lower low if you can"


def _phases(schedule: Schedule, curve: Curve) -> Iterator[Advice]:
    """Each end of a searched warm-up or hold that the curve presses against, with what to do."""
    for phase, option in (("warm-up", "warmup"), ("hold", "hold")):
        if isinstance(ends := getattr(schedule, option), tuple):
            (low, high), share = ends, getattr(curve, option)
            near, remedy = _NEAR * (high - low), f"one may be better. Widen the range of {option}"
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
