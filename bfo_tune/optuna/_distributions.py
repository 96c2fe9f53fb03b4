"""Optuna's distributions as the engine's variables, and parameters whose range changes.

A domain is what a value was suggested from: a distribution, a schedule, a length or a size. One
name may have several, because the user changed its range or the range depends on another parameter.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from bfo_tune import _checks
from bfo_tune._curves.bernstein import at_order
from bfo_tune._trials import feasible
from bfo_tune.curve import Curve
from bfo_tune.optuna import _params
from bfo_tune.space import Choice, FidelityVariable, Float, Int, Schedule, Variable

if TYPE_CHECKING:
    from bfo_tune.optuna._trial_reader import Record

Domain: TypeAlias = Schedule | FidelityVariable | BaseDistribution
Domains: TypeAlias = Mapping[str, Domain]

# This many of the latest trials are enough to tell why a parameter's range changes.
_WINDOW = 200


def signature(domains: Domains) -> str:
    """Return text that is equal for equal domains, and much quicker to compare."""
    return sys.intern(str([(name, vars(domains[name])) for name in sorted(domains)]))


def canonical(value: Any) -> Any:
    """Return one object for every NaN, so that it can be found among the options of a choice."""
    return math.nan if isinstance(value, float) and math.isnan(value) else value


def variable(name: str, domain: Domain) -> Variable:
    """Return a domain as the engine's variable."""
    with _checks.explained(f"Parameter {name!r}:"):
        if isinstance(domain, FloatDistribution):
            return Float(domain.low, domain.high, log=domain.log, step=domain.step)
        if isinstance(domain, IntDistribution):
            return Int(domain.low, domain.high, log=domain.log, step=domain.step)
        if isinstance(domain, CategoricalDistribution):
            return Choice([canonical(option) for option in domain.choices])
        if isinstance(domain, Schedule | FidelityVariable):
            return domain
        raise TypeError(f"{domain!r:.80} is no float, integer or categorical distribution.")


def is_single(domain: Domain) -> bool:
    """Whether there is only one value, and so nothing to search."""
    return isinstance(domain, BaseDistribution) and domain.single()


def is_discrete(domain: Domain) -> bool:
    """Whether an objective is likely to branch on the value."""
    return isinstance(domain, CategoricalDistribution | IntDistribution)


def surely_usable(own: Domain, domain: Domain) -> bool:
    """Whether the model can use any value of `own` in `domain`, so that none need be checked."""
    if isinstance(own, Schedule) and isinstance(domain, Schedule):
        return own.max_order <= domain.max_order and (own.low >= 0 or not domain.log)
    return own == domain


def encode(values: Mapping[str, Any], domains: Domains) -> dict[str, float]:
    """Return the values of `domains` as Optuna's params, in their internal representation."""
    params = {}
    for name, domain in domains.items():
        if isinstance(domain, Schedule):
            params.update(_params.encode(name, domain, values[name]))
        elif isinstance(domain, BaseDistribution):
            params[name] = domain.to_internal_repr(values[name])
    return params


def placeholder(space: Any) -> Any:
    """Return a central value, to stand in for one that a trial does not have."""
    if isinstance(space, Choice):
        return space.options[0]
    if isinstance(space, Schedule):
        largest = feasible.extent(space).at_fraction(np.array([0.5]), space.log)
        profile = np.linspace(1, 0, space.order + 1)[None]
        warmup, hold = np.mean(space._shares(), axis=0)
        return Curve(feasible.compose(space, largest, profile)[0], warmup=warmup, hold=hold)
    return feasible.on_grid(space, _at(0.5, space.low, space.high, space.log))


def nearest(space: Variable, value: Any) -> Any:
    """Return a value, moved into the variable's range if it lies outside."""
    if isinstance(space, Choice | FidelityVariable) or feasible.contains(space, value):
        return value
    if isinstance(space, Schedule):
        c = feasible.arrange(space, at_order(np.array([value.coefficients]), space.max_order))
        warmup, hold = np.clip([value.warmup, value.hold], *space._shares())
        return Curve(c[0], warmup=warmup, hold=hold)
    return feasible.on_grid(space, value)


