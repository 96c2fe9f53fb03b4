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
from typing import TYPE_CHECKING, Any, Literal

from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import BASELINE, CONFIRM_CHOICE, GIVEN
from bfo_tune.curve import Curve
from bfo_tune.engine import budget, confirmation
from bfo_tune.engine.config import DEFAULT, Config
from bfo_tune.engine.stopping import hopeless
from bfo_tune.summary import Summary

if TYPE_CHECKING:
    from bfo_tune.engine.outcome import Outcome

__all__ = [
    "hopeless",
    "indistinguishable",
    "near_best",
    "propose",
    "recommend",
    "result",
    "status",
    "summary",
]

_LOGGER = logging.getLogger("bfo_tune")
_BLAS_LOCK = threading.RLock()


def status(
    history: History, config: Config = DEFAULT
) -> Literal["ready", "early", "blocked", "done"]:
    """Say whether a trial can be proposed.

    Returns:
        "ready" if one can. "early" if one can, but a host that is able to should wait, because the
        next run would be longer than pending ones or would freeze the choice. "blocked" if only
        confirming runs are left and all are under way. "done" if the budget is spent, counting
        pending trials. Cutting or cancelling one of those can free some of it again.
    """
    share = budget.next_share(history, config)
    pending = [trial for trial in history.trials if trial.state == "pending"]
    if share is not None:
        return "early" if any(history.share(trial) < share for trial in pending) else "ready"
    if _confirming(history, config) is not None:
        return "early" if pending and not confirmation.runs(history, CONFIRM_CHOICE) else "ready"
    return "blocked" if confirmation.running(history) else "done"


def propose(
    history: History, number: int, fixed: Mapping[str, Any] | None = None, config: Config = DEFAULT
) -> Trial:
    """Return trial `number`, as pending. Params in `fixed` are kept, and the rest suit them.

    Raises:
        ValueError: If the budget has no room for the trial.
    """
    fixed, share = dict(fixed or {}), budget.next_share(history, config)
    if share is None and not fixed and (side := _confirming(history, config)):
        with _outcome(history, config) as outcome:
            source = outcome.challenger if side == CONFIRM_CHOICE else outcome.baseline
        assert source is not None
        trial = Trial(number, dict(source.params), stage=side)
    else:
        trial = _search(history, number, fixed, share, config)
    _LOGGER.debug("Trial %d comes from the stage %r: %s", number, trial.stage, trial.params)
    return trial


def recommend(history: History, config: Config = DEFAULT) -> Trial:
    """Return the complete trial to train with. Raises ValueError if no trial has a result.

    If no full run has finished, it is a prediction instead: a pending trial with the id -1.
    """
    with _outcome(history, config) as outcome:
        return outcome.recommended


def summary(history: History, config: Config = DEFAULT) -> Summary:
    """Return the recommendation with its verdict. Raises ValueError if no trial has a result."""
    return result(history, config)[1]


def result(history: History, config: Config = DEFAULT) -> tuple[Trial, Summary]:
    """Return what `recommend` and `summary` do, from one fit of the model."""
    with _outcome(history, config) as outcome:
        return outcome.recommended, outcome.summary()


def near_best(history: History, name: str, centre: Trial | None = None) -> list[Curve]:
    """Return curves for the schedule `name` that the model rates about as good as `centre`.

    By default, that is the recommended trial.
    """
    from bfo_tune.engine import recommendation

    with _outcome(_as_auto(history), DEFAULT) as outcome:
        model, seed = outcome.context.estimate, history.settings.seed
        return recommendation.near_best(model, centre or outcome.recommended, name, seed)


def indistinguishable(history: History) -> list[Trial]:
    """Return the trials that differ from the recommended one by less than the fitted noise."""
    from bfo_tune.engine import recommendation

    # Diverged trials are left out, since the jump in the loss would be fitted as noise.
    with _outcome(_as_auto(history.only(history.ranked())), DEFAULT) as outcome:
        return recommendation.indistinguishable(outcome.context.estimate)


def _search(
    history: History, number: int, fixed: dict[str, Any], share: float | None, config: Config
) -> Trial:
    """Return a trial that the budget pays for: the baseline first, and then the method's."""
    from bfo_tune.engine import proposal

    stage, name = GIVEN, history.length_name
    if history.baseline_is_due and fixed.keys() <= {name}:
        stage, fixed = BASELINE, {**(history.baseline or {}), **fixed}
    if name is not None and history.length is not None:
        fixed.setdefault(name, round((share or 1.0) * history.length.high))
    if (cost := history.share(Trial(number, fixed))) > (left := budget.remaining(history)):
        raise ValueError(
            f"The budget of {history.settings.budget:g} full runs has {max(round(left, 3), 0):g} "
            f"left, and this trial would cost {cost:.3g}. Raise the budget to go on."
        )
    if fixed.keys() >= history.space.keys():
        return Trial(number, {name: fixed[name] for name in history.space}, stage=stage)
    with _one_thread():
        return proposal.propose(history, number, fixed, config)


def _confirming(history: History, config: Config) -> str | None:
    """The side whose confirming run is due, if there is a baseline to compare with."""
    side = confirmation.due(history)
    if side is None or history.baseline is not None:
        return side
    with _outcome(history, config) as outcome:
        return None if outcome.baseline is None else side


def _as_auto(history: History) -> History:
    return replace(history, settings=replace(history.settings, method="auto"))


@contextmanager
def _outcome(history: History, config: Config) -> Iterator[Outcome]:
    from bfo_tune.engine.outcome import Outcome

    with _one_thread():
        yield Outcome(history, config)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep BLAS on one thread: more only slow such small solves."""
    # The limit is process-wide, so threads that overlapped would restore each other's limit.
    with _BLAS_LOCK, _blas().limit(limits=1):
        yield


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
