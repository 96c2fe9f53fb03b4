"""A rule for stopping only hopeless runs.

A good schedule keeps the rate high and looks bad until it decays, so a run is never ranked against
the others at its own step. It is compared with the worst that the best finished runs looked.
"""

import math

from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import CONFIRMING, reached

# How many of the best complete trials set the standard. With fewer, only divergence stops a run.
LEADERS = 3
# A run is judged between these shares of its length. Earlier, a warm-up hides its pace. Later,
# there is little to save.
WINDOW = (0.2, 0.75)


def hopeless(history: History, trial: Trial) -> bool:
    """Whether a running trial should stop, judged from the `progress` of all trials.

    It should if its last report is not finite, or is above the `ceiling` of what the best trials
    of its fidelity reported from half its step onwards.
    """
    history.require_one_objective("The rule that stops hopeless runs")
    if not trial.progress:
        return False
    step = max(trial.progress)
    if not math.isfinite(trial.progress[step]):
        return True
    if trial.stage in CONFIRMING:  # The verdict needs their results, however poor.
        return False
    alike = history.only(history.at_fidelity(trial.params))
    leaders = [t for t in alike.ranked() if t.progress][:LEADERS]
    if len(leaders) < LEADERS:
        return False
    length = max(map(reached, leaders))
    if not WINDOW[0] * length <= reached(trial) <= WINDOW[1] * length:
        return False
    return history.sign * trial.progress[step] > ceiling(history, leaders, since=step / 2)


def ceiling(history: History, peers: list[Trial], since: float = -math.inf) -> float:
    """Return worst + (worst - best) over the peers' reports from step `since` on, as a loss."""
    seen = [
        history.sign * value
        for peer in peers
        for step, value in peer.progress.items()
        if step >= since and math.isfinite(value)
    ]
    return 2 * max(seen) - min(seen) if len(set(seen)) > 1 else math.inf
