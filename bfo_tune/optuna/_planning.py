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
from bfo_tune.optuna import _encoding, _internals
from bfo_tune.optuna._history import Snapshot, intended
from bfo_tune.optuna._records import Domains
from bfo_tune.space import Schedule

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
        history = snapshot.history(domains, settings)
        history = replace(history, trials=tuple(t for t in history.trials if t.id != trial.number))
        expected = history if earlier else _foreseen(history, snapshot, domains, trial.number)
        plan, stage = _propose(expected, trial, earlier, domains, anew)
        _internals.publish(study, trial, plan, settings.method, _internals.stage(trial) or stage)
        # Each worker writes and then reads, so of two that chose alike at least one finds out.
        if not _clashes(study, snapshot, history, trial, intended(trial, plan, domains), domains):
            break
        snapshot = Snapshot.of(study, _encoding.declared(trial.user_attrs))
    return plan


def _propose(
    history: History,
    trial: FrozenTrial,
    earlier: Mapping[str, float],
    domains: Domains,
    anew: Collection[str] = (),
) -> tuple[dict[str, float], str | None]:
    fixed = {name: x for name, x in intended(trial, earlier, domains).items() if name not in anew}
    free = {name: domain for name, domain in domains.items() if name not in fixed}
    proposal = engine.propose(history, trial.number, fixed)
    plan = {**earlier, **_encode(proposal.params, free)}
    # The engine fixes whole curves. Where only a part was enqueued, such as the height, the
    # proposal completes that curve, and the other parameters are then chosen to suit it.
    if partial := {_encoding.owner(key) for key in _internals.enqueued(trial)} & free.keys():
        fixed |= intended(trial, plan, {name: free[name] for name in free if name in partial})
        free = {name: domain for name, domain in free.items() if name not in fixed}
        plan |= _encode(engine.propose(history, trial.number, fixed).params, free)
    return plan, proposal.stage


def _encode(params: Mapping[str, Any], domains: Domains) -> dict[str, float]:
    plan = {}
    for name, domain in domains.items():
        if isinstance(domain, Schedule):
            plan.update(_encoding.encode(name, domain, params[name]))
        else:
            plan[name] = domain.to_internal_repr(params[name])
    return plan


def _foreseen(history: History, snapshot: Snapshot, domains: Domains, number: int) -> History:
    """Add what earlier trials that have published nothing yet will propose: the engine is pure."""
    silent = []
    for other in reversed(snapshot.trials):
        if other.state.is_finished():
            break  # One that is still silent after a later trial has ended is probably lost.
        running = other.state == TrialState.RUNNING
        if running and other.number < number and not _internals.plan(other):
            silent.append(other)
    # Until one has ended, trials follow a design in which their numbers keep them apart.
    if not silent or all(t.state == "pending" for t in history.trials):
        return history
    known = {t.id for t in history.trials}
    for other in reversed(silent[:MOST_FORESEEN]):
        if other.number not in known:
            params = intended(other, _propose(history, other, {}, domains)[0], domains)
            if len(params) == len(domains):
                trials = sorted([*history.trials, Trial(other.number, params)], key=lambda t: t.id)
                history = replace(history, trials=tuple(trials))
    return history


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
        and not any(t.id == other.number and t.params == params for t in history.trials)
        for other in _internals.all_trials(study)
        if other.number not in settled
    )
