"""The levels on which a search runs: a ladder whose rungs are about a factor of four apart."""

import math

from bfo_tune._trials import Fidelity, Level
from bfo_tune.space import Length, Size

_RUNG_FACTOR = 4.0
# Levels that are closer in cost than this would measure the same thing twice.
_LEAST_FACTOR = 1.7
# Over a very wide span, the rungs lie further apart instead of growing in number.
_MOST_STEPS = 5


def below_target(fidelity: Fidelity, dearest: float) -> list[Level]:
    """Return the rungs below the target, from the cheapest to one that costs about `dearest`.

    The size and the length rise together, as near as the sizes allow to a straight line in their
    logarithms. So one slope along the ladder predicts the target, whatever each contributes to it.
    """
    if not fidelity.proxies:
        return []
    widest = _widest(fidelity)
    narrowest = min(1 / dearest, widest)
    steps = min(max(round(math.log(widest / narrowest, _RUNG_FACTOR)), 1), _MOST_STEPS)
    levels = [fidelity.target]
    for step in range(steps, -1, -1):
        saving = widest * (narrowest / widest) ** (step / steps)
        levels.insert(0, _level(fidelity, saving, levels[0]))
    rungs = levels[:1]
    for level in levels[1:]:
        if _is_between(fidelity, level, rungs[-1]):
            rungs.append(level)
    return rungs


def above(fidelity: Fidelity, rung: Level, cost: float) -> list[Level]:
    """Return one more rung of about this cost, unless it is too close to `rung` or the target."""
    if cost <= fidelity.cost(rung):
        return []
    level = _level(fidelity, 1 / cost, fidelity.target)
    return [level] if _is_between(fidelity, level, rung) else []


def _is_between(fidelity: Fidelity, level: Level, cheaper: Level) -> bool:
    return _LEAST_FACTOR * fidelity.cost(cheaper) <= fidelity.cost(level) <= 1 / _LEAST_FACTOR


def _level(fidelity: Fidelity, saving: float, dearer: Level) -> Level:
    """A level about `saving` times cheaper than a full run, and no longer than `dearer`."""
    level, size, length = dict(fidelity.target), fidelity.size_name, fidelity.length_name
    longest_saving = 1.0 if length is None else _span(fidelity.proxies[length])
    if size is not None:
        sizes = fidelity.proxies[size]
        assert isinstance(sizes, Size)
        progress = math.log(saving) / math.log(_widest(fidelity))
        wanted = sizes._nearest(_span(sizes) ** progress)
        # A model is too large if even its shortest run would cost far too much.
        limit = min(sizes._cost(wanted), _LEAST_FACTOR * longest_saving / saving)
        level[size] = max(
            (option for option in sizes.options if sizes._cost(option) <= limit),
            key=sizes._cost,
            default=sizes.options[0],
        )
    if length is not None:
        # The length makes up for the gaps between sizes.
        least = 1 / fidelity.length_fraction(dearer)
        rest = min(max(saving * fidelity.cost(level), least), longest_saving)
        level[length] = fidelity.proxies[length]._nearest(rest)
    return level


def _widest(fidelity: Fidelity) -> float:
    return math.prod(_span(proxy) for proxy in fidelity.proxies.values())


def _span(proxy: Length | Size) -> float:
    """How many times cheaper than a full run the proxy makes the cheapest rung."""
    if isinstance(proxy, Size):
        return 1 / proxy._cost(proxy.options[0])
    # A run that is shorter still is mostly warm-up, and says little about a long one.
    return min(proxy.high / proxy.low, _RUNG_FACTOR**3)
