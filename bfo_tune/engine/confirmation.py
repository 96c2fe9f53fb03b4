"""Fresh runs of the search's choice and of the baseline, and the verdict that they give."""

import math
from dataclasses import replace

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import ADDED, CONFIRMING, GIVEN, History, Reason, Result, Trial
from bfo_tune.engine.encoding.axes import has_usual_curves


def runs(history: History, stage: str) -> list[Trial]:
    """Return the confirming runs of one side.

    Searching on, with a larger budget, voids them. So does a change of the full length.
    """
    found = []
    for trial in reversed(history.trials):
        if _may_change_the_choice(history, trial):
            break
        if trial.stage == stage and history.fidelity_space.is_target(trial.params):
            found.append(trial)
    return found[::-1]


def _may_change_the_choice(history: History, trial: Trial) -> bool:
    if trial.state == "cancelled" or trial.stage in (*CONFIRMING, ADDED, None):
        return False
    return trial.stage != GIVEN or history.fidelity_space.cost(trial.params) >= 1


def due(history: History) -> str | None:
    """Return the side whose confirming run comes next. The sides take turns, the choice first.

    A run that crashed or was cut is replaced, until a side has had twice its number of runs. One
    that was interrupted is always replaced.
    """
    wanted, counts = history.settings.confirm, {}
    for stage in CONFIRMING if wanted and _has_a_baseline(history) else ():
        made = [trial for trial in runs(history, stage) if trial.state != "cancelled"]
        count = sum(trial.state in ("pending", "complete", "diverged") for trial in made)
        if count < wanted and len(made) < 2 * wanted:
            counts[stage] = count
    return min(counts, key=counts.__getitem__, default=None)


def _has_a_baseline(history: History) -> bool:
    """Whether the user gave one, or a trial can stand in for it. A running trial may yet do so."""
    usable = (t for t in history.trials if t.state in ("complete", "pending") and t.feasible)
    return history.baseline is not None or any(
        has_usual_curves(history.space, trial.params) for trial in usable
    )


def running(history: History) -> list[Trial]:
    """Return the confirming runs that have not ended yet."""
    return [t for stage in CONFIRMING for t in runs(history, stage) if t.state == "pending"]


def compare(result: Result) -> Result | None:
    """Add the verdict to a result, by Student's t interval. None until all runs have ended."""
    history = result.history
    scored = [[t for t in side if t.value is not None] for side in result.confirming]
    if not all(scored) or due(history) or running(history):
        return None
    ours, theirs = (
        np.array([history.loss(t) for t in side if t.state == "complete" and t.feasible])
        for side in scored
    )
    unusable = [len(scored[0]) - len(ours), len(scored[1]) - len(theirs)]
    crashes = [sum(t.state == "failed" for t in side) for side in result.confirming]
    # One crash may be an accident. More are put down to the params, like divergence.
    our_faults, their_faults = (a + max(b - 1, 0) for a, b in zip(unusable, crashes, strict=True))
    reasons = [Reason.CONFIRMED]
    reasons += [Reason.SOME_UNUSABLE] if any(unusable) else []
    reasons += [Reason.SOME_CRASHED] if any(crashes) else []

    interval = None
    if len(ours) and len(theirs):
        gain: float | None = (difference := float(theirs.mean() - ours.mean()))
        keep = our_faults > their_faults or (our_faults == their_faults and difference < 0)
        if len(ours) + len(theirs) == 2:
            reasons.append(Reason.ONE_RUN_EACH)
        elif (margin := _margin(ours, theirs)) is None:
            reasons.append(Reason.TIED_REPEATS)
        else:
            interval = difference - margin, difference + margin
        # A side that failed more often cannot win on the mean of its other runs.
        better = interval is not None and interval[0] > 0 and our_faults <= their_faults
        worse = interval is not None and interval[1] < 0 and their_faults <= our_faults
    else:
        gain = math.inf if len(ours) else -math.inf if len(theirs) else None
        clear = min(our_faults, their_faults) == 0 and min(map(len, scored)) > 1
        keep = bool(len(theirs))
        better, worse = clear and not keep, clear and keep
    if keep:
        reasons.append(Reason.BASELINE_AHEAD if (gain or 0) < 0 else Reason.CHOICE_UNRELIABLE)
    kept = theirs if keep else ours
    return replace(
        result,
        keeps_baseline=keep,
        value=history.sign * float(kept.mean()) if len(kept) else math.nan,
        gain=gain,
        interval=interval,
        verdict="better" if better else "worse" if worse else "unclear",
        reasons=tuple(reasons),
    )


def _margin(ours: Array, theirs: Array) -> float | None:
    """Half the 95% interval of the difference of the means, or None if no repeat differs."""
    from scipy.special import stdtrit

    spread = math.hypot(*(ours - ours.mean()), *(theirs - theirs.mean()))
    if spread <= 1e-12 * max(abs(ours.mean()), abs(theirs.mean())):
        return None
    freedom = len(ours) + len(theirs) - 2
    error = spread * math.sqrt((1 / len(ours) + 1 / len(theirs)) / freedom)
    return float(stdtrit(freedom, 0.975)) * error
