"""Takes a Tune search space apart, into the engine's variables and the constants around them."""

import math
from decimal import Decimal
from typing import Any

from ray.tune.search import sample

from bfo_tune import _checks
from bfo_tune.ray._domains import FidelityDomain, ScheduleDomain
from bfo_tune.ray._json_values import storable
from bfo_tune.ray._nested import children, is_placeholder, parts
from bfo_tune.space import Choice, Float, Int, Variable

# `randn` has no bounds and the model needs some. This many deviations hold 99.7% of its draws.
_DEVIATIONS = 3


class SpaceParser:
    """Collects the entries of one space. Its attributes are those of `ConfigSpace`."""

    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self.constants: dict[str, Any] = {}
        self.objects: dict[str, list[Any]] = {}

    def add(self, name: str, value: Any) -> Any:
        """Collect an entry, and return its template: its name, or a container of names."""
        if _is_grid(value):
            raise ValueError(
                f"Parameter {name!r}: BFOSearch cannot run a grid_search. Use tune.choice."
            )
        # A container with nothing to search or to resolve is kept whole, as one constant.
        if children(value) and any(_is_searched(x) or is_placeholder(x) for x in parts(value)):
            return self._add_container(name, value)
        if name in self.variables or name in self.constants:
            raise ValueError(f"Two entries of the space are both called {name!r}. Rename one.")
        if _is_searched(value) and not isinstance(value, sample.Function):
            with _checks.explained(f"Parameter {name!r}:"):
                value = self._variable(name, value)
        if isinstance(value, Variable):
            self.variables[name] = value
        else:
            self.constants[name] = value
        return name

    def _add_container(self, name: str, container: Any) -> Any:
        templates = {key: self.add(f"{name}/{key}", entry) for key, entry in children(container)}
        if isinstance(container, dict):
            return templates
        if isinstance(container, tuple):
            return tuple(templates.values())
        return list(templates.values())

    def _variable(self, name: str, domain: Any) -> Variable | float:
        """Return the variable with the values of a domain, or the number if it has only one."""
        if isinstance(domain, ScheduleDomain | FidelityDomain):
            return domain.variable
        if isinstance(domain, sample.Integer):
            return _integer_variable(domain)
        if isinstance(domain, sample.Float):
            return _float_variable(domain)
        if isinstance(domain, sample.Categorical):
            return self._choice(name, domain)
        raise TypeError(
            f"{domain!r:.80} is no domain that BFOSearch knows. Use bfo_tune.ray.schedule, "
            "length or size, or one of Tune's such as tune.uniform."
        )

    def _choice(self, name: str, domain: sample.Categorical) -> Choice:
        options = list(Choice(domain.categories).options)
        if any(_is_searched(part) for part in parts(options)):
            raise ValueError(
                "A tune.choice cannot hold further domains. Give each an entry of its own, and "
                "let the trial ignore those that it does not need."
            )
        if not storable(options):
            self.objects[name] = options
        return Choice(_option_or_label(option, index) for index, option in enumerate(options))


def _integer_variable(domain: Any) -> Int | int:
    sampler, quantum = _sampler_and_quantum(domain)
    step = int(quantum or 1)
    # Tune leaves the upper bound out, unless the step is above 1.
    upper = domain.upper - 1 if step == 1 else domain.upper
    # Floor division of the negative rounds up, and stays exact for very large integers.
    first = -int(-domain.lower // step) * step
    last = int(upper // step) * step
    if first > last:
        raise ValueError(
            f"It has no value from lower={domain.lower} to upper={domain.upper}. Widen the range."
        )
    if first == last:
        return first
    return Int(first, last, log=isinstance(sampler, sample.LogUniform), step=step)


def _float_variable(domain: Any) -> Float | float:
    sampler, quantum = _sampler_and_quantum(domain)
    low, high = domain.lower, domain.upper
    if isinstance(sampler, sample.Normal):
        low = _rounded(sampler.mean - _DEVIATIONS * sampler.sd, quantum)
        high = _rounded(sampler.mean + _DEVIATIONS * sampler.sd, quantum)
    if low == high and math.isfinite(low):
        return float(low)
    return Float(low, high, log=isinstance(sampler, sample.LogUniform), step=quantum)


def _sampler_and_quantum(domain: Any) -> tuple[Any, Any]:
    """Return the distribution of a numeric domain, and its `q` if it has one."""
    sampler = domain.get_sampler()
    quantum = None
    if isinstance(sampler, sample.Quantized):
        quantum = sampler.q
        sampler = sampler.sampler
    if not isinstance(sampler, sample.Uniform | sample.LogUniform | sample.Normal):
        raise TypeError(f"Its sampler {type(sampler).__name__} is unknown. Use one of Tune's own.")
    return sampler, quantum


def _rounded(value: float, quantum: float | None) -> float:
    """Return the nearest multiple of `quantum`, computed in decimals so that 3 * 0.1 is 0.3."""
    if quantum is None:
        return value
    return float(round(value / quantum) * Decimal(str(quantum)))


def _option_or_label(option: Any, index: int) -> Any:
    """Return an option that JSON can hold, or else a label that is the same in every process."""
    if storable(option):
        return option
    name = getattr(option, "__qualname__", None)
    # An instance has no name, and "<lambda>" or "<locals>" does not identify a function.
    if name is None or "<" in name:
        return f"<{type(option).__name__} {index}>"
    return f"<{option.__module__}.{name}>"


def _is_grid(value: Any) -> bool:
    if isinstance(value, sample.Domain):
        return bool(value.is_grid())
    return isinstance(value, dict) and list(value) == ["grid_search"]


def _is_searched(value: Any) -> bool:
    # A `Schedule` or a `Float` counts too, so that one written here by mistake gets an error.
    return isinstance(value, sample.Domain | Variable) or _is_grid(value)
