"""How the search decides. Internal: use `Search` or an adapter.

Every function is pure: it depends on a `History` and its own arguments alone. That gives resuming,
several workers and a stateless Optuna sampler from one copy of the algorithm.

Notation, for the whole package:
    x   points, (points, width): each parameter owns some columns (see `encoding`)
    z   features of points, (points, features): what the kernel compares, in groups of columns
    y   targets, (points,): losses after warping; lower is better
    c   Bernstein coefficients in the user's units, (curves, order + 1)

`docs/method.md` explains the method, and `peak` defines the terms of the learning rate's model.

The modules that need SciPy load on first use, so that workers that only evaluate curves stay light.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bfo_tune._trials import Candidate, History, Result, Sweep, Trial, roles
from bfo_tune._trials.record import BASELINE, CONFIRM_BASELINE, CONFIRMING, GIVEN
from bfo_tune.curve import Curve
from bfo_tune.engine import budget
from bfo_tune.engine.config import DEFAULT, Config
from bfo_tune.engine.jobs import Done, Job, Run, Wait, admit, next_job
from bfo_tune.engine.stopping import hopeless
from bfo_tune.engine.threads import one_thread

if TYPE_CHECKING:
    from bfo_tune.engine.outcome import Outcome

_LOGGER = logging.getLogger("bfo_tune")


def check(history: History) -> None:
    """Refuse roles, a budget or confirming runs that do not suit the space, once that is known."""
    roles.check_against(history.space, history.settings.roles)
    budget.check(history)
    history.require_comparable()


def propose(
    history: History,
    number: int,
    run: Run,
    fixed: Mapping[str, Any] | None = None,
    config: Config = DEFAULT,
) -> Trial:
    """Return trial `number`, as pending, with params for a job from `next_job` or `admit`.

    Params in `fixed` are kept, and the rest suit them. The budget is not checked again.
    """
    from bfo_tune.engine import proposal

    fixed = {**(fixed or {}), **run.fidelity}
    if run.purpose in CONFIRMING:
        with _outcome(history, config) as outcome:
            if run.purpose == CONFIRM_BASELINE and outcome.baseline is not None:
                fixed = outcome.baseline.params
            else:
                fixed = outcome.challenger.params
    elif run.purpose == BASELINE:
        fixed = {**(history.baseline or {}), **fixed}
    if fixed.keys() >= history.space.keys():
        stage = run.purpose if run.purpose in (*CONFIRMING, BASELINE) else GIVEN
        trial = Trial(number, {name: fixed[name] for name in history.space}, stage=stage)
    else:
        with one_thread():
            trial = proposal.propose(history, number, fixed, config)
    _LOGGER.debug("Trial %d comes from the stage %r: %s", number, trial.stage, trial.params)
    return trial


def result(history: History, config: Config = DEFAULT) -> Result:
    """Return what the search found. Raises ValueError if no trial has a usable result."""
    if not history.space:  # Tune allows a space of constants, whose trials are all repeats.
        best = history.best()
        losses = [history.loss(trial) for trial in history.ranked()]
        mean = history.sign * sum(losses) / len(losses)
        return Result(history, best, None, value=mean, costs=history.split_cost())
    with _outcome(history, config) as outcome:
        return outcome.result()


def sweep(history: History, name: str | None = None) -> Sweep | None:
    """Return a role's best value at each fidelity, by default the main rate's or else the first's.

    Returns None without a length or size, such a role or a result.
    """
    with _outcome(history, DEFAULT) as outcome:
        return outcome.sweep(name)


def near_best(history: History, name: str, centre: Candidate | None = None) -> list[Curve]:
    """Return curves for the schedule `name` that the model rates about as good as `centre`.

    By default, that is the recommended trial.
    """
    from bfo_tune.engine import alternatives

    with _outcome(_as_auto(history), DEFAULT) as outcome:
        model = outcome.context.estimate
        centre = centre or outcome.result().recommended
        return alternatives.near_best(model, centre, name, history.settings.seed)


def indistinguishable(history: History) -> list[Trial]:
    """Return the trials that differ from the recommended one by less than the fitted noise."""
    from bfo_tune.engine import alternatives

    # Diverged trials are left out, since the jump in the loss would be fitted as noise.
    with _outcome(_as_auto(history.only(history.ranked())), DEFAULT) as outcome:
        return alternatives.indistinguishable(outcome.context.estimate)


def _as_auto(history: History) -> History:
    return replace(history, settings=replace(history.settings, method="auto"))


@contextmanager
def _outcome(history: History, config: Config) -> Iterator[Outcome]:
    from bfo_tune.engine.outcome import Outcome

    with one_thread():
        yield Outcome(history, config)
