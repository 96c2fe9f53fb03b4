"""A role's best value at each fidelity, from the cheapest rung to the target."""

import numpy as np

from bfo_tune._trials import Candidate, Sweep, SweepRung
from bfo_tune.engine import budget, intervals
from bfo_tune.engine.strategies.context import Context


def role_to_draw(context: Context, name: str | None) -> str | None:
    """Return the role `name`, or by default the main rate or else the first role.

    Returns None without a length or size, such a role or a result.
    """
    layout = context.layout
    if not name:
        name = layout.main if layout.has_peak else next(iter(layout.roles), None)
    if not layout.fidelity_variables or name not in layout.roles or not context.history.ranked():
        return None
    return name


def of(context: Context, choice: Candidate, name: str) -> Sweep:
    """Return the sweep of a role, for the shapes and the other params of the search's choice."""
    fidelity_space = context.history.fidelity_space
    rungs = _rungs(context, choice, name)
    first = next((rung for rung in rungs if rung.has_valley), rungs[0])
    planned = [*budget.cheap_fidelities(context.history), fidelity_space.target]
    later = [fidelity for fidelity in planned if fidelity_space.cost(fidelity) > first.cost]
    path = [first.fidelity, *later]
    quantiles = [intervals.best_values(context, choice.params, name, each) for each in path]
    lows, peaks, highs = np.array(quantiles).T
    costs = np.array([fidelity_space.cost(fidelity) for fidelity in path])
    return Sweep(name, tuple(rungs), costs, peaks, lows, highs)


def _rungs(context: Context, choice: Candidate, name: str) -> list[SweepRung]:
    """The rungs that have a finished trial, the cheapest first."""
    fidelity_space = context.history.fidelity_space
    finished = context.history.only(context.observed.finished)
    fidelities = {
        fidelity_space.key(trial.params): fidelity_space.fidelity_of(trial.params)
        for trial in finished.trials
    }
    rungs = []
    for _, fidelity in sorted(fidelities.items()):
        low, best, high = intervals.best_values(context, choice.params, name, fidelity)
        trials = tuple(finished.at_fidelity(fidelity))
        has_valley = any(map(context.is_informative, trials))
        cost = fidelity_space.cost(fidelity)
        rungs.append(SweepRung(fidelity, cost, trials, best, (low, high), has_valley))
    return rungs
