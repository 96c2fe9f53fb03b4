"""Trials whose values stand in their ticket: the baseline's run and the confirming runs."""

from collections.abc import Mapping
from dataclasses import replace

from optuna.distributions import CategoricalDistribution

from bfo_tune import engine
from bfo_tune._formats import codec
from bfo_tune.curve import Curve
from bfo_tune.engine import confirmation
from bfo_tune.optuna import _baseline, _declarations, _distributions, _params
from bfo_tune.optuna._distributions import Domain, encode
from bfo_tune.optuna._system_attrs import Ticket
from bfo_tune.optuna._whole_study import WholeStudy
from bfo_tune.space import Schedule


def confirming(ticket: Ticket, run: engine.Run, whole: WholeStudy) -> Ticket:
    """Return a confirming run's ticket with its values. All runs of a side have the same params."""
    for trial in confirmation.runs(whole.ledger, run.purpose):
        first = whole.snapshot.records[trial.id].ticket
        if first is not None:
            return replace(ticket, values=first.values, params=first.params)
    if ticket.values is not None:
        return ticket

    proposed = engine.propose(whole.history, ticket.number, run).params
    values, domains = whole.as_suggested(proposed)
    params = encode(values, domains)
    source, exact = whole.source(proposed)
    if exact:
        # Encoding a decoded curve may round, so a trial is repeated from its stored params.
        frozen = whole.snapshot.trials[source.trial.id]
        for key in params:
            params[key] = frozen.distributions[key].to_internal_repr(frozen.params[key])
    # The curves are stored too, in case a schedule's arguments have changed since that trial.
    curves = {name: codec.curve_to_json(values[name]) for name in _declarations.schedules(domains)}
    return replace(ticket, values=curves, params=params)


def from_ticket(ticket: Ticket, name: str, domain: Domain) -> Mapping[str, float]:
    """Return params that hold the ticket's value for `name`. Raises if a baseline has none."""
    values = ticket.values or {}
    variable = _distributions.variable(name, domain)
    if not ticket.params:
        value = _baseline.value_for(values, name, domain)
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
