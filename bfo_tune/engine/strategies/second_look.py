"""The stage of `auto` that gives an option which lost early a fair second look.

An option's first trials may have had the wrong height for it. So until its best height is
bracketed, it is tried a step further along, with the leading trial's other parameters.
"""

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune.engine.encoding.axes import ChoiceAxis
from bfo_tune.engine.encoding.features import lead_heights
from bfo_tune.engine.strategies.context import Context

STAGE = "second look"
# However many options there are, a search spends no more trials than this on second looks.
_MOST = 12


def propose(context: Context) -> Array | None:
    """Return the step that the model rates best, if a second look is due."""
    layout, config, trials = context.layout, context.config, context.history.trials
    choices = {
        layout.columns[name].start: len(axis.variable.options)
        for name, axis in layout.axes.items()
        if isinstance(axis, ChoiceAxis) and name not in layout.fixed
    }
    allowed = min(config.look_trials * sum(count - 1 for count in choices.values()), _MOST)
    if layout.lead is None or layout.lead in layout.fixed or len(trials) < config.look_start:
        return None
    used = sum(trial.stage == STAGE for trial in trials)
    if len(trials) % 2 == 0 or used >= allowed or context.has_cheaper:
        return None
    steps = [
        x
        for column, count in choices.items()
        for option in range(count)
        for x in _steps(context, column, option)
    ]
    if not steps:
        return None
    mean, sd = context.estimate.predict(np.array(steps))
    return steps[int(np.argmin(mean - sd))]


def _steps(context: Context, column: int, option: int) -> list[Array]:
    """The leader with this option, on each side of the option's best height that is untried."""
    layout, model, step = context.layout, context.estimate, context.config.look_step
    leader = model.aligned.carried(model.x[model.ranking()[:1]])
    own = np.flatnonzero(model.x[:, column] == option)
    if leader[0, column] == option or not len(own):
        return []
    best = model.x[[own[np.argmin(model.problem.y[own] + 10 * model.problem.diverged[own])]]]
    centre = lead_heights(layout, best)
    offsets = lead_heights(layout, context.tried[context.tried[:, column] == option]) - centre
    leader[0, column], found = option, []
    for sign in (-1,) if model.problem.diverged[own].all() else (-1, 1):
        nearest = (sign * offsets)[sign * offsets > 0.3].min(initial=np.inf)
        if nearest > 2 * step:
            factor = np.exp(centre + sign * step - lead_heights(layout, leader))
            x = layout.feasible(layout.rescaled(leader, factor))
            if abs(lead_heights(layout, x) - centre) > 0.3:  # Otherwise the range ends here.
                found.append(x[0])
    return found
