"""The warnings of a result: what its runs did not show, and what trouble they did show."""

import math
from collections.abc import Iterator
from dataclasses import replace

from bfo_tune._trials import ADDED, Reason, Result, Trial
from bfo_tune.engine import budget, jobs
from bfo_tune.engine.encoding.features import main_peaks, main_rates
from bfo_tune.engine.strategies import overfitting, scaling
from bfo_tune.engine.strategies.context import Context

# A peak is at an end of its range if its log is this near to it.
_NEAR_THE_END = 0.1
# Runs that are `_MUCH_LONGER` times as long ought to gain `_LEAST_PROGRESS` of the valley's scale.
_MUCH_LONGER = 3.5
_LEAST_PROGRESS = 0.1


def added_to(result: Result, context: Context) -> Result:
    """Return the result with its warnings. The context is that of a full run."""
    history = context.history
    reasons = []
    if _is_unfinished(result, context):
        reasons.append(Reason.UNFINISHED)
    has_value = result.value is not None and math.isfinite(result.value)
    lost = [] if has_value else _dearest_runs_if_lost(context)
    dearest = history.fidelity_space.fidelity_of(lost[0].params) if lost else None
    if lost:
        has_failed = any(trial.state == "failed" for trial in lost)
        reasons.append(Reason.DEAREST_FAILED if has_failed else Reason.DEAREST_DIVERGED)
    shorter = None
    if history.fidelity_space.length_name is not None and dearest is None and context.has_learnt:
        shorter = overfitting.shorter_winner(context)
    if shorter is not None:
        reasons.append(Reason.SHORTER_RUN_WON)
        if overfitting.is_the_cause(context, shorter):
            reasons.append(Reason.OVERFITS)
    values = [trial.value for trial in history.trials if trial.state == "complete"]
    if len(values) > 1 and len(set(values)) == 1:
        reasons.append(Reason.ALL_EQUAL)
    elif context.layout.has_peak:
        reasons += _about_the_peak(result, context, has_shorter=shorter is not None)
    return replace(result, shorter=shorter, dearest=dearest, reasons=(*result.reasons, *reasons))


def _is_unfinished(result: Result, context: Context) -> bool:
    """Whether the search has stopped, although its budget has room for more runs."""
    history = replace(result.history, trial_limit=None)
    if history.settings.budget is None or any(t.state == "pending" for t in history.trials):
        return False
    # What a limit on the trials leaves unspent matters only if it would buy a dearer run.
    if history.fidelity_space.is_target(history.best().params) and budget.remaining(history) < 1:
        return False
    return jobs.next_fidelity(history, context.config) is not None


def _dearest_runs_if_lost(context: Context) -> list[Trial]:
    """The search's ended runs at its dearest fidelity, if all of those blew up or failed."""
    fidelity_space = context.history.fidelity_space
    ended = [t for t in context.history.trials if t.value is not None or t.state == "failed"]
    own = [trial for trial in ended if trial.stage != ADDED]
    if not own or not fidelity_space.variables:
        return []
    dearest = max(fidelity_space.key(trial.params) for trial in own)
    runs = [trial for trial in own if fidelity_space.key(trial.params) == dearest]
    blown_up = context.peak.blown_up if context.layout.has_peak else frozenset()
    return runs if all(t.state != "complete" or t.id in blown_up for t in runs) else []


def _about_the_peak(result: Result, context: Context, *, has_shorter: bool) -> Iterator[Reason]:
    """The warnings about the main rate: nothing learnt, an end of its range, or much doubt."""
    layout = context.layout
    config = context.config
    posterior = context.peak.posterior
    if not context.has_learnt:
        yield Reason.NO_VALLEY
        return
    if not has_shorter and _makes_no_progress(context):
        yield Reason.NO_PROGRESS
    x = layout.encode([result.recommended])
    log_peak = float(main_peaks(layout, x)[0])
    lift = log_peak - float(main_rates(layout, x)[0])
    slide = float(scaling.slide(context, x)[0])
    log_peaks = [log_peak]
    # Without a length or size the Gaussian process has the last word, so only its choice counts.
    if layout.fidelity_variables:
        median = float(scaling.outlook(context, x).quantiles([0.5])[0])
        log_peaks.append(median + lift + slide)
    risk = posterior.risk(log_peak - lift - slide, lift, config.bad_loss)
    if max(log_peaks) > posterior.setting.high - _NEAR_THE_END:
        yield Reason.PEAK_AT_TOP
    elif min(log_peaks) < posterior.setting.low + _NEAR_THE_END:
        yield Reason.PEAK_AT_BOTTOM
    elif layout.fidelity_variables and risk > config.warning_risk:
        yield Reason.UNSURE


def _makes_no_progress(context: Context) -> bool:
    """Whether far longer runs than the shortest did no better."""
    own = [e for e in context.peak.posterior.evidence if e.belief and not e.rung.is_added]
    if len(own) < 2 or own[0].belief is None:
        return False
    first = own[0].rung
    log_length_ratio = own[-1].rung.fidelity[0] - first.fidelity[0]
    if log_length_ratio < math.log(_MUCH_LONGER):
        return False
    progress = first.best - min(each.rung.best for each in own[1:])
    return progress < _LEAST_PROGRESS * math.exp(own[0].belief.log_scale.mean)
