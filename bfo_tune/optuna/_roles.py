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
    if given and (terms := _system_attrs.terms(study)).roles != given:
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
    for name in (name for name, _ in given if name not in known):
        # Trials from before the role was given may have had another objective.
        plans = zip(snapshot.records, map(_system_attrs.plan, snapshot.trials), strict=True)
        since = [r for r, p in plans if name in p.get("roles", ()) and r.trial.state == "complete"]
        text = f"roles names {name!r}, but the objective has suggested only {known}."
        if since and not _may_branch(since, given):
            raise ValueError(f"{text} Correct the roles and resume. The trials so far are kept.")
        if len(since) >= _ENOUGH_TRIALS:
            warnings.warn(f"{text} Correct it, unless another option asks for it.", stacklevel=2)


def _may_branch(records: Sequence[Record], given: roles.Given) -> bool:
    """Whether a later trial may well ask for other parameters than these trials did."""
    domains = records[-1].domains
    if any(record.domains.keys() != domains.keys() for record in records):
        return True
    space = {name: _distributions.variable(name, domain) for name, domain in domains.items()}
    for name in domains.keys() - roles.assigned(space, given).keys():
        domain, tried = domains[name], {repr(record.trial.params[name]) for record in records}
        if is_discrete(domain) and not is_single(domain) and len(records) < _ENOUGH_TRIALS:
            return True
        if isinstance(domain, CategoricalDistribution) and len(tried) < len(domain.choices):
            return True
    return False
