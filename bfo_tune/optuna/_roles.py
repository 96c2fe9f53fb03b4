"""Recording the user's roles in a study, and checking them as the objective reveals its space."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from optuna.distributions import CategoricalDistribution
from optuna.study import Study

from bfo_tune._trials import roles
from bfo_tune.optuna import _distributions, _system_attrs
from bfo_tune.optuna._distributions import Domains, is_discrete, is_single
from bfo_tune.optuna._study_reader import StudySnapshot
from bfo_tune.optuna._trial_reader import Record

# An objective that may branch gets this many complete trials to ask for a name.
_ENOUGH_TRIALS = 6


def record(study: Study, given: roles.Given) -> None:
    """Store any roles that a sampler was given, and leave the study's other terms as they are."""
    if not given:
        return
    terms = _system_attrs.terms(study)
    if terms.roles != given:
        _system_attrs.write_terms(study, replace(terms, roles=given))


def check_values(domains: Domains, given: roles.Given) -> None:
    """Refuse a role for any of these parameters whose values cannot have one."""
    for name, role in given:
        if name in domains and not is_single(domains[name]):
            variable = _distributions.variable(name, domains[name])
            roles.check_against({name: variable}, ((name, role),))


def check(snapshot: StudySnapshot, number: int, given: roles.Given) -> None:
    """Check the roles against what the complete trial `number` and those before it asked for.

    A name that none has asked for is refused, unless the objective may still branch to it.
    """
    check_values(snapshot.records[number].domains, given)
    known = [*snapshot.domains, *snapshot.fidelity_variables]
    for name, _ in given:
        if name in known:
            continue
        # Trials from before the role was given may have had another objective.
        since = _completed_with_role(snapshot, name)
        text = f"roles names {name!r}, but the objective has suggested only {known}."
        if since and not _may_branch(since, given):
            raise ValueError(f"{text} Correct the roles and resume. The trials so far are kept.")
        if len(since) >= _ENOUGH_TRIALS:
            warnings.warn(f"{text} Correct it, unless another option asks for it.", stacklevel=2)


def _completed_with_role(snapshot: StudySnapshot, name: str) -> list[Record]:
    """Return the complete trials that were planned while `name` had a role."""
    return [
        record
        for record, trial in zip(snapshot.records, snapshot.trials, strict=True)
        if record.trial.state == "complete" and name in _system_attrs.plan(trial).roles
    ]


def _may_branch(records: Sequence[Record], given: roles.Given) -> bool:
    """Whether a later trial may well ask for other parameters than these trials did."""
    domains = records[-1].domains
    if any(record.domains.keys() != domains.keys() for record in records):
        return True
    # An objective does not branch on a batch size or another parameter with a role.
    with_role = roles.assigned(_distributions.space_of(domains), given)
    for name in domains.keys() - with_role.keys():
        domain = domains[name]
        tried = {repr(record.trial.params[name]) for record in records}
        if is_discrete(domain) and not is_single(domain) and len(records) < _ENOUGH_TRIALS:
            return True
        if isinstance(domain, CategoricalDistribution) and len(tried) < len(domain.choices):
            return True
    return False
