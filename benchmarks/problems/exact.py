"""Problems with a formula for the loss and its gradient, so that regret is known."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..files import RECORDED
from ..problem import Array, Params, Problem, finite, full_run
from ..store import Store


def _tail_sums(x: Array) -> Array:
    return np.cumsum(x[::-1])[::-1]


@dataclass(frozen=True, kw_only=True)
class ExactProblem(Problem):
    """A deterministic loss."""

    exact = True

    @abstractmethod
    def value(self, rates: Array) -> float:
        """The loss after a step at each of these rates."""

    @abstractmethod
    def gradient(self, rates: Array) -> Array:
        """The derivative of `value` by each rate."""

    def observe(self, params: Params, seed: int) -> float:
        return self.value(self.rates(params))

    def score(self, params: Params) -> float:
        return finite(self.observe(full_run(params), 0))

    def judge(self, params: Params) -> dict:
        score = self.score(params)
        result = {"score": score, "diverged": self.diverged(score)}
        if self.best:
            result["best"] = self.best
        return result

    @cached_property
    def best(self) -> float | None:
        """The least loss over per-step rates, if the suite "optima" has solved this problem."""
        solved = Store(RECORDED / "optima.jsonl").rows(definition=repr(self))
        return self.value(np.array(solved[0]["rates"])) if solved else None


@dataclass(frozen=True, kw_only=True)
class Regression(ExactProblem):
    """The expected excess risk of mini-batch SGD on linear regression with Gaussian features.

    Feature i has variance h_i = curvature * i^-capacity, and starts with a share of the risk
    proportional to i^-source. With r_i the risk along feature i, one step gives

        r_i <- (1 - 2 eta h_i + (1 + 1/batch) eta^2 h_i^2) r_i + eta^2 h_i^2 (sum r + noise) / batch

    where `noise` is the variance of the labels. The risk starts at 1.
    """

    capacity: float
    source: float
    noise: float
    batch: int
    curvature: float = 1.0
    features: int = 128

    @property
    def untrained(self) -> float:
        return 1.0

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The variance and the initial risk of each feature."""
        index = np.arange(1.0, self.features + 1)
        risk = index**-self.source
        return self.curvature * index**-self.capacity, risk / risk.sum()

    def _factors(self, rates: Array) -> tuple[Array, Array]:
        step = np.outer(rates, self.spectrum[0])
        spill = step**2 / self.batch
        return (1 - step) ** 2 + spill, spill

    def _risks(self, rates: Array) -> list[Array]:
        risks = [self.spectrum[1]]
        with np.errstate(over="ignore", invalid="ignore"):
            for keep, spill in zip(*self._factors(rates), strict=True):
                risks.append(keep * risks[-1] + spill * (risks[-1].sum() + self.noise))
        return risks

    def value(self, rates: Array) -> float:
        with np.errstate(over="ignore"):
            return float(self._risks(rates)[-1].sum())

    def gradient(self, rates: Array) -> Array:
        keep, spill = self._factors(rates)
        before = np.array(self._risks(rates)[:-1])
        # This is the weight, in the final risk, of the risk after each step.
        weight = np.ones_like(before)
        for t in range(len(rates) - 1, 0, -1):
            weight[t - 1] = keep[t] * weight[t] + spill[t] @ weight[t]
        h = self.spectrum[0]
        step = np.outer(rates, h)
        total = before.sum(axis=1, keepdims=True) + self.noise
        change = 2 * h * ((step - 1) * before + step * (before + total) / self.batch)
        return np.asarray((weight * change).sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class ConvexBound(ExactProblem):
    """The bound on the last iterate of convex SGD (Schaipp et al. 2025, arXiv 2501.18965).

    The start is `distance` from the solution, and the gradient's norm at step t is t^growth.
    """

    distance: float
    growth: float = 0.0

    @property
    def untrained(self) -> float:
        """Convexity bounds the initial gap by the distance times the first gradient's norm."""
        return self.distance

    def _sums(self, rates: Array) -> tuple[Array, Array, Array]:
        g2 = np.arange(1.0, len(rates) + 1) ** (2 * self.growth)
        return g2, _tail_sums(rates), _tail_sums(rates**2 * g2)

    def value(self, rates: Array) -> float:
        _, s, q = self._sums(rates)
        last_iterate = np.sum(rates[:-1] * q[:-1] / (s[1:] * s[:-1]))
        return float((self.distance**2 + q[0]) / s[0] + last_iterate) / 2

    def gradient(self, rates: Array) -> Array:
        # The sum telescopes: value = (D^2 / S_1 + sum of c_t / S_min(t+1,T)) / 2, c = (eta G)^2.
        g2, s, _ = self._sums(rates)
        after = np.append(s[1:], s[-1])
        through_sum = rates**2 * g2 / after**2
        earlier = np.append(0.0, np.cumsum(through_sum[:-1]))
        earlier[-1] += through_sum[-1]
        return np.asarray(rates * g2 / after - (earlier + (self.distance / s[0]) ** 2) / 2)


@dataclass(frozen=True, kw_only=True)
class MultiPowerLaw(ExactProblem):
    """Language-model loss (Luo et al. 2025, arXiv 2503.12811). The defaults are their 400M fit.

    Each rate is held for `hold` updates, after a linear warm-up of `warmup_updates` to the first.
    """

    l0: float = 2.375
    a: float = 0.654
    alpha: float = 0.429
    b: float = 523.425
    c: float = 2.025
    beta: float = 0.594
    gamma: float = 0.635
    hold: int = 100
    warmup_updates: int = 2160

    @property
    def untrained(self) -> float:
        """The law is infinite at the start, so take a whole run at the lowest rate."""
        return self.value(np.full(self.steps, self.low))

    def _terms(self, rates: Array) -> tuple[float, Array, Array, Array]:
        s = self.hold * _tail_sums(rates)
        drops = -np.diff(rates, prepend=rates[0])
        return s[0] + self.warmup_updates * rates[0] / 2, s, drops, self.c * rates**-self.gamma * s

    def value(self, rates: Array) -> float:
        total, _, drops, x = self._terms(rates)
        reduction = self.b * drops @ (1 - (1 + x) ** -self.beta)
        return float(self.l0 + self.a * total**-self.alpha - reduction)

    def gradient(self, rates: Array) -> Array:
        total, s, drops, x = self._terms(rates)
        slope = -self.alpha * self.a * total ** (-self.alpha - 1)
        gain = 1 - (1 + x) ** -self.beta
        gain[0] = 0.0  # There is no drop into the first rate.
        by_log_x = drops * self.beta * x * (1 + x) ** (-self.beta - 1)
        reduction = np.diff(gain, append=0.0) - self.gamma * by_log_x / rates
        reduction += self.hold * np.cumsum(by_log_x / s)
        gradient = slope * self.hold - self.b * reduction
        gradient[0] += slope * self.warmup_updates / 2
        return np.asarray(gradient)
