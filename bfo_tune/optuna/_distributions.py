"""Optuna's distributions as the engine's variables.

A domain is what a value was suggested from: a distribution, a schedule, a length or a size.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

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

Domain: TypeAlias = Schedule | FidelityVariable | BaseDistribution
Domains: TypeAlias = Mapping[str, Domain]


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


def space_of(domains: Domains) -> dict[str, Variable]:
    """Return domains as the engine's variables, by name."""
    return {name: variable(name, domain) for name, domain in domains.items()}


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


def placeholder(variable: Any) -> Any:
    """Return a central value, to stand in for one that a trial does not have."""
    if isinstance(variable, Choice):
        return variable.options[0]
    if isinstance(variable, Schedule):
        largest = feasible.extent(variable).at_fraction(np.array([0.5]), variable.log)
        linear_decay = np.linspace(1, 0, variable.order + 1)[None]
        coefficients = feasible.compose(variable, largest, linear_decay)[0]
        warmup, hold = np.mean(variable._shares(), axis=0)
        return Curve(coefficients, warmup=warmup, hold=hold)
    middle = at_fraction(0.5, variable.low, variable.high, log=variable.log)
    return feasible.on_grid(variable, middle)


def nearest(variable: Variable, value: Any) -> Any:
    """Return a value, moved into the variable's range if it lies outside."""
    if isinstance(variable, Choice | FidelityVariable) or feasible.contains(variable, value):
        return value
    if isinstance(variable, Schedule):
        elevated = at_order(np.array([value.coefficients]), variable.max_order)
        coefficients = feasible.arrange(variable, elevated)[0]
        warmup, hold = np.clip([value.warmup, value.hold], *variable._shares())
        return Curve(coefficients, warmup=warmup, hold=hold)
    return feasible.on_grid(variable, value)


def fraction_of(value: float, low: float, high: float, *, log: bool) -> float:
    """Return a value's place in a range: 0 at `low` and 1 at `high`."""
    if low == high:
        return 0.5
    if log:
        return math.log(value / low) / math.log(high / low)
    return (value - low) / (high - low)


def at_fraction(fraction: float, low: float, high: float, *, log: bool) -> float:
    """Return the value at a place in a range. This is the inverse of `fraction_of`."""
    if log:
        return float(low * (high / low) ** fraction)
    return float(low + fraction * (high - low))
