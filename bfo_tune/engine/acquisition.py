"""Acquisition functions, for minimising, and their maximisation over feasible points."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, ndtr

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.encoding.layout import Layout

Score = Callable[[Array], Array]

# The largest step of each round of local search, as a share of a parameter's range.
STEPS = (0.45, 0.3, 0.2, 0.12, 0.06)
# NumPy's overhead is per call, so a few wide rounds cost less than many narrow ones.
PARENTS, CHILDREN = 6, 24


def log_expected_improvement(mean: Array, sd: Array, best: float) -> Array:
    """log E[max(best - f, 0)] for f ~ N(mean, sd^2), accurate far into the tail."""
    u = (best - mean) / sd
    ahead, behind = np.maximum(u, 0.0), np.clip(u, -1e4, 0.0)
    root = math.sqrt(2 * math.pi)
    near = np.log(ahead * ndtr(ahead) + np.exp(-(ahead**2) / 2) / root)
    # Phi(u) / phi(u) through erfcx, which neither underflows nor cancels.
    ratio = erfcx(-behind / math.sqrt(2)) * root / 2
    far = np.log1p(behind * ratio) - u**2 / 2 - math.log(root)
    return np.asarray(np.log(sd) + np.where(u > 0, near, far))


def log_noise_discount(sd: Array, noise: float) -> Array:
    """The log of the factor that turns expected improvement into its "augmented" form.

    A trial teaches little where the model's deviation `sd` is under that of the `noise` variance.
    """
    total = np.sqrt(noise + sd**2)
    # 1 - sqrt(noise) / total, written so that it does not cancel.
    return np.asarray(np.log(sd**2 / (total * (total + math.sqrt(noise)))))


def paper_beta(t: int, dimensions: int, delta: float = 0.1) -> float:
    """The paper's beta_t = 2 log(t^(d/2 + 2) pi^2 / (3 delta))."""
    return 2 * ((dimensions / 2 + 2) * math.log(t) + math.log(math.pi**2 / (3 * delta)))


def maximise(score: Score, starts: Array, layout: Layout, rng: np.random.Generator) -> Array:
    """Climb from the best of `starts` by ever smaller random moves, and return the best point.

    Moves keep a point feasible, so shapes, pinned ends, integers and choices need no solver. Only
    the ranking of scores counts, so rounding in the losses rarely changes the result at all.
    """
    x, value = starts, score(starts)
    for step in STEPS:
        keep = np.argsort(-value, kind="stable")[:PARENTS]
        parents = np.repeat(x[keep], CHILDREN, axis=0)
        children = layout.move(parents, rng, step * 0.1 ** rng.random(len(parents)))
        x, value = np.vstack([x[keep], children]), np.append(value[keep], score(children))
    return np.asarray(x[np.argmax(value)])


def untried(score: Score, tried: Array) -> Score:
    """The same score, except that the points in `tried` come last."""
    # Sorted projections find a repeat without comparing every pair.
    direction = np.sqrt(np.arange(2, tried.shape[1] + 2))
    direction /= np.abs(tried).max(axis=0, initial=0.0) + 1e-30
    known = np.append(np.sort(tried @ direction), np.inf)

    def wrapped(x: Array) -> Array:
        keys = x @ direction
        repeats = known[np.searchsorted(known, keys - 1e-11)] <= keys + 1e-11
        return np.asarray(score(x) - 1e9 * repeats)

    return wrapped


def fresh(x: Array, tried: Array, layout: Layout, rng: np.random.Generator) -> Array:
    """`x` itself, unless it is in `tried`: then a neighbour, or any point, that is not."""
    novelty = untried(lambda points: np.zeros(len(points)), tried)
    if novelty(x[None])[0] == 0:
        return x
    near = layout.move(np.tile(x, (32, 1)), rng, np.geomspace(0.05, 0.5, 32))
    options = np.vstack([near, layout.draw(rng, 256)])
    return np.asarray(options[np.argmax(novelty(options))])
