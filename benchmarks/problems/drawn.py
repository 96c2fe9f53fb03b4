"""Random formula problems of several kinds. Each seed draws a new one, so none can be tuned for.

A run's *gain* is what it learns over chance, as a share of what the best full run learns. It is the
product of an amount, which the length and the size set, and a valley in the *offset*: the log of
the run's rate over the best one for its length and size. A metric turns the gain into a result.
"""

import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from bfo_tune import Curve

from ..problem import Params, Problem, full_run

# A choice is clearly worse than the baseline if it loses this much more of the gain.
CLEARLY_WORSE = 0.1

_PROGRESS = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Valley:
    """The share of the amount that a rate learns: 1 at the best rate, and 0 far from it.

    Attributes:
        form: "gaussian", "lorentzian", "parabola" or "power".
        below: How far below the best rate half is lost, in log rate.
        above: The same above it. The form "power" has `exponents` in its place.
        exponents: The powers of the rate by which the loss rises below and above the best one.
    """

    form: str
    below: float
    above: float
    exponents: tuple[float, float]

    def __call__(self, offset: float) -> float:
        if self.form == "power":
            return max(1 - 0.5 * self._rise(offset) / self._rise(-self.below), 0.0)
        width = self.above if offset > 0 else self.below
        square = (offset / width) ** 2
        if self.form == "gaussian":
            return 0.5**square
        if self.form == "lorentzian":
            return 1 / (1 + square)
        return max(1 - 0.5 * square, 0.0)

    def _rise(self, offset: float) -> float:
        slow, fast = self.exponents
        return math.expm1(-slow * offset) / slow + math.expm1(fast * offset) / fast


@dataclass(frozen=True)
class Growth:
    """The amount that the best rate learns, by the run's share of the full length. It is 1 at 1.

    Attributes:
        form: "steady" or "overfitting"; or "sigmoid", "ramp" or "power" for a late learner.
        exponent: The power of the length by which the amount grows, where the form has one.
        turn: The length up to which a late learner is at chance, or from which a run overfits.
        decline: The power of the length by which the amount falls once a run overfits.
    """

    form: str
    exponent: float = 1.0
    turn: float = 0.0
    decline: float = 0.0

    def __call__(self, length: float) -> float:
        return self._unscaled(length) / self._unscaled(1.0)

    def _unscaled(self, length: float) -> float:
        if self.form == "sigmoid":
            # It rises from 2% at the turn to a half at 1.3 times that length.
            return 1 / (1 + 49 ** ((1.3 - length / self.turn) / 0.3))
        if self.form == "ramp":
            return max(length - self.turn, 0.0) ** self.exponent
        if self.form == "overfitting" and length > self.turn:
            return self.turn**self.exponent * (length / self.turn) ** -self.decline
        return length**self.exponent


@dataclass(frozen=True)
class Drift:
    """How the best rate moves with the length and the size: by power laws that bend a little.

    While a run overfits, the power of the length is lower by `overfitting`.
    """

    length: float = 0.0
    size: float = 0.0
    bend: float = 0.0
    overfitting: float = 0.0


@dataclass(frozen=True)
class Cliff:
    """A full run fails above the peak `limit`, and gives "nan", a "huge" loss or "chance".

    In cheaper runs, the limit makes the share `follows` of the best rate's move.
    """

    limit: float = math.inf
    result: str = "chance"
    follows: float = 0.0


@dataclass(frozen=True)
class Metric:
    """The result is `chance + scale * gain`, so a negative scale makes it a loss.

    With `examples` it is an accuracy, which is counted on that many.
    """

    chance: float
    scale: float
    examples: int = 0


@dataclass(frozen=True)
class Noise:
    """The deviation of the gain between seeds, at the best rate of a full run.

    The share `at_chance` of it remains where nothing is learnt. It grows by the share `roughness`
    for each unit of offset above the best rate, up to three units.
    """

    deviation: float
    at_chance: float
    roughness: float