def moved(value: Any, source: Domain, target: Domain) -> Any:
    """Move a value to the same relative place in another range. A curve keeps its profile."""
    if source == target or type(source) is not type(target):
        return value
    if isinstance(source, Schedule) and isinstance(target, Schedule):
        a, b, c = feasible.extent(source), feasible.extent(target), np.array(value.coefficients)
        old, new = a.top, b.top
        if a.least_top < a.top and b.least_top < b.top and c.max() > 0:
            old = c.max()
            new = _at(_fraction(old, a.least_top, a.top, True), b.least_top, b.top, True)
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
    loosest: dict[str, Any] = {"shape": "free", "start": None, "end": None}
    loosened = {n: x for n, x in loosest.items() if len({getattr(d, n) for d in domains}) > 1}
    max_order = max(d.max_order for d in domains)
    found = replace(newest, low=low, high=high, log=log, max_order=max_order, **loosened)
    shares = np.array([d._shares() for d in domains])
    warmup, hold = zip(shares[:, 0].min(axis=0), shares[:, 1].max(axis=0), strict=True)
    with suppress(ValueError):  # The longest warm-up and the longest hold may not fit in one run.
        found = replace(found, warmup=warmup, hold=hold)
    return found


@dataclass(frozen=True)
class Ranges:
    """The ranges of a parameter that has had more than one.

    Attributes:
        in_force: Those that a trial could still get, with the newest last.
        choice: The parameter whose option decides the range, if there is one.
        by_option: The newest range under each of its options, by the option's `repr`.
    """

    in_force: list[Domain]
    choice: str | None
    by_option: dict[str, Domain]

    @classmethod
    def of(cls, records: Sequence[Record], name: str) -> Ranges:
        """Work out from the order of the trials which ranges are in force."""
        having = [record for record in records if name in record.domains]
        recent, newest = having[-_WINDOW:], having[-1].domains[name]
        changes = sum(a.domains[name] != b.domains[name] for a, b in pairwise(recent))
        discrete = (key for key, d in recent[-1].domains.items() if key != name and is_discrete(d))
        choices = (key for key in discrete if all(key in r.domains for r in recent))
        # Of choices that explain the changes equally well, the one with fewest options is taken.
        scores = {key: _unexplained(recent, name, key) for key in choices}
        choice = min(scores, key=scores.__getitem__, default=None)
        if choice is not None and 2 * scores[choice][0] < max(changes, 1):
            by_option = {repr(r.trial.params.get(choice)): r.domains[name] for r in having}
            return cls([*by_option.values(), newest], choice, by_option)
        # A user's change replaces the old range. But if an old range returns, or the range changes
        # often, it depends on something else, and all of them stay in force.
        distinct = {record.key: record for record in having}.values()
        every = {signature({name: r.domains[name]}): r.domains[name] for r in distinct}
        depends = changes >= len(every) or changes > max(len(recent) / 3, 1)
        return cls([*every.values(), newest] if depends else [newest], None, {})

    def now(self, record: Record, name: str) -> Domain:
        """Return the range that a trial with this one's option would get now."""
        option = repr(record.trial.params.get(self.choice or ""))
        return self.by_option.get(option, record.domains[name])


def _unexplained(records: Sequence[Record], name: str, choice: str) -> tuple[int, int]:
    """How often the range changed under one option of `choice`, and how many options there were."""
    last: dict[str, Domain] = {}
    changes = 0
    for record in records:
        option, domain = repr(record.trial.params[choice]), record.domains[name]
        changes += last.get(option, domain) != domain
        last[option] = domain
    return changes, len(last)


def _fraction(value: float, low: float, high: float, log: bool) -> float:
    if low == high:
        return 0.5
    return math.log(value / low) / math.log(high / low) if log else (value - low) / (high - low)


def _at(fraction: float, low: float, high: float, log: bool) -> float:
    return float(low * (high / low) ** fraction if log else low + fraction * (high - low))
