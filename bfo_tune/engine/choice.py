"""What to train with: the best full run, a prediction, or the user's baseline."""

from itertools import compress

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import Candidate, Prediction, Trial
from bfo_tune.engine import recommendation
from bfo_tune.engine.config import Margin
from bfo_tune.engine.strategies import incumbent, overfitting, scaling
from bfo_tune.engine.strategies.context import Context


def choose(context: Context) -> Candidate:
    """Return the best-rated full run, unless something untested is expected to be clearly better.

    The context is that of a full run.
    """
    layout = context.layout
    tested = _best_full_run(context)
    if not layout.fidelity_variables or not layout.has_peak:
        return tested or Prediction(layout.decode(incumbent.predicted(context)))
    # If the rate is all that is searched, its own model allows for overfitting.
    if len(layout.searched) > 1:
        stretched = overfitting.stretched_winner(context)
        if stretched is not None:
            return Prediction(layout.decode(stretched))
    x = layout.encode([tested]) if tested else incumbent.point(context)
    predicted = incumbent.predicted(context, x)[None]
    prediction = Prediction(layout.decode(predicted[0]))
    if tested is None:
        return _baseline_instead(context, predicted) or prediction
    margin = context.config.over_full_run
    if not _is_clearly_better(context, predicted, x, margin):
        # Runs that learnt nothing are ranked by noise, which is no reason to leave a baseline.
        if context.has_learnt or _beats_baseline_beyond_noise(context, tested):
            return tested
        return _baseline_instead(context, x) or tested
    baseline = incumbent.baseline(context)
    if baseline is not None and _is_clearly_better(context, baseline, x, margin):
        return _baseline_instead(context, predicted) or prediction
    return prediction


def first_run(context: Context, prediction: Prediction) -> Candidate:
    """Return the earliest complete trial with the same params, or else the prediction itself."""
    complete = [t for t in context.history.trials if t.state == "complete" and t.feasible]
    if not complete:
        return prediction
    layout = context.layout
    same = layout.same(layout.encode([prediction]), layout.encode(complete))[0]
    return complete[int(np.argmax(same))] if same.any() else prediction


def baseline_runs(context: Context) -> list[Trial]:
    """Return the runs of the user's baseline that have a result, from the cheapest up."""
    history = context.history
    layout = context.layout
    baseline = incumbent.baseline(context)
    runs = [trial for trial in history.trials if trial.value is not None]
    if baseline is None or not runs:
        return []
    same = layout.same(baseline, layout.encode(runs), list(layout.searched))[0]
    return sorted(compress(runs, same), key=lambda trial: history.fidelity_space.key(trial.params))


def _best_full_run(context: Context) -> Trial | None:
    history = context.history
    if context.layout.fidelity_variables and context.layout.has_peak:
        history = history.only([t for t in history.trials if t.id not in context.peak.blown_up])
    usable = history.ranked()
    if not usable or not history.fidelity_space.is_target(usable[0].params):
        return None
    return usable[0] if len(usable) == 1 else recommendation.best(history, context.estimate)


def _beats_baseline_beyond_noise(context: Context, trial: Trial) -> bool:
    """Whether a full run beats the baseline's best run by more than noise could explain.

    This serves where no rung has shown a valley. All differences within a rung are then taken for
    noise, so its size is the range of the losses on the cheapest rung where the baseline ran.
    """
    history = context.history
    own = [run for run in baseline_runs(context) if run.state == "complete"]
    if not own:
        return False
    rung = history.at_fidelity(own[0].params)
    losses = [history.loss(run) for run in rung if run.state == "complete"]
    noise = max(losses) - min(losses)
    lead = min(map(history.loss, own)) - history.loss(trial)
    return lead > noise


def _is_clearly_better(context: Context, x: Array, other: Array, margin: Margin) -> bool:
    """Whether the rate of `x` very probably gains on that of another point, and gains enough."""
    gain, probability = incumbent.compare(context, x, other)
    return gain > margin.gain and probability > margin.probability


def _baseline_instead(context: Context, x: Array) -> Candidate | None:
    """The user's baseline, unless it failed, or `x` is clearly better in its rate or otherwise."""
    history = context.history
    config = context.config
    baseline = incumbent.baseline(context)
    if history.baseline is None or baseline is None:
        return None
    own = baseline_runs(context)
    if own and (own[-1].id in context.peak.blown_up or not own[-1].feasible):
        return None
    if scaling.is_too_high(context, baseline):
        return None
    margin = config.over_baseline if context.has_learnt else config.over_baseline_when_blind
    if _is_clearly_better(context, x, baseline, margin):
        return None
    if context.has_learnt and not incumbent.is_alike(context, baseline, x, roles=False):
        # What the shape and the other params are worth shows with both at their best rate.
        at_best = np.vstack([incumbent.predicted(context, each) for each in (baseline, x)])
        theirs, ours = context.estimate.predict(at_best)[0]
        if theirs - ours > config.clear_lead:
            return None
    return first_run(context, Prediction(history.fidelity_space.at_target(history.baseline)))
