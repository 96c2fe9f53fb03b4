"""The incumbent: the params that the search takes to a fidelity, with each role at its best there.

A *point* here is an array with one row, unless a function returns a stage's proposal.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, Prediction
from bfo_tune._trials.roles import BATCH_SIZE, LEARNING_RATE
from bfo_tune.engine import budget
from bfo_tune.engine.encoding.features import role_values, scaled
from bfo_tune.engine.peak import acquisition
from bfo_tune.engine.peak.outlook import evenly
from bfo_tune.engine.strategies import carrying, initial_design, scaling
from bfo_tune.engine.strategies.context import Context
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Schedule


def only_rate(context: Context) -> bool:
    """Whether the rate is all that is searched, as with a fixed shape and no other parameter."""
    return len(context.layout.searched) == 1 and has_one_shape(context, str(context.layout.main))


def has_one_shape(context: Context, name: str) -> bool:
    """Whether nothing about one of the rates is searched but its largest coefficient.

    Short runs favour a late decay. If there are no others, the shape stays the usual one.
    """
    history = context.history
    schedule = context.layout.rates[name].variable
    if not isinstance(schedule, Schedule):
        return True
    least, most = schedule._shares()
    if least != most:  # The warm-up or the hold is searched.
        return False
    all_short = bool(context.layout.fidelity_variables) and not budget.has_full_run(history)
    has_size = history.fidelity_space.size_name is not None
    return SHAPES[schedule.shape].fixed or (all_short and not has_size)


def point(context: Context) -> Array:
    """Return the params whose rate is searched, as one point at the context's fidelity."""
    layout = context.layout
    if context.has_cheaper:
        return layout.feasible(leader(context))
    given = baseline(context)
    key = context.history.fidelity_space.key(layout.fixed)
    # After a blind rung, the user's own params are the likeliest to learn something.
    if given is not None and any(fidelity < key for fidelity in context.blind_fidelities):
        return layout.feasible(given)
    return _first_point(context, given)


def _first_point(context: Context, given: Array | None) -> Array:
    """The usual curve, with other params for a rung that has nothing cheaper to go by.

    `given` is the user's baseline, if there is one.
    """
    layout = context.layout
    observed = context.observed
    complete = context.history.only(context.at_fidelity).ranked()
    fractions = initial_design.fractions(context)
    width = context.config.start_width
    if not complete and (observed.finished or observed.failed):
        # While no run has a result, the other params may be the cause, so they vary in full.
        return _usual_curve(context, fractions, width=1.0)
    if not _has_runs_to_spare(context) and not observed.failed:
        return _usual_curve(context, fractions, width)
    # The other params are held, so that a failure, or a rung without a valley, is down to the rate.
    middle = _usual_curve(context, np.full_like(fractions, 0.5), width)
    own = [trial for trial in complete if trial.stage != ADDED]
    if own:
        held = layout.encode([min(own, key=lambda trial: trial.id)])
    elif complete:
        held = layout.encode(complete[:1])
    else:
        held = middle if given is None else given
    return layout.feasible(layout.with_others(middle, held))


def _usual_curve(context: Context, fractions: Array, width: float) -> Array:
    """The usual curve in the middle of its range, with the other params at `fractions`."""
    x = initial_design.point(context, 0.5, fractions, width=width, bend=0.0)
    return x[None]


def _has_runs_to_spare(context: Context) -> bool:
    """Whether as many runs again are left for the other params, once the rate has been searched."""
    if context.layout.carried:  # Roles are searched one at a time.
        return True
    if context.is_target:
        return False
    config = context.config
    left = budget.runs_left(context.history, context.layout.fixed, context.blind_fidelities, config)
    return len(context.at_fidelity) + left >= 2 * config.rate_trials


def leader(context: Context, *, own_fidelity: bool = True) -> Array:
    """The best-rated trial of this fidelity, or of the dearest cheaper one that is not blind."""
    history = context.history
    layout = context.layout
    own = [t for t in context.at_fidelity if own_fidelity and context.is_informative(t)]
    trials = (
        history.only(own).ranked() or history.only(context.cheaper).ranked() or history.ranked()
    )
    if context.chooses_rate and only_rate(context):
        return layout.encode(trials[:1])
    ids = {trial.id for trial in trials}
    model = context.estimate
    ranking = model.ranking()
    # The model of a long search does not hold every trial, so it may have none of these.
    rows = [row for row in ranking if model.trials[row].id in ids] or ranking
    return np.asarray(model.x[rows[:1]])


