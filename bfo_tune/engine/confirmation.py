"""Fresh runs of the search's choice and of the baseline, and the verdict that they give."""

import math
from dataclasses import dataclass

import numpy as np

from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import ADDED, CONFIRMING, GIVEN
from bfo_tune.summary import Verdict


def runs(history: History, stage: str) -> list[Trial]:
    """Return the confirming runs of one side. Searching on, with a larger budget, voids them."""
    found = []
    for trial in reversed(history.trials):
        # A full run that the user gave may be the new choice, whereas a short one cannot be.
        aside = (*CONFIRMING, ADDED, None, *[GIVEN] * (history.share(trial) < 1))
        if trial.state != "cancelled" and trial.stage not in aside:
            break
        if trial.stage == stage:
            found.append(trial)
    return found[::-1]


def with_results(history: History) -> list[list[Trial]]:
    """Return the confirming runs that have a result: the choice's, and then the baseline's."""
    return [[t for t in runs(history, stage) if t.value is not None] for stage in CONFIRMING]


def due(history: History) -> str | None:
    """Return the side whose confirming run comes next. The sides take turns, the choice first.

    A run that ends without a result is replaced, until a side has had twice its number of runs.
    """
    wanted, counts = history.settings.confirm, {}
    for stage in CONFIRMING:
        made = [trial for trial in runs(history, stage) if trial.state != "cancelled"]
        count = sum(trial.state in ("pending", "complete", "diverged") for trial in made)
        if count < wanted and len(made) < 2 * wanted:
            counts[stage] = count
    return min(counts, key=counts.__getitem__, default=None)


def running(history: History) -> bool:
    """Whether a confirming run has not ended yet."""
    return any(t.state == "pending" for stage in CONFIRMING for t in runs(history, stage))


@dataclass(frozen=True)
class Comparison:
    """The outcome of the confirming runs. The means are losses, and None if all runs diverged."""

    choice: float | None
    baseline: float | None
    gain: float | None
    interval: tuple[float, float] | None
    verdict: Verdict
    remark: str
    keep_baseline: bool


def compare(history: History) -> Comparison | None:
    """Compare the two sides by Student's t interval, once all their runs have ended."""
    sides = with_results(history)
    if not all(sides) or due(history) or running(history):
        return None
    ours, theirs = (
        np.array([history.loss(t) for t in side if t.state == "complete" and t.feasible])
        for side in sides
    )
    lost = [len(sides[0]) - len(ours), len(sides[1]) - len(theirs)]
    fault = (
        "diverged"
        if all(t.feasible for side in sides for t in side)
        else "diverged or broke a constraint"
    )
    remark = (
        f"It rests on {len(sides[0])} fresh runs of the choice and {len(sides[1])} of the baseline."
    )
    if any(lost):
        remark += f" Of those, {lost[0]} and {lost[1]} {fault}; means leave them out."
    crashes = [sum(t.state == "failed" for t in runs(history, stage)) for stage in CONFIRMING]
    if any(crashes):
        remark += f" A further {crashes[0]} and {crashes[1]} crashed."
        # One crash may be an accident. More are put down to the params, like divergence.
        lost = [count + max(crashed - 1, 0) for count, crashed in zip(lost, crashes, strict=True)]
    choice, baseline = (float(x.mean()) if len(x) else None for x in (ours, theirs))
    verdict: Verdict = "unclear"
    if choice is None or baseline is None:
        gain = None if choice is baseline else math.inf if baseline is None else -math.inf
        if gain is not None and min(lost) == 0 and min(map(len, sides)) > 1:
            verdict = "better" if gain > 0 else "worse"
        return Comparison(choice, baseline, gain, None, verdict, remark, gain == -math.inf)

    gain, interval = baseline - choice, None
    freedom = len(ours) + len(theirs) - 2
    spread = math.hypot(*(ours - choice), *(theirs - baseline))
    if not freedom:
        remark += " One result of each cannot show the noise: use confirm=3 or more."
    elif spread <= 1e-12 * max(abs(choice), abs(baseline)):
        remark += (
            " The repeats are identical, so the training seed is fixed and there is no interval. "
            "Give each run its own seed."
        )
    else:
        from scipy.special import stdtrit

        error = spread * math.sqrt((1 / len(ours) + 1 / len(theirs)) / freedom)
        margin = float(stdtrit(freedom, 0.975)) * error
        interval = gain - margin, gain + margin
        # A side that failed more often cannot win on the mean of its other runs.
        if interval[0] > 0 and lost[0] <= lost[1]:
            verdict = "better"
        elif interval[1] < 0 and lost[1] <= lost[0]:
            verdict = "worse"
    keep_baseline = lost[0] > lost[1] or (lost[0] == lost[1] and gain < 0)
    return Comparison(choice, baseline, gain, interval, verdict, remark, keep_baseline)
