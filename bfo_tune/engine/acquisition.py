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
# Each round keeps this many points, and tries this many moves from each. NumPy's overhead is per
# call, so a few wide rounds cost less than many narrow ones.
PARENTS = 6
CHILDREN = 24
# The standardised improvement is clipped here, where its logarithm can still be worked out.
_LEAST_IMPROVEMENT = -1e4
# A point repeats another if their projections are this close. Its score then gets the penalty.
_SAME_PROJECTION = 1e-11
_REPEAT_PENALTY = 1e9
# This is added to each column's size, so that a column of zeros can be divided by it.
_LEAST_SIZE = 1e-30
# In place of a repeat, neighbours are tried at these distances, and then this many random points.
_NEIGHBOUR_STEPS = np.geomspace(0.05, 0.5, 32)
_RANDOM_DRAWS = 256


def log_expected_improvement(mean: Array, sd: Array, best: float) -> Array:
    """log E[max(best - f, 0)] for f ~ N(mean, sd^2), accurate far into the tail."""
    u = (best - mean) / sd
    ahead = np.maximum(u, 0.0)
    behind = np.clip(u, _LEAST_IMPROVEMENT, 0.0)
    root = math.sqrt(2 * math.pi)
    near = np.log(ahead * ndtr(ahead) + np.exp(-(ahead**2) / 2) / root)
    # The ratio Phi(u) / phi(u) comes from erfcx, which neither underflows nor cancels.
    ratio = erfcx(-behind / math.sqrt(2)) * root / 2
    far = np.log1p(behind * ratio) - u**2 / 2 - math.log(root)
    return np.asarray(np.log(sd) + np.where(u > 0, near, far))


def log_noise_discount(sd: Array, noise: float) -> Array:
    """The log of the factor that turns expected improvement into its "augmented" form.

    A trial teaches little where the model's deviation `sd` is under that of the `noise` variance.
    """
    total = np.sqrt(noise + sd**2)
    # This is 1 - sqrt(noise) / total, written so that it does not cancel.
    return np.asarray(np.log(sd**2 / (total * (total + math.sqrt(noise)))))


def paper_beta(t: int, dimensions: int, delta: float = 0.1) -> float:
    """The paper's beta_t = 2 log(t^(d/2 + 2) pi^2 / (3 delta))."""
    return 2 * ((dimensions / 2 + 2) * math.log(t) + math.log(math.pi**2 / (3 * delta)))


def step_sizes(
    largest: float, count: int, rng: np.random.Generator, smallest_share: float = 0.1
) -> Array:
    """Draw the sizes of random moves, log-uniformly from a share of the `largest` up to it."""
    return largest * smallest_share ** rng.random(count)


def maximise(score: Score, starts: Array, layout: Layout, rng: np.random.Generator) -> Array:
    """Climb from the best of `starts` by ever smaller random moves, and return the best point.

    Moves keep a point feasible, so shapes, pinned ends, integers and choices need no solver. Only
    the ranking of scores counts, so rounding in the losses rarely changes the result at all.
    """
    x = starts
    values = score(starts)
    for step in STEPS:
        keep = np.argsort(-values, kind="stable")[:PARENTS]
        parents = np.repeat(x[keep], CHILDREN, axis=0)
        children = layout.move(parents, rng, step_sizes(step, len(parents), rng))
        x = np.vstack([x[keep], children])
        values = np.append(values[keep], score(children))
    return np.asarray(x[np.argmax(values)])


def untried(score: Score, tried: Array) -> Score:
    """The same score, except that the points in `tried` come last."""
    # Projecting onto one direction and sorting finds a repeat without comparing every pair.
    direction = np.sqrt(np.arange(2, tried.shape[1] + 2))
    direction /= np.abs(tried).max(axis=0, initial=0.0) + _LEAST_SIZE
    known = np.append(np.sort(tried @ direction), np.inf)

    def wrapped(x: Array) -> Array:
        keys = x @ direction
        nearest = known[np.searchsorted(known, keys - _SAME_PROJECTION)]
        is_repeat = nearest <= keys + _SAME_PROJECTION
        return np.asarray(score(x) - _REPEAT_PENALTY * is_repeat)

    return wrapped


def fresh(x: Array, tried: Array, layout: Layout, rng: np.random.Generator) -> Array:
    """`x` itself, unless it is in `tried`: then a neighbour, or any point, that is not."""
    novelty = untried(lambda points: np.zeros(len(points)), tried)
    if novelty(x[None])[0] == 0:
        return x
    near = layout.move(np.tile(x, (len(_NEIGHBOUR_STEPS), 1)), rng, _NEIGHBOUR_STEPS)
    options = np.vstack([near, layout.draw(rng, _RANDOM_DRAWS)])
    return np.asarray(options[np.argmax(novelty(options))])
