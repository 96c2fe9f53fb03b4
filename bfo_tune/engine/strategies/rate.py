"""The stage of `auto` that keeps the incumbent's shape and other params, and searches its rate."""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials.roles import peak_or_value
from bfo_tune.engine import budget
from bfo_tune.engine.peak import acquisition
from bfo_tune.engine.strategies import carrying, incumbent, scaling
from bfo_tune.engine.strategies.context import Context

# Rates are moved off their grid by up to this much, so that no two trials are the same.
_JITTER = 0.03
# Only this many of a fidelity's latest runs count as tried, which bounds the time.
MOST_TRIED = 64
# A log peak is at the bottom of the range if it is this near to it.
_NEAR_THE_BOTTOM = 0.5


def propose(context: Context) -> Array | None:
    """Return the incumbent at the next rate, or None if the trial should vary something else."""
    if not context.chooses_rate:
        is_first = context.has_cheaper and not context.at_fidelity
        return incumbent.predicted(context) if is_first else None
    config = context.config
    is_needed = is_due(context)
    is_final = context.is_target and bool(context.layout.fidelity_variables)
    # A full run after cheaper ones may go on varying the rate, for as long as that gains enough.
    if not is_needed and not (is_final and context.has_cheaper):
        return None
    x = incumbent.point(context)
    outlook = scaling.outlook(context, x)
    bounds = scaling.rate_range(context, x)
    left = budget.runs_left(context.history, context.layout.fixed, context.blind_fidelities, config)
    if is_final:
        wanted = acquisition.at_the_best(outlook)
    else:
        wanted = acquisition.on_the_flanks(outlook, bounds, config.flank, _tempering(context))
    options = carrying.options(context, x, str(context.layout.main), bounds)
    rate, gain = acquisition.next_rate(wanted, options, tried(context), has_partner=left > 1)
    if not is_needed and gain < config.least_gain:
        return None
    baseline = incumbent.baseline_near(context, x, rate)
    if baseline is not None:
        return baseline
    return scaling.at_rate(context, x, rate + context.rng.uniform(-_JITTER, _JITTER))


def _tempering(context: Context) -> float:
    """The power of the posterior. It spreads the runs more widely until a valley has shown."""
    later = context.at_fidelity[context.config.bracket_trials :]
    is_early = not context.has_cheaper and not any(map(context.is_informative, later))
    return context.config.tempering if is_early else 1.0


def is_due(context: Context) -> bool:
    """Whether the rung has had too few runs for the rate to be left to the other stages."""
    config = context.config
    runs = context.at_fidelity
    if context.layout.fidelity_variables and incumbent.only_rate(context):
        return True
    complete = [trial for trial in runs if trial.state == "complete"]
    if complete and len(runs) >= 2 * config.rate_trials and not context.has_cheaper:
        return False
    finished = [trial for trial in runs if trial.state != "pending"]
    sound = [trial for trial in complete if trial.id not in context.peak.blown_up]
    if context.has_cheaper:
        return len(runs) < config.bracket_trials or (bool(finished) and not sound)
    if finished and not sound:
        return not _lowest_blew_up(context)
    if len(runs) >= 2 * config.rate_trials:
        return False
    # A pending trial was placed without the latest results, so it counts as part of a trial.
    spent = len(finished) + config.pending_share * (len(runs) - len(finished))
    # A rung may yet be given up as blind, so it is worth some cheap runs to be sure that it is not.
    needed = config.sure_learnt if context.layout.fidelity_variables else config.least_learnt
    is_unsure = all(context.peak.learnt.get(trial.id, 0.0) < needed for trial in sound)
    return spent < config.rate_trials or is_unsure


def _lowest_blew_up(context: Context) -> bool:
    """Whether a run at the bottom of the range failed too, so that the rate is not the cause."""
    ended = [t for t in context.history.at_fidelity(context.layout.fixed) if t.state != "pending"]
    lowest = min(peak_or_value(trial.params[str(context.layout.main)]) for trial in ended)
    return bool(lowest < math.exp(context.peak.posterior.setting.low + _NEAR_THE_BOTTOM))


def tried(context: Context) -> Array:
    """The rates of the rung's runs, as they would be with the options of the reference.

    A failure shows nothing of its rate. It counts only above all results, where that may be why.
    """
    layout = context.layout
    trials = context.at_fidelity[-MOST_TRIED:]
    here = {trial.id for trial in context.history.at_fidelity(layout.fixed)}
    suspects = [*context.observed.failed, *context.observed.finished]
    failed = [trial for trial in suspects if trial.state == "failed" and trial.id in here]
    rates = scaling.own_rates(context, layout.encode([*trials, *failed]))
    own, of_failures = np.split(rates, [len(trials)])
    is_complete = [trial.state == "complete" for trial in trials]
    highest = own[is_complete].max(initial=-np.inf)
    return np.append(own, of_failures[of_failures > highest])
