"""Fit the prior of the peak's model to the recorded sweeps: python -m benchmarks.sweeps.prior

Each sweep of the peak gets the model's valley by least squares. The prior's form is the spread of
those valleys, and its drift is how their bottoms move between lengths and sizes. Every table counts
equally, however many sweeps it has.

The fit is saved, and so is one without each table, which the searches on that table use.
"""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from bfo_tune.engine.peak.prior import Normal, Prior

from .. import files
from ..training.tasks import TASKS
from . import replay
from .table import Table, Valley

# Each of Step Law's batch sizes is a table. The late learners have no valley at most lengths, so
# they have no say.
_STEP_LAW = {f"steplaw-{batch}": batch for batch in replay.BATCHES}
TABLES = (*(name for name, task in TASKS.items() if not task.grid), *_STEP_LAW)
SAVED = files.RECORDED / "priors.json"
# The median distance between two draws of Student's t with three degrees of freedom.
_MEDIAN_MISS = 1.22
# The median size of one draw with four degrees of freedom.
_MEDIAN_CHANGE = 0.74


class Sweep(NamedTuple):
    """The valley at one size and length. All but `floor`, its least loss, are logarithms."""

    size: float
    length: float
    bottom: float
    floor: float
    scale: float
    low_power: float
    high_power: float
    steepness: float
    depth: float
    noise: float


class Step(NamedTuple):
    """The move from one sweep to the next longer or larger one, for each factor of e in cost."""

    table: int
    distance: float
    exponent: float
    gain: float
    scale_exponent: float


def fit_valley(valley: Valley, plateau: float) -> np.ndarray | None:
    """Return the bottom, floor, log scale, log powers and log steepness. None without a valley."""
    rates = valley.x
    losses = np.exp(valley.y)
    best = int(np.argmin(losses))
    if best in (0, len(rates) - 1) or len(rates) < 5 or losses[best] > 0.9 * plateau:
        return None
    near = (losses[best - 1] + losses[best + 1]) / 2 - losses[best]

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        bottom, floor, scale, low_power, high_power, steepness = unknowns
        offsets = rates - bottom
        depth = max(plateau - floor, near)
        low = np.abs(offsets) ** np.exp(low_power)
        high = np.exp(steepness) * np.abs(offsets) ** np.exp(high_power)
        rise = -depth * np.expm1(-np.exp(scale) * np.where(offsets > 0, high, low) / depth)
        # A run may miss by a share of its rise. The last terms only keep a short sweep's fit sane.
        misses = (floor + rise - losses) / (0.15 * (near + losses - losses[best]))
        weak = [(low_power - 0.6) / 0.5, (high_power - 0.6) / 0.5, steepness / 2]
        return np.append(misses, [*weak, (bottom - rates[best]) / 0.5])

    start = [rates[best], losses[best], math.log(2 * near), 0.6, 0.6, 0.0]
    return least_squares(residuals, start, loss="soft_l1", x_scale=[1, near, 1, 1, 1, 1]).x


def sweeps(table: Table) -> list[Sweep]:
    found = []
    for (size, steps), valley in table.valleys.items():
        fit = fit_valley(valley, table.untrained)
        if fit is None:
            continue
        _, floor, log_scale, *_ = fit
        scale = math.exp(log_scale)
        depth = max((table.untrained - floor) / scale - 1, 0.1)
        noise = table.noise(size, steps) * floor / scale
        found.append(Sweep(math.log(size), math.log(steps), *fit, math.log(depth), math.log(noise)))
    return found


@cache
def _sweeps_of(name: str) -> list[Sweep]:
    if name in _STEP_LAW:
        return sweeps(replay.step_law_table(_STEP_LAW[name]))
    return sweeps(replay.recorded(name))


def _steps(names: Sequence[str], along: str, held: str) -> Iterator[Step]:
    """The steps between the sweeps that are neighbours `along` one field and share another."""
    for table, name in enumerate(names):
        for a, b in pairwise(sorted(_sweeps_of(name), key=attrgetter(held, along))):
            if getattr(a, held) == getattr(b, held):
                distance = getattr(b, along) - getattr(a, along)
                gain = max(a.floor - b.floor, 0.0) / math.exp(a.scale)
                changes = np.array([b.bottom - a.bottom, gain, b.scale - a.scale]) / distance
                yield Step(table, distance, *changes)


