"""How the search decides. Internal: use `Search` or an adapter.

Every function is pure: it depends on a `History` and its own arguments alone. That gives resuming,
several workers and a stateless Optuna sampler from one copy of the algorithm.

Notation, for the whole package:
    x   points, (points, width): each parameter owns some columns (see `encoding`)
    z   features of points, (points, features): what the kernel compares, in groups of columns
    y   targets, (points,): losses after warping; lower is better
    c   Bernstein coefficients in the user's units, (curves, order + 1)

The modules that need SciPy load on first use, so that workers that only evaluate curves stay light.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from bfo_tune._trials import History, Trial
from bfo_tune.curve import Curve
from bfo_tune.engine.config import DEFAULT, Config
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.encoding.order import current_orders
from bfo_tune.engine.stopping import hopeless

if TYPE_CHECKING:
    from bfo_tune.engine.strategies.context import Context

__all__ = ["hopeless", "indistinguishable", "near_best", "propose", "recommend"]

_LOGGER = logging.getLogger("bfo_tune")
_BLAS_LOCK = threading.RLock()


def propose(
    history: History, number: int, fixed: Mapping[str, Any] | None = None, config: Config = DEFAULT
) -> Trial:
    """Return trial `number`, as pending. Params in `fixed` are kept, and the rest suit them."""
    from bfo_tune.engine.acquisition import fresh

    fixed = dict(fixed or {})
    stage, params = "given", {name: fixed[name] for name in history.space if name in fixed}
    if len(params) < len(history.space):
        with _method(history.settings.method) as method:
            context = _context(method, history, number, fixed, config)
            points = ((name, run(context)) for name, run in method.STAGES)
            stage, x = next((name, x) for name, x in points if x is not None)
            params = context.layout.decode(fresh(x, context.tried, context.layout, context.rng))
    _LOGGER.debug("Trial %d comes from the stage %r: %s", number, stage, params)
    return Trial(number, params, stage=stage)


def recommend(history: History, config: Config = DEFAULT) -> Trial:
    """Return the complete trial that the model ranks best. Raises ValueError if there is none."""
    from bfo_tune.engine import recommendation

    history.best()
    with _method(history.settings.method) as method:
        return recommendation.recommend(history, _context(method, history, 0, {}, config).surrogate)


def near_best(history: History, name: str) -> list[Curve]:
    """Return curves for the schedule `name` that the model rates about as good as the best."""
    from bfo_tune.engine import recommendation

    with _method("auto") as method:
        model = _context(method, history, 0, {}, DEFAULT).surrogate
        return recommendation.near_best(history, model, name)


def indistinguishable(history: History) -> list[Trial]:
    """Return the trials that differ from the recommended one by less than the fitted noise."""
    from bfo_tune.engine import recommendation

    # Diverged trials are left out, since the jump in the loss would be fitted as noise.
    usable = replace(history, trials=tuple(sorted(history.ranked(), key=lambda trial: trial.id)))
    with _method("auto") as method:
        return recommendation.indistinguishable(_context(method, usable, 0, {}, DEFAULT).surrogate)


def _context(
    method: ModuleType, history: History, number: int, fixed: Mapping[str, Any], config: Config
) -> Context:
    from bfo_tune.engine.strategies.context import Context

    layout = Layout(method.modelled(history.space), current_orders(history, config), fixed)
    rng = np.random.default_rng([history.settings.seed, number])
    return Context(history, number, layout, method.formulate, config, rng)


@contextmanager
def _method(name: str) -> Iterator[ModuleType]:
    """Load a method, and keep BLAS on one thread meanwhile: more only slow such small solves."""
    module = import_module(f"{__name__}.strategies.{name}")
    # The limit is process-wide, so threads that overlapped would restore each other's limit.
    with _BLAS_LOCK, _blas().limit(limits=1):
        yield module


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
