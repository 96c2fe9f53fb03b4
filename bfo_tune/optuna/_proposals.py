"""The engine's proposal for a trial, kept apart from those that other workers are making.

A plan is a proposal as Optuna's params, in the distributions' internal representation. The engine
is deterministic, so a worker can compute the plan that another is about to make, and allow for it.
"""

import math
from collections.abc import Mapping
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune import engine
from bfo_tune._trials import ADDED, History, Settings, Trial
from bfo_tune._trials.roles import peak_or_value
from bfo_tune.optuna import _params, _private_api, _system_attrs
from bfo_tune.optuna._distributions import Domains, encode
from bfo_tune.optuna._study_reader import StudySnapshot, all_trials
from bfo_tune.optuna._subspace import Subspace, intended
from bfo_tune.optuna._system_attrs import Plan
from bfo_tune.optuna._trial_reader import Record

# The most plans of other workers to compute, since each costs one proposal.
_MOST_FORESEEN = 64
# A clash needs two workers to choose alike at the same instant, so a second one is already rare.
_ATTEMPTS = 4
# The engine moves each peak a little at random, so two that it chose alike differ by up to this.
_SAME_PEAK = 0.07


def extend(
    study: Study,
    trial: FrozenTrial,
    snapshot: StudySnapshot,
    domains: Domains,
    settings: Settings,
    anew: str | None = None,
) -> Mapping[str, float]:
    """Plan the parameter `anew`, and those of `domains` that have no value yet, and publish."""
    earlier = _system_attrs.plan(trial)
    for _ in range(_ATTEMPTS):
        domains = snapshot.with_fidelity_variables(domains)
        subspace = Subspace(snapshot, domains, relative=True)
        seen = subspace.history(settings)
        seen = seen.only([other for other in seen.trials if other.id != trial.number])
        history = seen if earlier.params else _with_foreseen(seen, subspace, trial.number)
        params, stage = _propose(history, subspace, trial, anew)
        plan = Plan(
            params=params,
            method=settings.method,
            stage=earlier.stage or stage,
            study=study.study_name,
            roles=[name for name, _ in settings.roles],
        )
        # Each worker writes and then reads, so of two that chose alike at least one finds out.
        _system_attrs.write_plan(study, trial, plan)
        if not _clashes_with_a_new_plan(study, trial, plan, subspace, seen):
            break
        snapshot = StudySnapshot.of(study, trial)
    return params


def _propose(
    history: History, subspace: Subspace, trial: FrozenTrial, anew: str | None = None
) -> tuple[dict[str, float], str | None]:
    """Return the trial's plan, completed for the subspace, and the stage that proposed it."""
    snapshot = subspace.snapshot
    run = engine.Run(fidelity=snapshot.records[trial.number].fidelity(snapshot.fidelity_variables))
    earlier = _system_attrs.plan(trial).params
    known = intended(trial, earlier, subspace.domains)
    fixed = {name: value for name, value in known.items() if name != anew}
    free = {name: domain for name, domain in subspace.domains.items() if name not in fixed}
    proposal = engine.propose(history, trial.number, run, fixed)
    plan = {**earlier, **encode(proposal.params, free)}

    # The engine fixes whole curves. Where only a part was enqueued, such as "lr.height", the
    # proposal completes that curve, and the other parameters are then chosen to suit it.
    owners = {_params.owner(key, free) for key in _private_api.enqueued(trial)}
    partly_enqueued = {name: domain for name, domain in free.items() if name in owners}
    if partly_enqueued:
        fixed = fixed | intended(trial, plan, partly_enqueued)
        free = {name: domain for name, domain in free.items() if name not in fixed}
        suited = engine.propose(history, trial.number, run, fixed)
        plan |= encode(suited.params, free)
    return plan, proposal.stage


def _clashes_with_a_new_plan(
    study: Study, trial: FrozenTrial, plan: Plan, subspace: Subspace, seen: History
) -> bool:
    """Whether another trial has chosen alike since the `seen` trials were read."""
    ours = intended(trial, plan.params, subspace.domains)
    allowed_for = {other.id: other.params for other in seen.trials}
    finished = {other.number for other in subspace.snapshot.trials if other.state.is_finished()}
    for other in all_trials(study):
        if other.number == trial.number or other.number in finished:
            continue
        theirs = intended(other, _system_attrs.plan(other).params, subspace.domains)
        was_seen = theirs.items() <= allowed_for.get(other.number, {}).items()
        if not was_seen and _are_alike(ours, theirs, seen.main_rate):
            return True
    return False


def _are_alike(ours: Mapping[str, Any], theirs: Mapping[str, Any], rate: str | None) -> bool:
    """Whether two plans are the same, or have all but the same peak or value of the main `rate`."""
    if rate is None or rate not in ours or rate not in theirs:
        return ours == theirs
    return math.isclose(peak_or_value(ours[rate]), peak_or_value(theirs[rate]), rel_tol=_SAME_PEAK)


def _with_foreseen(history: History, subspace: Subspace, number: int) -> History:
    """Add the proposals that trials before `number` are about to make, as pending trials."""
    # Until a trial has ended, proposals follow a design in which their numbers keep them apart.
    # The exception is the main learning rate, which is placed by those that are running.
    if history.main_rate is None and all(trial.state == "pending" for trial in history.trials):
        return history
    snapshot = subspace.snapshot
    known = {trial.id for trial in history.trials}
    earlier = [other for other in _about_to_plan(snapshot) if other.number < number]
    for other in earlier[-_MOST_FORESEEN:]:
        if other.number in known:
            continue
        plan, _ = _propose(history, subspace, other)
        params = intended(other, plan, subspace.domains)
        params |= snapshot.records[other.number].fidelity(snapshot.fidelity_variables)
        if len(params) == len(subspace.domains):
            history = history.only([*history.trials, Trial(other.number, params)])
    return history


def _about_to_plan(snapshot: StudySnapshot) -> list[FrozenTrial]:
    """Return the running trials that will ask the engine for a proposal next, in their order."""
    found = []
    for trial in reversed(snapshot.trials):
        if trial.state.is_finished():
            break  # A trial that has no plan after a later one has ended is probably lost.
        record = snapshot.records[trial.number]
        if _may_propose(record, snapshot) and not _system_attrs.plan(trial).params:
            found.append(trial)
    return found[::-1]


def _may_propose(record: Record, snapshot: StudySnapshot) -> bool:
    if record.trial.stage == ADDED:
        return False
    if record.ticket is None:
        # Where trials need a ticket, one that has none may still wait for a long time.
        return not snapshot.fidelity_variables and snapshot.terms.baseline is None
    return record.ticket.values is None and record.trial.state == "pending"