def _weights(tables: np.ndarray) -> np.ndarray:
    return 1 / np.bincount(tables)[tables]


def _normal(values: Iterable[float], weights: np.ndarray | None = None) -> Normal:
    values = np.array(list(values))
    mean = np.average(values, weights=weights)
    deviation = math.sqrt(np.average((values - mean) ** 2, weights=weights))
    return Normal(round(float(mean), 2), round(deviation, 2))


def _law(tables: np.ndarray, distances: np.ndarray, exponents: np.ndarray) -> tuple[Normal, list]:
    """The spread of the tables' own exponents, and how far each step misses its table's law."""
    own = {
        table: np.average(exponents[tables == table], weights=distances[tables == table])
        for table in np.unique(tables)
    }
    misses = (exponents - [own[table] for table in tables]) * distances
    return _normal(own.values()), list(misses[np.bincount(tables)[tables] > 2])


def _source(name: str) -> str:
    """The task of a table or a problem. All of Step Law's are left out together."""
    return "steplaw" if name.startswith("steplaw") else name


def _form(names: Sequence[str]) -> dict:
    """The spread of the valleys' forms."""
    rows = [(table, sweep) for table, name in enumerate(names) for sweep in _sweeps_of(name)]
    weights = _weights(np.array([table for table, _ in rows]))
    return {
        name: _normal((getattr(sweep, name) for _, sweep in rows), weights)
        for name in ("low_power", "high_power", "steepness", "depth", "noise")
    }


def _columns(steps: Iterable[Step]) -> Step:
    """The steps as one whose fields are arrays."""
    return Step(*map(np.array, zip(*steps, strict=True)))


def _scale_exponent(steps: Step) -> Normal:
    """How the valley's scale changes with the length."""
    usual = _normal(steps.scale_exponent, _weights(steps.table)).mean
    changes = np.abs(steps.scale_exponent - usual) * np.sqrt(steps.distance)
    return Normal(usual, round(float(np.median(changes) / _MEDIAN_CHANGE), 2))


def _stall(steps: Step) -> tuple[float, np.ndarray]:
    """What a full stall adds to the exponent, and how far each step has stalled, from 0 to 1."""
    weights = _weights(steps.table)

    def degrees(log_gain: float) -> np.ndarray:
        # A step stalls by degrees, as its gain nears 0.
        return np.exp(-steps.gain / math.exp(log_gain))

    def misses(unknowns: np.ndarray) -> np.ndarray:
        usual, stalled, log_gain = unknowns
        expected = usual + stalled * degrees(log_gain)
        return np.sqrt(weights * steps.distance) * (steps.exponent - expected)

    _, stalled, log_gain = least_squares(misses, [0.0, -1.0, -1.0]).x
    return stalled, degrees(log_gain)


def fitted(without: str = "") -> dict:
    """Return the fields of `Prior` that the sweeps determine, with one source left out."""
    names = [name for name in TABLES if _source(name) != without]
    longer = _columns(_steps(names, along="length", held="size"))
    larger = _columns(_steps(names, along="size", held="length"))

    stalled, degrees = _stall(longer)
    unstalled = longer.exponent - stalled * degrees
    length_exponent, length_misses = _law(longer.table, longer.distance, unstalled)
    size_exponent, size_misses = _law(larger.table, larger.distance, larger.exponent)
    # A miss is the difference of two scatters. The median suits their heavy tails.
    scatter = float(np.median(np.abs(length_misses + size_misses))) / _MEDIAN_MISS
    return _form(names) | {
        "scale_exponent": _scale_exponent(longer),
        "stall_exponent": round(float(stalled), 2),
        "length_exponent": length_exponent,
        "size_exponent": size_exponent,
        "scatter": round(scatter, 2),
    }


def saved(problem: str = "") -> Prior:
    """Return the prior that was fitted without a problem's table, or else the one on all tables."""
    fits = json.loads(SAVED.read_text())
    fields = fits.get(_source(problem), fits[""])
    return Prior(**{name: Normal(*x) if isinstance(x, list) else x for name, x in fields.items()})


def main() -> None:
    fits = {source: fitted(source) for source in ("", *map(_source, TABLES))}
    lines = (f"{json.dumps(source)}: {json.dumps(fit)}" for source, fit in fits.items())
    SAVED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for field, value in fits[""].items():
        print(f"{field} = {value}")


if __name__ == "__main__":
    main()
