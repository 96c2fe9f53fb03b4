"""Order growth (Algorithm 1), replayed from the trials so that it needs no state."""

from collections.abc import Iterator

import numpy as np

from bfo_tune._curves.bernstein import Array, at_order, least_order
from bfo_tune._trials import History, Trial
from bfo_tune.curve import Curve
from bfo_tune.engine.config import DEFAULT, Config
from bfo_tune.engine.encoding.axes import by_order
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Schedule

# A curve's distance from its bounds is measured at these times.
_TIMES = np.linspace(0.0, 1.0, 41)


def current_orders(history: History, config: Config) -> dict[str, int]:
    """The order at which each schedule is searched now."""
    orders = {}
    for name, schedule in history.space.items():
        if not isinstance(schedule, Schedule):
            continue
        grown = [order for _, order in growth(history, name, config)]
        order = max(grown, default=schedule.order)
        if order < schedule.max_order:
            # Enqueued curves and earlier results may need more. Every one is kept exactly.
            curves = [t.params[name] for t in history.trials if t.state != "cancelled"]
            needed = [least_order(c, order) for _, c in by_order(curves)]
            order = max(needed, default=order)
        orders[name] = min(order, schedule.max_order)
    return orders


def growth(history: History, name: str, config: Config = DEFAULT) -> Iterator[tuple[Trial, int]]:
    """Yield each finished trial after which the schedule's order rose, with the new order."""
    schedule = history.space[name]
    assert isinstance(schedule, Schedule)
    order = schedule.order
    best = None

    def rank(trial: Trial) -> tuple[float, float]:
        return -history.fidelity_space.cost(trial.params), history.loss(trial)

    finished = (t for t in history.trials if t.state in ("complete", "diverged", "stopped"))
    for count, trial in enumerate(finished, start=1):
        if order == schedule.max_order or SHAPES[schedule.shape].fixed:
            return
        if trial.state == "complete" and (best is None or rank(trial) < rank(best)):
            best = trial
        too_low = False
        if best is not None:
            c = at_order(np.array(best.params[name].coefficients), order)
            too_low = _too_low(schedule, c, history.settings.method, config.order_slope)
        if too_low or count % config.order_interval == 0:
            order += 1
            yield trial, order


def _too_low(schedule: Schedule, c: Array, method: str, slope: float) -> bool:
    """Whether the best curve's coefficients show that a higher order would allow a better one."""
    top = c.max() if method == "auto" and schedule.log else schedule.high
    span = top - schedule.low
    if span > 0 and np.abs(np.diff(c)).max() > slope * span:
        return True
    if method != "auto" or schedule.log:
        return False
    # A coefficient is at a bound that the curve stays well clear of. A higher order frees it.
    values = Curve(c)(_TIMES)
    margin = (1 - slope) * span
    at_top = c.max() > schedule.high - margin and values.max() < schedule.high - 2 * margin
    at_bottom = c.min() < schedule.low + margin and values.min() > schedule.low + 2 * margin
    return bool(at_top or at_bottom)
