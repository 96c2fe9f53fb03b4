"""The params to carry to a fidelity, and their rate schedules scaled to a rate there."""

import math

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, Prediction
from bfo_tune._trials.roles import BATCH_SIZE, LEARNING_RATE
from bfo_tune.engine import budget
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.encoding.features import coupling, main_peaks, main_rates, role_values, scaled
from bfo_tune.engine.peak import acquisition
from bfo_tune.engine.peak.outlook import Outlook, evenly
from bfo_tune.engine.strategies import carrying, initial_design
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
    history, schedule = context.history, context.layout.rates[name].variable
    if not isinstance(schedule, Schedule):
        return True
    least, most = schedule._shares()
    all_short = bool(context.layout.fidelity_variables) and not budget.has_full_run(history)
    is_held = SHAPES[schedule.shape].fixed or (
        all_short and history.fidelity_space.size_name is None
    )
    return is_held and least == most


def point(context: Context) -> Array:
    """Return the params whose rate is searched, as one point at the context's fidelity."""
    layout = context.layout
    if context.has_cheaper:
        return layout.feasible(leader(context))
    mine, key = baseline(context), context.history.fidelity_space.key(layout.fixed)
    if mine is not None and any(fidelity < key for fidelity in context.blind_fidelities):
        return layout.feasible(mine)
    return _first_point(context, mine)


def _first_point(context: Context, mine: Array | None) -> Array:
    """The usual curve, with other params for a rung that has nothing cheaper to go by."""
    layout, observed, width = context.layout, context.observed, context.config.start_width
    complete = context.history.only(context.at_fidelity).ranked()
    fractions = initial_design.fractions(context)
    if not complete and (observed.finished or observed.crashed):
        # While no run has a result, the other params may be the cause.
        return initial_design.point(context, 0.5, fractions, 1.0, 0.0)[None]
    if not _has_runs_to_spare(context) and not observed.crashed:
        return initial_design.point(context, 0.5, fractions, width, 0.0)[None]
    # The other params are held, so that a crash, or a rung without a valley, is down to the rate.
    middle = initial_design.point(context, 0.5, np.full_like(fractions, 0.5), width, 0.0)[None]
    own = [trial for trial in complete if trial.stage != ADDED]
    if complete:
        held = layout.encode([min(own, key=lambda trial: trial.id) if own else complete[0]])
    else:
        held = middle if mine is None else mine
    return layout.feasible(layout.with_others(middle, held))


def _has_runs_to_spare(context: Context) -> bool:
    """Whether as many runs again are left for the other params, once the rate has been searched."""
    if context.is_target or context.layout.carried:  # Roles are searched one at a time.
        return bool(context.layout.carried)
    config = context.config
    left = budget.runs_left(context.history, context.layout.fixed, context.blind_fidelities, config)
    return len(context.at_fidelity) + left >= 2 * config.rate_trials


def leader(context: Context, *, own_fidelity: bool = True) -> Array:
    """The best-rated trial of this fidelity, or of the dearest cheaper one that is not blind."""
    history, layout = context.history, context.layout
    own = [t for t in context.at_fidelity if own_fidelity and context.is_informative(t)]
    trials = history.only(own).ranked() or history.only(context.cheaper).ranked()
    trials = trials or history.ranked()
    if context.chooses_rate and only_rate(context):
        return layout.encode(trials[:1])
    ids, model = {trial.id for trial in trials}, context.estimate
    ranking = model.ranking()
    return np.asarray(model.x[([i for i in ranking if model.trials[i].id in ids] or ranking)[:1]])


def baseline(context: Context) -> Array | None:
    """The user's baseline as one point, with the context's fixed values."""
    history = context.history
    if history.baseline is None:
        return None
    x = context.layout.encode([Prediction(history.fidelity_space.at_target(history.baseline))])
    return context.layout.hold(x)


def baseline_near(context: Context, x: Array, rate: float) -> Array | None:
    """The baseline, if it is untried at this fidelity and all but equal to `x` at this rate."""
    layout, mine = context.layout, baseline(context)
    if mine is None or not is_alike(context, x, mine) or is_too_high(context, mine):
        return None
    if abs(rate - own_rates(context, mine)[0]) > context.config.baseline_reach:
        return None
    return None if layout.same(mine, context.tried).any() else np.asarray(mine[0])


def is_alike(context: Context, a: Array, b: Array, *, roles: bool = True) -> bool:
    """Whether two points differ in nothing but their rate and fidelity, and perhaps their roles."""
    others = scaled(context.layout, np.vstack([a, b]), context.config, fidelity=False, roles=roles)
    return bool(np.linalg.norm(others[0] - others[1]) < context.config.alike)


def predicted(context: Context, x: Array | None = None) -> Array:
    """Return `x`, by default the incumbent, at this fidelity with each role at its best."""
    layout = context.layout
    is_here = (
        x is not None and layout.same(x, layout.feasible(x), list(layout.fidelity_variables)).all()
    )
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
    options = carrying.options(context, x, str(layout.main), rate_range(context, x))
    return at_rate(context, x, acquisition.best_rate(outlook(context, x), options))


def with_role(context: Context, x: Array, name: str, value: float) -> Array:
    """The point `x` with another value of a carried role. Its rates follow its batch size."""
    layout, config = context.layout, context.config
    changed = carrying.at_values(context, x, name, np.array([value]))
    if layout.roles[name] != BATCH_SIZE:
        return changed
    for other in carrying.free(context):
        if layout.roles[other] == LEARNING_RATE:
            own = role_values(layout, other, x, config)
            changed = carrying.at_values(context, changed, other, own)
    if not context.chooses_rate:
        return changed
    return at_rate(context, changed, float(own_rates(context, x)[0]))[None]


