"""A curve's shape in words, judged from its values after the warm-up.

Values are shares of the curve's range, so the words do not depend on its scale. Times are shares
of the whole run.
"""

from collections.abc import Sequence

import numpy as np

from bfo_tune._curves import bernstein
from bfo_tune._curves.bernstein import Array
from bfo_tune._text import percent

_TIMES = np.linspace(0, 1, 1001)
_DECAYS = {"linear": 1 - _TIMES, "cosine": (1 + np.cos(np.pi * _TIMES)) / 2}
_AFTER_A_HOLD = {"linear": "falls linearly", "cosine": "falls as a cosine"}
# A curve is constant if its range is below this share of its size, which three digits cannot show.
_CONSTANT = 1e-4
# A curve takes a shape's name if it stays within `_SAME` of it, and is "nearly" that shape within
# `_NEAR`. For comparison, a linear and a cosine decay are 0.105 apart.
_SAME = 0.01
_NEAR = 0.05
# A change of direction counts once the curve has gone this far back.
_TURN = 0.02
# A polynomial holds if it stays near its start for this long. A cosine does so for 0.14.
_LEAST_HOLD = 0.25


def shape_name(coefficients: Sequence[float], warmup: float, hold: float) -> str:
    """Return words such as "linear decay" or "rises to a peak at 30%, then falls"."""
    size = max(map(abs, coefficients)) or 1.0
    values = bernstein.evaluate([c / size for c in coefficients], _TIMES)
    if np.ptp(values) <= _CONSTANT * np.abs(values).max():
        return "constant"
    shares = (values - values.min()) / np.ptp(values)
    times = warmup + hold + (1 - warmup - hold) * _TIMES

    turns = _turns(shares)
    first_goal = turns[0] if turns else -1
    rises = shares[first_goal] > shares[0]
    if turns:
        return _after_hold(hold, _turning(rises, times[turns]))

    return _one_way(shares, times, warmup, hold, rises=rises)


def _one_way(shares: Array, times: Array, warmup: float, hold: float, *, rises: bool) -> str:
    """Return the words for a curve that never changes direction."""
    falling = 1 - shares if rises else shares
    verb = "rises" if rises else "falls"
    misses = {name: np.abs(falling - decay).max() for name, decay in _DECAYS.items()}
    nearest = min(misses, key=misses.__getitem__)
    if hold and misses[nearest] <= _SAME and not rises:
        return _after_hold(hold, _AFTER_A_HOLD[nearest])
    if not hold and misses[nearest] <= _NEAR:
        name = f"{nearest} rise" if rises else f"{nearest} decay"
        return name if misses[nearest] <= _SAME else f"nearly {name}"

    leaves = int(np.argmax(falling < 1 - _NEAR))
    if _TIMES[leaves] >= _LEAST_HOLD:
        held = round(float(times[leaves]) - warmup, 2)
        return _after_hold(max(held, hold), verb)
    if hold:
        return _after_hold(hold, verb)
    halfway = times[np.argmax(falling <= 0.5)]
    return f"{verb} halfway by {_moment(halfway)}"


def _turns(shares: Array) -> list[int]:
    """Return the indices of the peaks and the lows between the curve's ends."""
    turns: list[int] = []
    direction = 0  # It becomes 1 while the curve rises, and -1 while it falls.
    extreme = 0  # The index of the furthest point in that direction so far.
    for index, share in enumerate(shares):
        change = share - shares[extreme]
        if change * direction > 0:
            extreme = index
        elif abs(change) > _TURN:
            if direction:
                turns.append(extreme)
            direction = 1 if change > 0 else -1
            extreme = index
    return turns


def _turning(rises: bool, times: Array) -> str:
    """Return the words for a curve that changes direction at these times."""
    if len(times) > 1:
        verbs = "rises and falls" if rises else "falls and rises"
        return f"{verbs} with {len(times)} turns"
    if rises:
        return f"rises to a peak at {_moment(times[0])}, then falls"
    return f"falls to a low at {_moment(times[0])}, then rises"


def _after_hold(hold: float, words: str) -> str:
    return f"holds {percent(hold)}, then {words}" if hold else words


def _moment(time: float) -> str:
    """Return a time inside the run, in whole percent."""
    return percent(min(max(round(float(time), 2), 0.01), 0.99))
