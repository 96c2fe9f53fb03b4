"""The stage of `auto` that keeps the incumbent's shape and other params, and searches its rate."""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import budget
from bfo_tune.engine.encoding.features import lead_rates
from bfo_tune.engine.peak import acquisition
from bfo_tune.engine.strategies import incumbent
from bfo_tune.engine.strategies.context import Context

# Rates are moved off their grid by up to this much, so that no two trials are the same.
_JITTER = 0.03


def propose(context: Context) -> Array | None:
    """Return the incumbent at the next rate, or None if the trial should vary something else."""
    if not context.chooses_rate:
        is_first = context.has_cheaper and not context.at_level
        return incumbent.predicted(context) if is_first else None
    config, is_due = context.config, _is_due(context)
    is_final = context.is_target and bool(context.layout.proxies)
    if not is_due and not (is_final and context.has_cheaper):
        return None
    x = incumbent.point(context)
    outlook, bounds = incumbent.outlook(context, x), incumbent.rate_range(context, x)
    left = budget.runs_left(context.history, context.layout.fixed, context.blind_levels, config)
    if is_final:
        wanted = acquisition.at_the_best(outlook)
    else:
        is_early = not context.has_cheaper and left > config.bracket_trials
        tempering = config.tempering if is_early else 1.0
        wanted = acquisition.on_the_flanks(outlook, bounds, config.flank, tempering)
    rate, gain = acquisition.next_rate(wanted, bounds, _tried(context), has_partner=left > 1)
    if not is_due and gain < config.least_gain:
        return None
    if (baseline := incumbent.baseline_near(context, x, rate)) is not None:
        return baseline
    return incumbent.at_rate(context, x, rate + context.rng.uniform(-_JITTER, _JITTER))


def _is_due(context: Context) -> bool:
    """Whether the level has had too few runs for the rate to be left to the other stages."""
    config, blown_up = context.config, context.peak.blown_up
    runs = context.at_level
    finished = [trial for trial in runs if trial.state != "pending"]
    sound = [t for t in runs if t.state == "complete" and t.id not in blown_up]
    if context.layout.proxies and incumbent.only_rate(context):
        return True
    if context.has_cheaper:
        return len(runs) < config.bracket_trials or (bool(finished) and not sound)
    if finished and not sound:
        return not _lowest_blew_up(context)
    if len(runs) >= 2 * config.rate_trials:
        return False
    # A pending trial was placed without the latest results, so it counts as part of a trial.
    spent = len(finished) + config.pending_share * (len(runs) - len(finished))
    is_unsure = all(context.peak.learnt.get(trial.id, 0.0) < config.sure_learnt for trial in sound)
    return spent < config.rate_trials or is_unsure


def _lowest_blew_up(context: Context) -> bool:
    """Whether a run at the bottom of the range failed too, so that the rate is not the cause."""
    ended = [t for t in context.history.at_level(context.layout.fixed) if t.state != "pending"]
    lowest = min(trial.params[str(context.layout.lead)].peak for trial in ended)
    return bool(math.log(max(lowest, 1e-300)) < context.peak.posterior.setting.low + 0.5)


def _tried(context: Context) -> Array:
    """The rates of the level's runs, as they would be with the options of the reference."""
    trials = context.history.at_level(context.layout.fixed)
    trials = [trial for trial in trials if trial.state != "cancelled"][-64:]
    if not trials:
        return np.empty(0)
    x = context.layout.encode(trials)
    return lead_rates(context.layout, x) - incumbent.slide(context, x)
