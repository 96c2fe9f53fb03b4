"""The stage of `auto` that searches the roles together, by changing one of them at a time.

Each run repeats the best one of its fidelity with one value changed. So the runs lie on lines, and
each role's model reads its own lines free of the others' effects.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine import budget, lines
from bfo_tune.engine.encoding.features import role_values
from bfo_tune.engine.peak import acquisition
from bfo_tune.engine.peak.outlook import Outlook
from bfo_tune.engine.strategies import carrying, incumbent, rate, scaling
from bfo_tune.engine.strategies.context import Context

STAGE = "role search"
# This many of the cheapest rung's runs are kept for each role beside the main rate.
_FEWEST_RUNS = 2
# A role's least expected regret is looked for among this many values of its range.
_CANDIDATES = 64


def propose(context: Context) -> Array | None:
    """Return a run that tests a role, or None if the trial should vary something else."""
    names = carrying.free(context)
    if not names:
        return None
    if not context.has_cheaper and not _may_begin(context, names):
        return None
    if context.chooses_rate:
        names = [str(context.layout.main), *names]
    if not context.at_fidelity:
        return _first_run(context, names)
    x = _best_run(context)
    is_last = context.is_target and context.chooses_rate and _runs_left(context) <= 1
    if is_last:
        together = _all_at_once(context, x)
        if together is not None:
            return together
    for name in _by_need(context, x, names):
        changed = _changed(context, x, name, has_partner=False)[0]
        if not context.layout.same(changed, context.tried).any():
            return np.asarray(changed[0])
    return None


def _may_begin(context: Context, names: list[str]) -> bool:
    """Whether the cheapest rung that shows anything has come to these roles.

    The main rate goes first, since nothing shows without it. Further parameters are next, since
    they may matter far more, and the Gaussian process varies the roles together with them.
    """
    if not any(map(context.is_informative, context.at_fidelity)):
        return False
    if context.has_learnt and _runs_left(context) <= _FEWEST_RUNS * len(names):
        return True
    rate_is_due = context.chooses_rate and rate.is_due(context)
    return not context.layout.others and not rate_is_due


def _first_run(context: Context, names: list[str]) -> Array:
    """The first run of a dearer rung. If others follow, it lies on one flank of every valley."""
    x = incumbent.predicted(context)[None]
    if not context.is_target and _runs_left(context) > len(names):
        for name in names:
            x = _changed(context, x, name, has_partner=True)[0]
    return np.asarray(x[0])


def _all_at_once(context: Context, x: Array) -> Array | None:
    """The new prediction of every role, if it is clearly better than the best full run `x`.

    No run follows the last one, so it need not show which of its changes helped.
    """
    predicted = incumbent.predicted(context, x)
    is_new = not context.layout.same(predicted[None], context.tried).any()
    gain, _ = incumbent.compare(context, predicted[None], x)
    return predicted if is_new and gain > context.config.least_gain else None


def _best_run(context: Context) -> Array:
    """The rung's best run, or else the first that is running, or else a new prediction."""
    own = [trial for trial in context.at_fidelity if context.is_informative(trial)]
    runs = context.history.only(own).ranked()
    runs = runs or [trial for trial in context.at_fidelity if trial.state == "pending"]
    if not runs:
        return incumbent.predicted(context)[None]
    return context.layout.feasible(context.layout.encode(runs[:1]))


def _by_need(context: Context, x: Array, names: list[str]) -> list[str]:
    """The roles that a run may test, with the one that needs it most first."""
    config = context.config
    counts = {name: _count_values(context, name) for name in names}
    least, enough = config.dearer_role_values if context.has_cheaper else config.role_values
    stakes = {name: _stake(context, x, name) / counts[name] for name in names}
    if context.layout.others and not context.has_cheaper:
        # The values that were tried so far differ in more than this role, so they do not count.
        ended = [trial for trial in context.at_fidelity if trial.stage == STAGE]
        carried = carrying.free(context)
        return [carried[len(ended) // _FEWEST_RUNS % len(carried)]]
    if not _only_roles(context):
        names = [name for name in names if counts[name] < enough]
    due = [name for name in names if counts[name] < least]
    # The best rate depends on the other roles, so a cheaper rung settles them first.
    last = None if context.is_target else context.layout.main
    due.sort(key=lambda name: (name == last, -stakes[name]))
    rest = sorted((name for name in names if name not in due), key=lambda name: -stakes[name])
    return due + rest


def _stake(context: Context, x: Array, name: str) -> float:
    """What a run that tests this role may gain, as a loss."""
    if context.is_target:
        return context.scale(name) * _changed(context, x, name, has_partner=False)[1]
    outlook = _outlook(context, x, name)
    low, high = _bounds(context, x, name)
    regrets = outlook.expected_regret(np.linspace(low, high, _CANDIDATES))
    # If the bottom lies beyond the range, no run can recover what that loses.
    reachable = np.clip(outlook.rates, low, high)
    unavoidable = outlook.regret_of_choosing(reachable)
    return context.scale(name) * max(float(regrets.min()) - unavoidable, 0.0)


def _changed(context: Context, x: Array, name: str, *, has_partner: bool) -> tuple[Array, float]:
    """The point `x` with the next value for one role, and what its model expects that to gain."""
    config = context.config
    is_main = name == context.layout.main
    outlook = _outlook(context, x, name)
    bounds = _bounds(context, x, name)
    if context.is_target:
        wanted = acquisition.at_the_best(outlook)
    else:
        flank = config.flank if is_main else config.role_flank
        wanted = acquisition.on_the_flanks(outlook, bounds, flank, tempering=1.0)
    tried = rate.tried(context) if is_main else _tried(context, name)
    options = carrying.options(context, x, name, bounds)
    value, gain = acquisition.next_rate(wanted, options, tried, has_partner=has_partner)
    if is_main:
        return scaling.at_rate(context, x, value)[None], gain
    return incumbent.with_role(context, x, name, value), gain


def _outlook(context: Context, x: Array, name: str) -> Outlook:
    is_main = name == context.layout.main
    return scaling.outlook(context, x) if is_main else carrying.outlook(context, x, name)


def _bounds(context: Context, x: Array, name: str) -> tuple[float, float]:
    is_main = name == context.layout.main
    return scaling.rate_range(context, x) if is_main else carrying.bounds(context, x, name)


def _tried(context: Context, name: str) -> Array:
    """A role's values in the rung's runs. A failure counts too, so that it is not repeated."""
    rung = context.history.at_fidelity(context.layout.fixed)
    trials = [trial for trial in rung if trial.state != "cancelled"]
    x = context.layout.encode(trials[-rate.MOST_TRIED :])
    return role_values(context.layout, name, x, context.config)


def _count_values(context: Context, name: str) -> int:
    """How many clearly different values of a role the rung has tried."""
    return 1 + int(np.sum(np.diff(np.sort(_tried(context, name))) > lines.SAME))


def _only_roles(context: Context) -> bool:
    """Whether there is nothing else to search: no further parameter, and no shape."""
    layout = context.layout
    return not layout.others and all(incumbent.has_one_shape(context, n) for n in layout.rates)


def _runs_left(context: Context) -> float:
    history = context.history
    fixed = context.layout.fixed
    return budget.runs_left(history, fixed, context.blind_fidelities, context.config)