def baseline(context: Context) -> Array | None:
    """The user's baseline as one point, with the context's fixed values."""
    history = context.history
    if history.baseline is None:
        return None
    x = context.layout.encode([Prediction(history.fidelity_space.at_target(history.baseline))])
    return context.layout.hold(x)


def baseline_near(context: Context, x: Array, rate: float) -> Array | None:
    """The baseline, if it is untried at this fidelity and all but equal to `x` at this rate."""
    given = baseline(context)
    if given is None or not is_alike(context, x, given) or scaling.is_too_high(context, given):
        return None
    if abs(rate - scaling.own_rates(context, given)[0]) > context.config.baseline_reach:
        return None
    if context.layout.same(given, context.tried).any():
        return None
    return np.asarray(given[0])


def is_alike(context: Context, a: Array, b: Array, *, roles: bool = True) -> bool:
    """Whether two points differ in nothing but their rate and fidelity, and perhaps their roles."""
    others = scaled(context.layout, np.vstack([a, b]), context.config, fidelity=False, roles=roles)
    return bool(np.linalg.norm(others[0] - others[1]) < context.config.alike)


def predicted(context: Context, x: Array | None = None) -> Array:
    """Return `x`, by default the incumbent, at this fidelity with each role at its best."""
    layout = context.layout
    is_here = x is not None and _is_at_fidelity(context, x)
    if context.chooses_rate:
        x = point(context) if x is None else layout.feasible(x)
    else:
        x = context.estimate.aligned.carried(leader(context) if x is None else x)
    for name in carrying.free(context):
        if is_here and not carrying.has_been_compared(context, name):
            continue  # The prior alone is no reason to leave a value that has run here.
        options = carrying.options(context, x, name, carrying.bounds(context, x, name))
        best = acquisition.best_rate(carrying.outlook(context, x, name), options)
        x = carrying.at_values(context, x, name, np.array([best]))
    if not context.chooses_rate:
        return np.asarray(x[0])
    options = carrying.options(context, x, str(layout.main), scaling.rate_range(context, x))
    rate = acquisition.best_rate(scaling.outlook(context, x), options)
    return scaling.at_rate(context, x, rate)


def _is_at_fidelity(context: Context, x: Array) -> bool:
    layout = context.layout
    return bool(layout.same(x, layout.feasible(x), list(layout.fidelity_variables)).all())


def with_role(context: Context, x: Array, name: str, value: float) -> Array:
    """The point `x` with another value of a carried role. Its rates follow its batch size."""
    layout = context.layout
    config = context.config
    changed = carrying.at_values(context, x, name, np.array([value]))
    if layout.roles[name] != BATCH_SIZE:
        return changed
    for other in carrying.free(context):
        if layout.roles[other] == LEARNING_RATE:
            own = role_values(layout, other, x, config)
            changed = carrying.at_values(context, changed, other, own)
    if not context.chooses_rate:
        return changed
    rate = float(scaling.own_rates(context, x)[0])
    return scaling.at_rate(context, changed, rate)[None]


def compare(context: Context, x: Array, other: Array) -> tuple[float, float]:
    """What the roles of `x` are expected to gain on another point's, and how likely a gain is.

    The gain is in the main rate's scales.
    """
    layout = context.layout
    both = np.vstack([x, other])
    main = scaling.outlook(context, x)
    gains = main.gains(*scaling.own_rates(context, both))
    weights = main.cases
    unit = context.scale(str(layout.main)) or 1.0
    for name in layout.carried:
        own = carrying.outlook(context, x, name)
        more = own.gains(*role_values(layout, name, both, context.config))
        more = more * context.scale(name) / unit
        # The roles' errors are independent, so every pair of their quantiles is as likely.
        gains = np.add.outer(evenly(gains, weights), evenly(more, own.cases)).ravel()
        weights = np.full(len(gains), 1 / len(gains))
    return float(gains @ weights), float((gains > 0) @ weights)