@dataclass(frozen=True, kw_only=True)
class Drawn(Problem):
    """A result that depends on the curve's peak and its *fill*, which is twice its mean over that.

    A linear or a cosine decay has a fill of 1, and a constant has a fill of 2.

    Attributes:
        best_peak: The best peak of a full run with a fill of 1. It may lie outside the range.
        fill_exponent: A curve's rate is its peak times its fill to this power.
        fill_penalty: The share of the gain that is lost for each unit of squared log fill.
        size_exponent: The power of the size by which the amount grows.
        damage: How far below chance too high a rate takes a run that is too short to learn.
    """

    best_peak: float
    valley: Valley
    growth: Growth
    drift: Drift
    metric: Metric
    noise: Noise
    cliff: Cliff = Cliff()
    fill_exponent: float = 1.0
    fill_penalty: float = 0.0
    size_exponent: float = 0.0
    damage: float = 0.0
    baseline: Params | None = None

    @property
    def mode(self) -> str:
        return "max" if self.metric.scale > 0 else "min"

    def curve(self, peak: float) -> Curve:
        """The decay that a user of this problem would write."""
        decay = Curve.cosine if self.shape == "cosine" else Curve.linear
        return decay(peak, warmup=self.warmup)

    def gain(self, params: Params) -> float:
        """The gain of a run without noise. It is 0 beyond the cliff."""
        if self._fails(params):
            return 0.0
        gain, _ = self._gain_and_offset(params)
        return gain

    def best_peak_for(self, params: Params) -> float:
        """The best peak of a full run whose curve has the same shape, in the range or not."""
        _, fill = _peak_and_fill(params)
        return min(self.best_peak / fill**self.fill_exponent, self.cliff.limit)

    def trial_seeds(self, seed: int) -> Iterator[Generator]:
        return itertools.repeat(np.random.default_rng([seed, 1]))

    def observe(self, params: Params, seed: Any) -> float:
        rng = np.random.default_rng(seed)
        gain, offset = self._gain_and_offset(params)
        if self._fails(params):
            if self.cliff.result == "nan":
                return math.nan
            gain = -(10 ** rng.uniform(1, 8)) if self.cliff.result == "huge" else 0.0
        noise = self.noise
        deviation = noise.deviation * (noise.at_chance + (1 - noise.at_chance) * max(gain, 0.0))
        deviation *= 1 + noise.roughness * min(max(offset, 0.0), 3.0)
        result = self.metric.chance + self.metric.scale * (gain + deviation * rng.normal())
        if examples := self.metric.examples:
            return int(rng.binomial(examples, min(max(result, 0.0), 1.0))) / examples
        return result

    def score(self, params: Params) -> float:
        """The share of the gain of the best decay in the range that is lost, from 0 to 1."""
        best = self.gain({"lr": self.curve(self.in_range(self.best_peak))})
        return min(max(1 - self.gain(full_run(params)) / best, 0.0), 1.0)

    def judge(self, params: Params) -> dict[str, Any]:
        lost = self.score(params)
        if self.baseline is None:
            return {"lost": lost}
        return {"lost": lost, "worse": lost > self.score(self.baseline) + CLEARLY_WORSE}

    def _shares(self, params: Params) -> tuple[float, float]:
        """The run's length and size, as shares of the target's."""
        length = params.get("steps", self.steps) / self.steps
        return length, self.cost(params) / length

    def _shift(self, length: float, size: float) -> float:
        """The log of the best rate at a length and a size, over that of a full run."""
        drift = self.drift
        x = math.log(length)
        shift = drift.length * x + drift.size * math.log(size)
        # The bend vanishes at both ends, so that it leaves the overall power as it is.
        shift += drift.bend * x * (x - math.log(self.shortest / self.steps))
        if drift.overfitting:
            shift -= drift.overfitting * math.log(max(length, self.growth.turn))
        return shift

    def _fails(self, params: Params) -> bool:
        peak, _ = _peak_and_fill(params)
        shift = self._shift(*self._shares(params))
        return peak > self.cliff.limit * math.exp(self.cliff.follows * shift)

    def _gain_and_offset(self, params: Params) -> tuple[float, float]:
        peak, fill = _peak_and_fill(params)
        length, size = self._shares(params)
        rate = peak * fill**self.fill_exponent
        offset = math.log(rate / self.best_peak) - self._shift(length, size)
        amount = self.growth(length) * size**self.size_exponent
        gain = amount * self.valley(offset) / (1 + self.fill_penalty * math.log(fill) ** 2)
        gain -= self.damage * (1 - amount) * math.log1p(max(offset, 0.0) ** 2)
        return gain, offset


