"""What runs next. Every host asks here, and only carries the answer out.

The decision reads each trial's state, stage, fidelity and cost. Of the models it asks only whether
a rung has shown anything, which depends on the finished results alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from bfo_tune._trials import Fidelity, History, Trial
from bfo_tune._trials.record import BASELINE, CONFIRM_CHOICE, CONFIRMING, GIVEN, SEARCH
from bfo_tune.engine import budget, confirmation
from bfo_tune.engine.config import DEFAULT, Config
from bfo_tune.engine.threads import one_thread


@dataclass(frozen=True)
class Run:
    """Start a trial.

    Attributes:
        purpose: `SEARCH`, `BASELINE`, `GIVEN`, `CONFIRM_CHOICE` or `CONFIRM_BASELINE`.
        fidelity: Its length and size, by name.
    """

    purpose: str = SEARCH
    fidelity: Fidelity = field(default_factory=dict)


@dataclass(frozen=True)
class Wait:
    """Ask again once one of the running trials `ids` has ended.

    Attributes:
        ids: The trials whose results the next one needs.
        early: What a caller that cannot wait may run instead, if there is anything.
    """

    ids: tuple[int, ...]
    early: Run | None = None


@dataclass(frozen=True)
class Done:
    """The budget has no room for the trial.

    Attributes:
        reason: A sentence for the user.
        running: Trials that have not ended. If one is stopped or interrupted, it frees some budget.
    """

    reason: str
    running: tuple[int, ...] = ()


Job: TypeAlias = Run | Wait | Done


def next_job(history: History, config: Config = DEFAULT) -> Job:
    """Return what the search wants next.

    A run waits for all cheaper ones, since its params follow from their results. The first
    confirming run freezes the choice, so it waits for every run of the search.
    """
    fidelity_space = history.fidelity_space
    running = [trial for trial in history.trials if trial.state == "pending"]
    fidelity = next_fidelity(history, config)
    if fidelity is not None:
        run = Run(BASELINE if history.baseline_is_due else SEARCH, fidelity)
        cost = fidelity_space.cost(fidelity)
        return _after([t for t in running if fidelity_space.cost(t.params) < cost], run)
    side = confirmation.due(history)
    if side is not None:
        run = Run(side, fidelity_space.target)
        if confirmation.runs(history, CONFIRM_CHOICE):  # The choice is frozen already.
            return run
        return _after([trial for trial in running if trial.stage not in CONFIRMING], run)
    confirming = confirmation.running(history)
    if confirming:
        return Wait(tuple(trial.id for trial in confirming))
    return _no_room(history, budget.last_fidelity(history))


def admit(history: History, fixed: Mapping[str, Any], config: Config = DEFAULT) -> Run | Done:
    """Return the job for a trial whose `fixed` params the user chose. It never waits.

    A length or size that the user left open is that of the search's next run.
    """
    fidelity_space = history.fidelity_space
    planned: Fidelity = {}
    if not fixed.keys() >= fidelity_space.variables.keys():
        planned = next_fidelity(history, config) or budget.last_fidelity(history)
    fidelity = fidelity_space.fidelity_of({**planned, **fixed})
    if fidelity_space.cost(fidelity) > budget.remaining(history):
        return _no_room(history, fidelity)
    only_a_fidelity = bool(fixed) and fixed.keys() <= fidelity.keys()
    return Run(BASELINE if only_a_fidelity and history.baseline_is_due else GIVEN, fidelity)


def next_fidelity(history: History, config: Config) -> Fidelity | None:
    """Return the fidelity of the search's next run, or None if the budget is spent."""
    if not history.fidelity_space.variables or not history.ranked():
        return budget.next_fidelity(history, {}, config)
    from bfo_tune.engine import proposal

    with one_thread():
        blind = proposal.blind_fidelities(history, config)
    return budget.next_fidelity(history, blind, config)


def _after(awaited: list[Trial], run: Run) -> Run | Wait:
    """The run itself, or a wait for the running trials that have to end first."""
    return Wait(tuple(trial.id for trial in awaited), run) if awaited else run


def _no_room(history: History, fidelity: Fidelity) -> Done:
    left = max(round(budget.remaining(history), 3), 0)
    return Done(
        f"The budget of {history.settings.budget:g} full runs has {left:g} left, and this trial "
        f"would cost {history.fidelity_space.cost(fidelity):.3g}. Raise the budget to go on.",
        tuple(trial.id for trial in history.trials if trial.state == "pending"),
    )
