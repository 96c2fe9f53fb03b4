"""`method="auto"`: find the curve's height, then search everything by expected improvement."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from bfo_tune._bernstein import Array
from bfo_tune.engine import acquisition, opening, prior, sweep
from bfo_tune.engine.belief import Belief, form
from bfo_tune.engine.evidence import Evidence, gather
from bfo_tune.engine.history import History
from bfo_tune.engine.layout import Layout
from bfo_tune.engine.order import current_orders

# The acquisition is climbed from this many points near the leading trials, and as many anywhere.
_STARTS, _LEADERS = 96, 4
# Twenty trials cannot pay for exploring a dozen dimensions in full, so doubt counts for less.
CURIOSITY = 0.7
# The log of a mean rate stays this close to the best trial's; twice as far after 30 trials. A loss
# that levels off at chance looks like no cliff, and the model would keep returning to it.
REACH = 1.0


def propose(
    history: History, number: int, fixed: Mapping[str, Any], rng: Generator
) -> dict[str, Any]:
    """Return the params of trial `number`."""
    layout = Layout(history.space, current_orders(history), fixed)
    evidence = gather(history, layout)
    tried = layout.encode(history.recent())
    startup = history.settings.n_startup_trials
    if startup is None:
        startup = 2 + (min(len(layout.axes), 8) if opening.lead(layout) is None else 0)
    x = None
    if len(evidence.finished) + len(evidence.stopped) + len(evidence.crashed) >= startup:
        x = opening.close_in(layout, evidence, rng)
        if x is None and evidence.varied:
            model = form(layout, evidence, prior.frame)
            leaders = layout.feasible(model.x[model.ranking()[0][:_LEADERS]])
            if len(history.trials) % sweep.EVERY == 0:
                x = _probe(model, leaders[:1], tried, rng)
            if x is None:
                x = _most_promising(model, leaders, tried, evidence, rng)
    if x is None:
        x = opening.spread(layout, history, number, min(max(startup, 4), 1024), rng)
    return layout.decode(acquisition.fresh(x, tried, layout, rng))


def belief(history: History) -> Belief:
    """The model given every trial so far."""
    history.contenders()
    layout = Layout(history.space, current_orders(history), {})
    return form(layout, gather(history, layout), prior.frame)


def _probe(model: Belief, best: Array, tried: Array, rng: Generator) -> Array | None:
    """The best trial with one number moved to where curves of its height have not been."""
    layout = model.layout
    if not layout.rates or len(layout.axes) == 1:
        return None
    alike = (np.abs(_log_means(layout, tried) - _log_means(layout, best)) < 1.0).all(axis=0)
    x = sweep.probe(layout, best[0], tried[alike], rng)
    return x if x is not None and model.likely(x[None])[0] else None


def _most_promising(
    model: Belief, leaders: Array, tried: Array, evidence: Evidence, rng: Generator
) -> Array:
    """The point of highest expected improvement on the best posterior mean."""
    layout = model.layout
    near = np.repeat(leaders, _STARTS // _LEADERS, axis=0)
    near = layout.move(near, rng, 0.5 * 0.05 ** rng.random(len(near)))
    usual = layout.join([axis.place(rng.random(_STARTS // 2)) for axis in layout.axes.values()])
    starts = np.vstack([near, usual, layout.draw(rng, _STARTS // 2)])

    best = model.predict(leaders[:1])[0][0]
    if layout.fixed:
        # No trial has these values, so the one to beat is the best that the model expects of them.
        best = model.best_expected(starts, best)
    if evidence.pending:
        # Expect of pending trials what the model predicts. Near them nothing is then left to gain.
        pending = layout.encode(evidence.pending)
        best, model = model.best_expected(pending, best), model.expecting(pending)

    reach, centre = REACH * (1 + len(model.trials) / 30), _log_means(layout, leaders[:1])

    def promise(x: Array) -> Array:
        mean, sd = model.predict(x)
        too_far = np.maximum(np.abs(_log_means(layout, x) - centre) - reach, 0.0).sum(axis=0)
        gain = acquisition.log_expected_improvement(mean, CURIOSITY * sd, best)
        if model.constraint is None:  # Otherwise a trial also teaches where the limit lies.
            gain += acquisition.log_noise_discount(sd, model.posterior.hyper.noise)
        return np.asarray(gain + model.log_chance(x) - 20 * too_far)

    return acquisition.maximise(acquisition.untried(promise, tried), starts, layout, rng)


def _log_means(layout: Layout, x: Array) -> Array:
    """The log of each rate schedule's mean, (schedules, points)."""
    logs = [
        np.log(axis.positive(x[:, layout.columns[name]].mean(axis=1)))
        for name, axis in layout.rates.items()
    ]
    return np.reshape(logs, (len(logs), len(x)))