def _peak_and_fill(params: Params) -> tuple[float, float]:
    rates = params["lr"](_PROGRESS)
    peak = float(rates.max())
    mean = float((rates[1:] + rates[:-1]).mean()) / 2
    return peak, 2 * mean / peak


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _pick(rng: Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def _valley(rng: Generator) -> Valley:
    form = _pick(rng, "gaussian", "lorentzian", "parabola", "power")
    below = _log_uniform(rng, 1.3, 5.5)
    above = below * rng.uniform(0.35, 1.0)
    return Valley(form, below, above, exponents=(rng.uniform(0.2, 0.7), rng.uniform(0.6, 2.0)))


def _metric(rng: Generator) -> Metric:
    """Half are like a cross-entropy. The others have any scale, shift and sign."""
    if rng.random() < 0.5:
        chance = math.log(_log_uniform(rng, 2, 50_000))
        return Metric(chance, scale=-chance * rng.uniform(0.2, 0.9))
    scale = _log_uniform(rng, 1e-3, 1e3)
    chance = scale * _pick(rng, -1, 1) * _log_uniform(rng, 0.1, 100)
    return Metric(chance, scale * _pick(rng, -1, 1))


def ordinary(rng: Generator) -> Drawn:
    """Every length has a valley, and the best peak lies in the range."""
    best_peak = _log_uniform(rng, 1e-5, 1.0)
    steps = _pick(rng, 320, 1280, 6400)
    return Drawn(
        best_peak=best_peak,
        high=best_peak * _log_uniform(rng, 3, 5000),
        steps=steps,
        shortest=steps // _pick(rng, 8, 16, 32, 64),
        shape=_pick(rng, "linear", "cosine", "decreasing"),
        warmup=_pick(rng, 0.0, 0.05),
        valley=_valley(rng),
        growth=Growth("steady", exponent=rng.uniform(0.03, 0.35)),
        drift=Drift(length=rng.uniform(-0.6, 0.1), bend=rng.normal(0, 0.04)),
        metric=_metric(rng),
        noise=Noise(_log_uniform(rng, 0.001, 0.03), rng.uniform(0.1, 1), rng.uniform(0, 1)),
        fill_exponent=rng.uniform(0.5, 1.0),
        fill_penalty=rng.uniform(0, 0.05),
    )


def late(rng: Generator) -> Drawn:
    """Runs stay within 3% of chance until 10 to 60% of the full length, the shortest included."""
    problem = ordinary(rng)
    form = _pick(rng, "sigmoid", "ramp", "power")
    turn = rng.uniform(max(0.1, problem.shortest / problem.steps), 0.6)
    exponent = math.log(0.03) / math.log(turn) if form == "power" else rng.uniform(0.4, 1.2)
    damage = _log_uniform(rng, 0.01, 0.3) if rng.random() < 0.35 else 0.0
    return replace(problem, growth=Growth(form, exponent, turn), damage=damage)


def cliff(rng: Generator) -> Drawn:
    """Runs fail above some peak in the range, which is often right beside the best one."""
    problem = ordinary(rng)
    room = min(problem.high / problem.best_peak, 30)
    factor = rng.uniform(1.02, 1.5) if rng.random() < 0.4 else _log_uniform(rng, 1.5, room)
    result = _pick(rng, "nan", "huge", "chance")
    return replace(problem, cliff=Cliff(factor * problem.best_peak, result, rng.uniform(0, 1)))


def coarse(rng: Generator) -> Drawn:
    """An accuracy on 100 to 1,000 examples. Half of these problems learn late."""
    problem = _pick(rng, ordinary, late)(rng)
    chance = 1 / _pick(rng, 2, 4, 10, 77, 1000)
    scale = (1 - chance) * rng.uniform(0.45, 0.97)
    metric = Metric(chance, scale, examples=round(_log_uniform(rng, 100, 1000)))
    # No rate makes a classifier much worse than a guess.
    return replace(problem, metric=metric, damage=0.0)


def overfitting(rng: Generator) -> Drawn:
    """Beyond some length the best result gets no better, and the best rate falls faster."""
    problem = ordinary(rng)
    turn = _log_uniform(rng, 0.13, 0.5)
    decline = rng.uniform(0, 0.08)
    growth = replace(problem.growth, form="overfitting", turn=turn, decline=decline)
    drift = replace(problem.drift, length=rng.uniform(-0.5, 0), overfitting=rng.uniform(0.3, 0.8))
    return replace(problem, growth=growth, drift=drift)


def no_drift(rng: Generator) -> Drawn:
    """Every length has the same best peak."""
    return replace(ordinary(rng), drift=Drift())


def outside(rng: Generator) -> Drawn:
    """The best peak lies beyond one end of the range. That end still learns a third as much."""
    problem = ordinary(rng)
    offset = _pick(rng, -1, 1) * rng.uniform(math.log(1.5), math.log(30))
    while problem.valley(offset) < 1 / 3:
        offset *= 0.8
    end = problem.best_peak * math.exp(offset)
    return replace(problem, high=end if offset < 0 else 1e4 * end)


def sizes(rng: Generator) -> Drawn:
    """Three to five models, each 2 to 10 times as dear as the last, beside the length."""
    problem = ordinary(rng)
    ratio = _log_uniform(rng, 2, 10)
    costs = {64 * 2**place: ratio**place for place in range(rng.integers(3, 6))}
    drift = replace(problem.drift, size=rng.uniform(-0.5, 0))
    return replace(problem, sizes=costs, drift=drift, size_exponent=rng.uniform(0.01, 0.1))


KINDS: dict[str, Callable[[Generator], Drawn]] = {
    kind.__name__.replace("_", "-"): kind
    for kind in (ordinary, late, cliff, coarse, overfitting, no_drift, outside, sizes)
}


def _baseline(rng: Generator, problem: Drawn) -> Params | None:
    """Of ten users, seven have a rate of their own. Four in five of those are nearly right."""
    if rng.random() >= 0.7:
        return None
    factor = _log_uniform(rng, 1, 5) if rng.random() < 0.8 else _log_uniform(rng, 5, 1000)
    peak = problem.best_peak * factor ** _pick(rng, -1, 1)
    return {"lr": problem.curve(problem.in_range(peak))}


def draw(name: str, seed: int) -> Drawn:
    """A problem of one of the `KINDS`. The prefix "fresh-" gives other draws of the same kind."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    problem = KINDS[name.removeprefix("fresh-")](rng)
    return replace(problem, name=name, baseline=_baseline(rng, problem))
