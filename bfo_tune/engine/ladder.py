"""The fidelities on which a search runs: a ladder whose rungs are about a factor of four apart."""

import math

from bfo_tune._trials import Fidelity, FidelitySpace
from bfo_tune.space import Length, Size

_RUNG_FACTOR = 4.0
# Fidelities that are closer in cost than this would measure the same thing twice.
_LEAST_FACTOR = 1.7
# Over a very wide span, the rungs lie further apart instead of growing in number.
_MOST_STEPS = 5
# No run is more than this many times shorter than a full one. A run that is shorter still is mostly
# warm-up, and says little about a long one.
_WIDEST_LENGTH_SPAN = _RUNG_FACTOR**3


def below_target(fidelity_space: FidelitySpace, dearest: float) -> list[Fidelity]:
    """Return the fidelities below the target, from the cheapest to one of about the cost `dearest`.

    The size and the length rise together, as near as the sizes allow to a straight line in their
    logarithms. So one slope along the ladder predicts the target, whatever each contributes to it.
    """
    if not fidelity_space.variables:
        return []
    # A saving is how many times cheaper than a full run a fidelity is.
    widest = _widest(fidelity_space)
    narrowest = min(1 / dearest, widest)
    steps = min(max(round(math.log(widest / narrowest, _RUNG_FACTOR)), 1), _MOST_STEPS)
    fidelities = [fidelity_space.target]
    for step in range(steps, -1, -1):
        saving = widest * (narrowest / widest) ** (step / steps)
        fidelities.insert(0, _fidelity(fidelity_space, saving, fidelities[0]))
    kept = fidelities[:1]
    for fidelity in fidelities[1:]:
        if _is_between(fidelity_space, fidelity, kept[-1]):
            kept.append(fidelity)
    return kept


def above(fidelity_space: FidelitySpace, cheaper: Fidelity, cost: float) -> list[Fidelity]:
    """Return a fidelity of about this cost, unless it is too close to `cheaper` or the target."""
    if cost <= fidelity_space.cost(cheaper):
        return []
    fidelity = _fidelity(fidelity_space, 1 / cost, fidelity_space.target)
    return [fidelity] if _is_between(fidelity_space, fidelity, cheaper) else []


def _is_between(fidelity_space: FidelitySpace, fidelity: Fidelity, cheaper: Fidelity) -> bool:
    """Whether a fidelity is far enough in cost from both a cheaper one and the target."""
    least = _LEAST_FACTOR * fidelity_space.cost(cheaper)
    return least <= fidelity_space.cost(fidelity) <= 1 / _LEAST_FACTOR


def _fidelity(fidelity_space: FidelitySpace, saving: float, dearer: Fidelity) -> Fidelity:
    """A fidelity about `saving` times cheaper than a full run, and no longer than `dearer`."""
    fidelity = dict(fidelity_space.target)
    size = fidelity_space.size_name
    length = fidelity_space.length_name
    longest_saving = 1.0 if length is None else _span(fidelity_space.variables[length])
    if size is not None:
        sizes = fidelity_space.variables[size]
        assert isinstance(sizes, Size)
        progress = math.log(saving) / math.log(_widest(fidelity_space))
        wanted = sizes._nearest(_span(sizes) ** progress)
        # A model is too large if even its shortest run would cost far too much.
        limit = min(sizes._cost(wanted), _LEAST_FACTOR * longest_saving / saving)
        fidelity[size] = max(
            (option for option in sizes.options if sizes._cost(option) <= limit),
            key=sizes._cost,
            default=sizes.options[0],
        )
    if length is not None:
        # The length makes up for the gaps between sizes.
        least = 1 / fidelity_space.length_fraction(dearer)
        rest = min(max(saving * fidelity_space.cost(fidelity), least), longest_saving)
        fidelity[length] = fidelity_space.variables[length]._nearest(rest)
    return fidelity


def _widest(fidelity_space: FidelitySpace) -> float:
    """How many times cheaper than a full run the cheapest rung is."""
    return math.prod(_span(variable) for variable in fidelity_space.variables.values())


def _span(variable: Length | Size) -> float:
    """How many times cheaper than a full run the fidelity variable makes the cheapest rung."""
    if isinstance(variable, Size):
        return 1 / variable._cost(variable.options[0])
    return min(variable.high / variable.low, _WIDEST_LENGTH_SPAN)
