"""Trials whose values are settled in their ticket: the baseline, and the confirming runs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna.distributions import CategoricalDistribution

from bfo_tune._formats import codec
from bfo_tune.curve import Curve
from bfo_tune.optuna import _baseline, _domains, _encoding
from bfo_tune.optuna._history import Snapshot
from bfo_tune.optuna._ledger import Ticket
from bfo_tune.optuna._overview import Overview
from bfo_tune.optuna._records import Domain
from bfo_tune.space import Schedule


def repeating(
    ticket: Ticket, snapshot: Snapshot, overview: Overview, proposed: Mapping[str, Any]
) -> Ticket:
    """Return the ticket with the `proposed` values: a trial's very params, if one has run them."""
    values, domains = overview.as_suggested(proposed)
    source, exact = overview.source(proposed)
    found = _domains.encode(values, domains)
    if exact:
        frozen = snapshot.trials[source.trial.id]
        found = {k: frozen.distributions[k].to_internal_repr(frozen.params[k]) for k in found}
    # The curves serve if a schedule's arguments have changed since that trial.
    curves = {name: codec.curve_to_json(values[name]) for name in _encoding.schedules(domains)}
    return replace(ticket, values=curves, params=found)


def params(ticket: Ticket, name: str, domain: Domain) -> Mapping[str, float]:
    """Return params that hold the ticket's value for `name`. Raises if a baseline has none."""
    values, variable = ticket.values or {}, _domains.variable(name, domain)
    if not ticket.params:
        value = _baseline.value(values, name, domain)
    elif isinstance(domain, Schedule) and name in values:
        if _encoding.written_for(domain, ticket.params.get(_encoding.spec_key(name))):
            return ticket.params
        value = _domains.nearest(domain, Curve.parse(values[name]))
    elif isinstance(domain, Schedule) or name not in ticket.params:
        value = _domains.placeholder(variable)  # The objective has gained a parameter since.
    elif isinstance(domain, CategoricalDistribution):
        return ticket.params
    else:
        value = _domains.nearest(variable, ticket.params[name])
    return _domains.encode({name: value}, {name: domain})
