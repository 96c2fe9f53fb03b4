"""Group the runs of one fidelity into lines, along each of which only one role's value changes."""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials.roles import LEARNING_RATE
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.peak.forms import Indices

# Two log values count as the same within this distance, which allows for rounding to an option.
SAME = 0.12


def along(name: str, layout: Layout, x: Array, losses: Array, config: Config) -> list[Indices]:
    """Return the rows of each line, with the best run first, in the order of those runs.

    The first line holds the best run of all, even if it is alone. Other lone runs are left out.
    """
    values = held_values(name, layout, x, config)
    coupling = features.coupling(layout, x, config)
    roles = (role for other, role in layout.roles.items() if other != name)
    is_rate = np.array([role == LEARNING_RATE for role in roles], dtype=bool)
    shapes = features.scaled(layout, x, config, fidelity=False, roles=False)
    plain = [n for n in layout.searched if n not in layout.rates and n not in layout.roles]
    lines: list[Indices] = []
    # The best run that is on no line yet starts the next one.
    waiting = np.argsort(losses, kind="stable")
    while len(waiting):
        head = waiting[0]
        is_on = layout.same(x[[head]], x[waiting], plain)[0]
        # A rate cannot always follow the batch size, as when it is at a bound or has few options.
        rate_tolerance = SAME + np.abs(coupling[waiting] - coupling[head])
        tolerances = np.where(is_rate[:, None], rate_tolerance, SAME)
        is_on &= (np.abs(values[:, waiting] - values[:, [head]]) <= tolerances).all(axis=0)
        # The main rate's model allows for other shapes by itself.
        if name != layout.main:
            is_on &= np.linalg.norm(shapes[waiting] - shapes[head], axis=1) < config.alike
        if not lines or is_on.sum() > 1:
            lines.append(waiting[is_on])
        waiting = waiting[~is_on]
    return lines


def held_values(name: str, layout: Layout, x: Array, config: Config) -> Array:
    """Return the values of all roles but one, (roles, points)."""
    values = [features.role_values(layout, n, x, config) for n in layout.roles if n != name]
    return np.reshape(values, (len(values), len(x)))
