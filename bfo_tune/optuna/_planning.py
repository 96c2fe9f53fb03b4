"""Getting the engine's proposal for one trial while other workers do the same for theirs.

A plan is a proposal as Optuna's params, in the distributions' internal representation.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from bfo_tune import engine
from bfo_tune._trials import History, Settings, Trial
from bfo_tune._trials.record import BASELINE
from bfo_tune.engine import budget
from bfo_tune.optuna import _domains, _encoding, _internals
from bfo_tune.optuna._history import Snapshot, intended
from bfo_tune.optuna._records import Domains

# Each trial that is foreseen costs one proposal.
MOST_FORESEEN = 64
# A clash needs two workers to choose alike at the same instant, so a second one is already rare.
ATTEMPTS = 4


def extend(
    study: Study,
    trial: FrozenTrial,
    snapshot: Snapshot,
    domains: Domains,
    settings: Settings,
    anew: Collection[str] = (),
) -> Mapping[str, float]:
    """Plan those of `domains` that the trial has no value for, or that are `anew`, and publish."""
    earlier = _internals.plan(trial)
    for _ in range(ATTEMPTS):
        domains = snapshot.with_length(domains)
        history = snapshot.history(domains, settings, relative=True)
        history = replace(history, trials=tuple(t for t in history.trials if t.id != trial.number))
        expected = history if earlier else _foreseen(history, snapshot, domains, trial.number)
        length = _length(snapshot, trial.number)
        plan, stage = _propose(expected, trial, earlier, domains, length, anew)
        _internals.publish(study, trial, plan, settings.method, _internals.stage(trial) or stage)
        # Each worker writes and then reads, so of two that chose alike at least one finds out.
        if not _clashes(study, snapshot, history, trial, intended(trial, plan, domains), domains):
            break
        snapshot = Snapshot.of(study, trial)
    return plan


def _propose(
    history: History,
    trial: FrozenTrial,
    earlier: Mapping[str, float],
    domains: Domains,
    length: Mapping[str, int],
    anew: Collection[str] = (),
) -> tuple[dict[str, float], str | None]:
    history = _admitted(history)
    fixed = {name: x for name, x in intended(trial, earlier, domains).items() if name not in anew}
    fixed |= length
    free = {name: domain for name, domain in domains.items() if name not in fixed}
    proposal = engine.old_propose(history, trial.number, fixed)
    plan = {**earlier, **_domains.encode(proposal.params, free)}
    # The engine fixes whole curves. Where only a part was enqueued, such as the height, the
    # proposal completes that curve, and the other parameters are then chosen to suit it.
    if partial := {_encoding.owner(key, free) for key in _internals.enqueued(trial)} - {None}:
        fixed |= intended(trial, plan, {name: free[name] for name in free if name in partial})
        free = {name: domain for name, domain in free.items() if name not in fixed}
        plan |= _domains.encode(engine.old_propose(history, trial.number, fixed).params, free)
    return plan, proposal.stage


def _length(snapshot: Snapshot, number: int) -> dict[str, int]:
    """The trial's length by its name, if the study has one. Its ticket has settled it."""
    if snapshot.length is None:
        return {}
    return {snapshot.length[0]: snapshot.records[number].run_length(*snapshot.length)}


def _admitted(history: History) -> History:
    """The history for a trial whose ticket has settled that it fits and is not the baseline."""
    if history.settings.budget is not None and (left := budget.remaining(history)) < 1:
        enough = history.settings.budget + 1 - left + 1e-6
        history = replace(history, settings=replace(history.settings, budget=enough))
    tried = next((t for t in reversed(history.trials) if t.stage == BASELINE), None)
    if tried is None:
        return history
    baseline = {name: x for name, x in tried.params.items() if name != history.length_name}
    return replace(history, baseline=baseline)


def _foreseen(history: History, snapshot: Snapshot, domains: Domains, number: int) -> History:
    """Add what earlier trials that have published nothing yet will propose: the engine is pure."""
    silent = []
    for other in reversed(snapshot.trials):
        if other.state.is_finished():
            break  # One that is still silent after a later trial has ended is probably lost.
        running = other.state == TrialState.RUNNING
        if running and other.number < number and _will_plan(snapshot, other):
            silent.append(other)
    # Until one has ended, trials follow a design in which their numbers keep them apart.
    if not silent or all(t.state == "pending" for t in history.trials):
        return history
    known = {t.id for t in history.trials}
    for other in reversed(silent[:MOST_FORESEEN]):
        if other.number not in known:
            length = _length(snapshot, other.number)
            plan, _ = _propose(history, other, {}, domains, length)
            params = intended(other, plan, domains) | length
            if len(params) == len(domains):
                trials = sorted([*history.trials, Trial(other.number, params)], key=lambda t: t.id)
                history = replace(history, trials=tuple(trials))
    return history


def _will_plan(snapshot: Snapshot, trial: FrozenTrial) -> bool:
    """Whether a running trial is about to ask for its first proposal."""
    record = snapshot.records[trial.number]
    if record.ticket is None:  # Where trials need a ticket, one without may be waiting for long.
        ready = not snapshot.length and not snapshot.terms.in_use
    else:
        ready = record.ticket.values is None and record.trial.state == "pending"
    return ready and not _internals.plan(trial)


def _clashes(
    study: Study,
    snapshot: Snapshot,
    history: History,
    trial: FrozenTrial,
    params: Mapping[str, Any],
    domains: Domains,
) -> bool:
    """Whether another trial has taken `params` since the snapshot that `history` was made from."""
    settled = {t.number for t in snapshot.trials if t.state.is_finished()} | {trial.number}
    return any(
        intended(other, _internals.plan(other), domains) == params
        and not any(t.id == other.number and _has(t, params) for t in history.trials)
        for other in _internals.all_trials(study)
        if other.number not in settled
    )


def _has(trial: Trial, params: Mapping[str, Any]) -> bool:
    return {name: trial.params[name] for name in params} == params
