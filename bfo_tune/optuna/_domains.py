"""Values within Optuna's distributions and our schedules, and between two of them."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from bfo_tune._curves.bernstein import at_order
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve
from bfo_tune.optuna import _encoding
from bfo_tune.optuna._records import Domain, Domains, canonical
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Variable


def variable(name: str, domain: Domain) -> Variable:
    """Return a domain as the engine's variable."""
    try:
        if isinstance(domain, FloatDistribution):
            return Float(domain.low, domain.high, log=domain.log, step=domain.step)
        if isinstance(domain, IntDistribution):
            return Int(domain.low, domain.high, log=domain.log, step=domain.step)
        if isinstance(domain, CategoricalDistribution):
            return Choice([canonical(option) for option in domain.choices])
        if isinstance(domain, Schedule | Length):
            return domain
        raise TypeError(f"{domain!r:.80} is no float, integer or categorical distribution.")
    except (TypeError, ValueError) as error:
        raise type(error)(f"Parameter {name!r}: {error}") from None


def is_single(domain: Domain) -> bool:
    """Whether there is only one value, and so nothing to search."""
    return isinstance(domain, BaseDistribution) and domain.single()


def is_discrete(domain: Domain) -> bool:
    """Whether an objective is likely to branch on the value."""
    return isinstance(domain, CategoricalDistribution | IntDistribution)


def encode(values: Mapping[str, Any], domains: Domains) -> dict[str, float]:
    """Return the values of `domains` as Optuna's params, in their internal representation."""
    params = {}
    for name, domain in domains.items():
        if isinstance(domain, Schedule):
            params.update(_encoding.encode(name, domain, values[name]))
        elif isinstance(domain, BaseDistribution):
            params[name] = domain.to_internal_repr(values[name])
    return params


def placeholder(space: Variable) -> Any:
    """Return a central value, to stand in for one that a trial does not have."""
    if isinstance(space, Choice):
        return space.options[0]
    if isinstance(space, Length):
        return space.high
    if isinstance(space, Schedule):
        height = feasible.extent(space).heights(np.array([0.5]), space.log)
        profile = np.linspace(1, 0, space.order + 1)[None]
        warmup, hold = np.mean(space._shares(), axis=0)
        return Curve(feasible.compose(space, height, profile)[0], warmup=warmup, hold=hold)
    return feasible.on_grid(space, _at(0.5, space.low, space.high, space.log))


def nearest(space: Variable, value: Any) -> Any:
    """Return a value, moved into the variable's range if it lies outside."""
    if isinstance(space, Choice | Length) or feasible.contains(space, value):
        return value
    if isinstance(space, Schedule):
        c = feasible.arrange(space, at_order(np.array([value.coefficients]), space.max_order))
        warmup, hold = np.clip([value.warmup, value.hold], *space._shares())
        return Curve(c[0], warmup=warmup, hold=hold)
    return feasible.on_grid(space, value)


def moved(value: Any, source: Domain, target: Domain) -> Any:
    """Return what lies in `target` as `value` does in `source`. A curve keeps its profile."""
    if source == target or type(source) is not type(target):
        return value
    if isinstance(source, Schedule) and isinstance(target, Schedule):
        a, b, c = feasible.extent(source), feasible.extent(target), np.array(value.coefficients)
        old, new = a.top, b.top
        if a.least_height < a.top and b.least_height < b.top and c.max() > 0:
            old = c.max()
            new = _at(_fraction(old, a.least_height, a.top, True), b.least_height, b.top, True)
        profile = (c - a.bottom) / (old - a.bottom) if old > a.bottom else np.ones(len(c))
        c = b.bottom + (new - b.bottom) * profile
        return Curve(np.maximum(c, 0) if target.log else c, warmup=value.warmup, hold=value.hold)
    numeric = FloatDistribution | IntDistribution
    if isinstance(source, numeric) and isinstance(target, numeric):
        fraction = _fraction(value, source.low, source.high, source.log and value > 0)
        number = _at(fraction, target.low, target.high, target.log)
        return round(number) if isinstance(target, IntDistribution) else number
    return value


def hull(domains: Sequence[Any]) -> Domain:
    """Return the smallest domain that holds all of these. They are of one kind, the newest last."""
    newest: Domain = domains[-1]
    if all(d == newest for d in domains) or isinstance(newest, CategoricalDistribution):
        return newest
    low, high = min(d.low for d in domains), max(d.high for d in domains)
    log = all(d.log for d in domains)
    if not isinstance(newest, Schedule):
        kind = IntDistribution if isinstance(newest, IntDistribution) else FloatDistribution
        return kind(low, high, log=log)

    def common(name: str, otherwise: Any) -> Any:
        values = {getattr(d, name) for d in domains}
        return values.pop() if len(values) == 1 else otherwise

    found = replace(
        newest,
        low=low,
        high=high,
        log=log,
        shape=common("shape", "free"),
        max_order=max(d.max_order for d in domains),
        start=common("start", None),
        end=common("end", None),
    )
    shares = np.array([d._shares() for d in domains])
    warmup, hold = zip(shares[:, 0].min(axis=0), shares[:, 1].max(axis=0), strict=True)
    with suppress(ValueError):  # The longest warm-up and the longest hold may not fit in one run.
        found = replace(found, warmup=warmup, hold=hold)
    return found


def _fraction(value: float, low: float, high: float, log: bool) -> float:
    if low == high:
        return 0.5
    return math.log(value / low) / math.log(high / low) if log else (value - low) / (high - low)


def _at(fraction: float, low: float, high: float, log: bool) -> float:
    return float(low * (high / low) ** fraction if log else low + fraction * (high - low))
