"""A trial's params: the engine's proposal, the baseline, or a repeat of an earlier trial.

A plan is a proposal as Optuna's params, in the distributions' internal representation. The engine
is deterministic, so a worker can compute the plan that another is about to make, and allow for it.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna.distributions import CategoricalDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune import engine
from bfo_tune._formats import codec
from bfo_tune._trials import ADDED, History, Settings, Trial, checked_baseline
from bfo_tune._trials.roles import peak_or_value
from bfo_tune.curve import Curve
from bfo_tune.engine import confirmation
from bfo_tune.optuna import _distributions, _params, _private_api, _system_attrs
from bfo_tune.optuna._distributions import Domain, Domains, encode
from bfo_tune.optuna._study_reader import StudySnapshot, WholeStudy, all_trials, intended
from bfo_tune.optuna._system_attrs import Ticket
from bfo_tune.space import Schedule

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
        seen = snapshot.history(domains, settings, relative=True)
        seen = seen.only([t for t in seen.trials if t.id != trial.number])
        history = seen if earlier["params"] else _foreseen(seen, snapshot, domains, trial.number)
        plan, stage = _propose(history, snapshot, trial, domains, anew)
        stage = earlier.get("stage") or stage
        entries = {"params": plan, "method": settings.method, "stage": stage}
        roles = {"roles": [name for name, _ in settings.roles]} if settings.roles else {}
        _system_attrs.write_plan(study, trial, **entries, **roles)
        # Each worker writes and then reads, so of two that chose alike at least one finds out.
        ours, known = intended(trial, plan, domains), {t.id: t.params for t in seen.trials}
        settled = {t.number for t in snapshot.trials if t.state.is_finished()} | {trial.number}
        others = (
            (other.number, intended(other, _system_attrs.plan(other)["params"], domains))
            for other in all_trials(study)
            if other.number not in settled
        )
        if not any(
            _clash(ours, theirs, seen.main_rate)
            and not theirs.items() <= known.get(number, {}).items()
            for number, theirs in others
        ):
            break
        snapshot = StudySnapshot.of(study, trial)
    return plan


def _clash(ours: Mapping[str, Any], theirs: Mapping[str, Any], rate: str | None) -> bool:
    """Whether two plans are the same, or have all but the same peak or value of the main `rate`."""
    if rate is not None and rate in ours and rate in theirs:
        return math.isclose(
            peak_or_value(ours[rate]), peak_or_value(theirs[rate]), rel_tol=_SAME_PEAK
        )
    return ours == theirs


def confirming(ticket: Ticket, run: engine.Run, whole: WholeStudy) -> Ticket:
    """Return a confirming run's ticket with its values. All runs of a side have the same params."""
    for trial in confirmation.runs(whole.ledger, run.purpose):
        if (first := whole.snapshot.records[trial.id].ticket) is not None:
            return replace(ticket, values=first.values, params=first.params)
    if ticket.values is not None:
        return ticket
    proposed = engine.propose(whole.history, ticket.number, run).params
    (values, domains), (source, exact) = whole.as_suggested(proposed), whole.source(proposed)
    params = encode(values, domains)
    if exact:
        frozen = whole.snapshot.trials[source.trial.id]
        params = {k: frozen.distributions[k].to_internal_repr(frozen.params[k]) for k in params}
    # The curves are stored too, in case a schedule's arguments have changed since that trial.
    curves = {name: codec.curve_to_json(values[name]) for name in _params.schedules(domains)}
    return replace(ticket, values=curves, params=params)


def from_ticket(ticket: Ticket, name: str, domain: Domain) -> Mapping[str, float]:
    """Return params that hold the ticket's value for `name`. Raises if a baseline has none."""
    values, variable = ticket.values or {}, _distributions.variable(name, domain)
    if not ticket.params:
        value = _baseline_value(values, name, domain)
    elif isinstance(domain, Schedule) and name in values:
        if _params.written_for(domain, ticket.params.get(_params.spec_key(name))):
            return ticket.params
        value = _distributions.nearest(domain, Curve.parse(values[name]))
    elif isinstance(domain, Schedule) or name not in ticket.params:
        value = _distributions.placeholder(variable)  # The objective has gained a parameter since.
    elif isinstance(domain, CategoricalDistribution):
        return ticket.params
    else:
        value = _distributions.nearest(variable, ticket.params[name])
    return encode({name: value}, {name: domain})


def _baseline_value(baseline: Mapping[str, Any], name: str, domain: Domain) -> Any:
    if name not in baseline:
        raise ValueError(
            f"The baseline lacks {name!r}; it has {list(baseline)}. It needs a value for each "
            "parameter but the length and the size, with a Curve for a schedule."
        )
    space = {name: _distributions.variable(name, domain)}
    return (checked_baseline(space, {name: _distributions.canonical(baseline[name])}) or {})[name]


def _propose(
    history: History,
    snapshot: StudySnapshot,
    trial: FrozenTrial,
    domains: Domains,
    anew: str | None,
) -> tuple[dict[str, float], str | None]:
    """Return the trial's plan, completed for `domains`, and the stage that proposed it."""
    run = engine.Run(fidelity=snapshot.records[trial.number].fidelity(snapshot.fidelity_variables))
    earlier = _system_attrs.plan(trial)["params"]
    fixed = {name: x for name, x in intended(trial, earlier, domains).items() if name != anew}
    free = {name: domain for name, domain in domains.items() if name not in fixed}
    proposal = engine.propose(history, trial.number, run, fixed)
    plan = {**earlier, **encode(proposal.params, free)}
    # The engine fixes whole curves. Where only a part was enqueued, such as "lr.height", the
    # proposal completes that curve, and the other parameters are then chosen to suit it.
    if partial := {_params.owner(key, free) for key in _private_api.enqueued(trial)} - {None}:
        fixed = fixed | intended(trial, plan, {n: d for n, d in free.items() if n in partial})
        free = {name: domain for name, domain in free.items() if name not in fixed}
        plan |= encode(engine.propose(history, trial.number, run, fixed).params, free)
    return plan, proposal.stage


def _foreseen(history: History, snapshot: StudySnapshot, domains: Domains, number: int) -> History:
    """Add the proposals that earlier trials are about to make, as pending trials."""
    # Until a trial has ended, proposals follow a design in which their numbers keep them apart.
    # The exception is the main learning rate, which is placed by those that are running.
    if history.main_rate is None and all(trial.state == "pending" for trial in history.trials):
        return history
    about_to_plan = []
    for other, record in zip(snapshot.trials[::-1], snapshot.records[::-1], strict=True):
        if other.state.is_finished():
            break  # A trial that has no plan after a later one has ended is probably lost.
        if record.ticket is None:  # Where trials need a ticket, one without may wait for long.
            ready = not snapshot.fidelity_variables and snapshot.terms.baseline is None
        else:
            ready = record.ticket.values is None and record.trial.state == "pending"
        if ready and record.trial.stage != ADDED and not _system_attrs.plan(other)["params"]:
            about_to_plan.append(other)
    known = {trial.id for trial in history.trials}
    for other in reversed([t for t in about_to_plan if t.number < number][:_MOST_FORESEEN]):
        if other.number not in known:
            params = intended(other, _propose(history, snapshot, other, domains, None)[0], domains)
            params |= snapshot.records[other.number].fidelity(snapshot.fidelity_variables)
            if len(params) == len(domains):
                history = history.only([*history.trials, Trial(other.number, params)])
    return history
