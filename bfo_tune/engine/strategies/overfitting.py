"""Tell whether the full runs have overfitted, and what to train with if they all have."""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array, Mask
from bfo_tune._trials import ADDED, Trial
from bfo_tune._trials.roles import LEARNING_RATE
from bfo_tune.engine.encoding.features import main_peaks, main_rates
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.strategies import carrying, scaling
from bfo_tune.engine.strategies.context import Context

# A full run with up to this many times a better, shorter run's peak was not simply too high.
_SIMILAR_PEAK = 1.5
# A full run has learnt something if it beats the poorest cheap run by this share of their range.
_LEARNT_SHARE = 0.1
# The best of several runs is often this many deviations of the noise ahead of an equal one.
_MARGIN = 4.0
# A shorter run must also win by this many times its lead over the runner-up of its own fidelity.
_RUNNER_UP_MARGIN = 2
# The slope of the loss against the target is measured over this step.
_TARGET_STEP = 1e-3


def shorter_winner(context: Context) -> Trial | None:
    """Return the best shorter run, if it beat every full one by more than the noise."""
    history = context.history
    model = context.estimate
    fidelity_space = history.fidelity_space
    usable = [t for t in history.trials if t.state == "complete" and t.feasible]
    full = [history.loss(t) for t in usable if fidelity_space.is_target(t.params)]
    shorter = [t for t in usable if fidelity_space.length_fraction(t.params) < 1]
    if not full or not shorter:
        return None
    winner = min(shorter, key=history.loss)
    # The noise is fitted in targets, and a fidelity's own results turn it into a loss.
    x = model.layout.encode([winner])
    best = model.problem.unwarp(x, 0.0)
    nearby = model.problem.unwarp(x, _TARGET_STEP)
    if best is None or nearby is None:
        return None
    noise = math.sqrt(model.posterior.hyper.noise) * (nearby - best) / _TARGET_STEP
    # A fit to few runs can miss the noise, and then the lead over the runner-up shows it.
    best_two = history.only(history.at_fidelity(winner.params)).ranked()[:2]
    lead = history.loss(best_two[-1]) - history.loss(best_two[0])
    margin = max(_MARGIN * noise, _RUNNER_UP_MARGIN * lead)
    return winner if history.loss(winner) + margin < min(full) else None


def is_the_cause(context: Context, shorter: Trial) -> bool:
    """Whether a full run did worse than a shorter one for no other reason than its length.

    Its rates must add up to more, or it may have learnt less. Its peak must not be much higher,
    and it must beat the search's poorest run, or it may have been unstable.
    """
    history = context.history
    layout = context.layout
    full = history.only(context.at_fidelity).ranked()
    x = layout.encode(full)
    theirs = layout.encode([shorter])
    if not layout.has_peak:
        return bool(layout.same(theirs, x, list(layout.searched)).any())
    cheap = [t for t in context.cheaper if t.stage != ADDED] or [shorter]
    losses = np.array([history.loss(trial) for trial in cheap])
    limit = losses.max() - _LEARNT_SHARE * np.ptp(losses)
    has_learnt = [history.loss(trial) < limit for trial in full]
    has_more = _adds_up_to_more(layout, x, theirs)
    is_similar = main_peaks(layout, x) <= main_peaks(layout, theirs) + math.log(_SIMILAR_PEAK)
    return bool((has_more & is_similar & has_learnt).any())


def stretched_winner(context: Context) -> Array | None:
    """Return a shorter run that beat all full ones, stretched to the full length, if they overfit.

    Its rates are lowered so that they add up to the same. It then fits the data about as closely as
    before, and under the same regularisation. The context is that of a full run.
    """
    history = context.history
    layout = context.layout
    shorter = shorter_winner(context)
    if shorter is None or not context.has_learnt:
        return None
    full_runs = history.only(context.at_fidelity).ranked()
    if not _fall_far_behind(context, full_runs, shorter):
        return None
    x = layout.encode([shorter])
    full = layout.encode(full_runs)
    log_length, log_size = layout.log_fidelities(x)[0]
    # A smaller model says too little about this one. A full run that was unstable, and not
    # overfitted, is helped by the lower rate just the same.
    if log_size < 0 or not _adds_up_to_more(layout, full, x).any():
        return None
    x = layout.feasible(x)
    for name in carrying.free(context):
        if layout.roles[name] == LEARNING_RATE:
            x = layout.feasible(layout.scaled_in(name, x, np.exp([log_length])))
    rate = float(scaling.own_rates(context, x)[0] + log_length)
    return scaling.at_rate(context, x, rate)


def _fall_far_behind(context: Context, full_runs: list[Trial], shorter: Trial) -> bool:
    """Whether the best full run trails by enough to give it up for something untested.

    It must lose as much as a rate would that is far off. If it has made up most of what the worst
    one lost, its other params are the remedy, and it must lose far more than that.
    """
    deficits = [context.history.loss(run) - context.history.loss(shorter) for run in full_runs]
    own = [each.rung for each in context.peak.posterior.evidence if not each.rung.is_added]
    if not deficits or len(own) < 2:
        return False
    has_recovered = deficits[0] < deficits[-1] / 2
    scales = context.config.peak.worst_regret if has_recovered else 1.0
    # The rungs' losses are normalised, as the model's scale is.
    deficit = own[-1].best - min(rung.best for rung in own[:-1])
    return deficit > scales * _scale(context)


def _scale(context: Context) -> float:
    """The main rate's scale on the first rung that has a valley, where nothing has overfitted."""
    for each in context.peak.posterior.evidence:
        if each.belief is not None and each.belief.blind < 0.5:
            return math.exp(each.belief.log_scale.mean)
    return math.inf


def _adds_up_to_more(layout: Layout, full: Array, shorter: Array) -> Mask:
    """Which full runs have a greater sum of rates than one shorter run."""
    log_length = layout.log_fidelities(shorter)[:, 0]
    return main_rates(layout, full) >= main_rates(layout, shorter) + log_length
