"""The confirming runs: fresh full runs of the search's choice and of the baseline, in turn."""

from bfo_tune._trials import ADDED, CONFIRMING, GIVEN, History, Trial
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

    A run that failed or was stopped is replaced, until a side has had twice its number of runs. One
    that was interrupted is always replaced.
    """
    wanted = history.settings.confirm
    if not wanted or not _has_a_baseline(history):
        return None
    counts = {}
    for stage in CONFIRMING:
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