def own_rates(context: Context, x: Array) -> Array:
    """The rates of points, as they would be with the reference's options and the usual batch."""
    return np.asarray(main_rates(context.layout, x) - slide(context, x))


def outlook(context: Context, x: Array) -> Outlook:
    """The posterior of the best rate for the shape of `x`, at its fidelity."""
    layout = context.layout
    length, size = layout.log_fidelities(x)[0].tolist()
    lift = float(main_peaks(layout, x)[0] - main_rates(layout, x)[0])
    return context.peak.posterior.outlook((length, size), lift)


def compare(context: Context, x: Array, other: Array) -> tuple[float, float]:
    """What the roles of `x` are expected to gain on another point's, and how likely a gain is.

    The gain is in the main rate's scales.
    """
    layout, both = context.layout, np.vstack([x, other])
    main = outlook(context, x)
    gains, weights = main.gains(*own_rates(context, both)), main.cases
    unit = context.scale(str(layout.main)) or 1.0
    for name in layout.carried:
        own = carrying.outlook(context, x, name)
        more = own.gains(*role_values(layout, name, both, context.config))
        more = more * context.scale(name) / unit
        # The roles' errors are independent, so every pair of their quantiles is as likely.
        gains = np.add.outer(evenly(gains, weights), evenly(more, own.cases)).ravel()
        weights = np.full(len(gains), 1 / len(gains))
    return float(gains @ weights), float((gains > 0) @ weights)


def rate_range(context: Context, x: Array) -> tuple[float, float]:
    """The lowest and the highest rate to which `x` can be scaled."""
    layout, setting = context.layout, context.peak.posterior.setting
    highest = max(min(setting.high, _below_blow_ups(context)), setting.low)
    base, peak = _base(context, x), np.exp(main_peaks(layout, x))
    factors = np.maximum(np.exp([setting.low, highest]) - base, 0.0) / (peak - base)
    ends = np.vstack([_stretched(context, x, factor) for factor in factors])
    low, high = main_rates(layout, ends) - slide(context, x)
    return float(low), float(high)


def is_too_high(context: Context, x: Array) -> bool:
    """Whether the peak of `x` is near or above one that blew up at this fidelity."""
    return bool(main_peaks(context.layout, x)[0] > _below_blow_ups(context))


def _below_blow_ups(context: Context) -> float:
    """A log peak below those that blew up at this fidelity, with nothing sound above them.

    The model may put such a run down to an accident, but a dear run is not risked on that. Some
    hosts show divergence as a crash, so until the fidelity has a result, crashes count too.
    """
    layout, blown_up = context.layout, context.peak.blown_up
    own = [trial for trial in context.history.at_fidelity(layout.fixed) if trial.stage != ADDED]
    sound = [t for t in own if t.state == "complete" and t.id not in blown_up]
    lost = [t for t in own if t.id in blown_up or (t.state == "failed" and not sound)]
    if not lost or not context.has_cheaper:
        return math.inf
    survived = main_peaks(layout, layout.encode(sound)).max(initial=-np.inf)
    failed = main_peaks(layout, layout.encode(lost))
    lowest = failed[failed > survived].min(initial=np.inf)
    halfway = (lowest + survived) / 2 if sound else -math.inf
    return float(max(lowest - context.config.retreat, halfway))


def slide(context: Context, x: Array) -> Array:
    """How much higher the best rate is for the options and the batch size of `x`."""
    of_batch = coupling(context.layout, x, context.config)
    has_options = any(isinstance(axis, ChoiceAxis) for axis in context.layout.searched.values())
    if not has_options or not context.has_cheaper:
        return of_batch
    aligned = context.estimate.aligned
    return of_batch + aligned.slide(x) - aligned.slide(context.peak.reference)


def at_rate(context: Context, x: Array, rate: float) -> Array:
    """The point `x` with its rate schedules scaled to a rate, as far as the range allows."""
    layout = context.layout
    wanted = np.clip(rate, *rate_range(context, x)) + slide(context, x)
    # A curve's mean is linear in the stretch.
    flat, own = np.exp(main_rates(layout, np.vstack([_stretched(context, x, 0.0), x])))
    stretched = _stretched(context, x, float((np.exp(wanted[0]) - flat) / (own - flat)))
    # Any further rate schedules move by the same factor.
    result = layout.rescaled(x, np.exp(wanted) / own)
    columns = layout.columns[str(layout.main)]
    result[:, columns] = stretched[:, columns]
    return np.asarray(layout.feasible(result)[0])


def _stretched(context: Context, x: Array, factor: float) -> Array:
    """The point `x` with its main curve stretched, so that one that ends at `low` still does."""
    layout, base, x = context.layout, _base(context, x), x.copy()
    c = layout.rates[str(layout.main)].coefficients(x[:, layout.columns[str(layout.main)]])
    c[:] = base + factor * (c - base)
    return x


def _base(context: Context, x: Array) -> float:
    """The value that stretching leaves in place: the schedule's `low`, unless `x` is flat there."""
    low = context.layout.rates[str(context.layout.main)].low
    return low if np.exp(main_peaks(context.layout, x)[0]) > 1.01 * low else 0.0
