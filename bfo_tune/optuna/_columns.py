"""The columns of `WholeStudy`: one for each parameter that any trial of a study has."""

from collections import Counter

from bfo_tune import _checks
from bfo_tune._trials import roles
from bfo_tune.optuna import _declarations, _distributions
from bfo_tune.optuna._distributions import Domain, Domains
from bfo_tune.optuna._study_reader import StudySnapshot


def find(snapshot: StudySnapshot, given: roles.Given) -> dict[str, Domain]:
    """Return the domain of each column, without the length and the size."""
    columns = {}
    for name, had in snapshot.domains.items():
        by_kind = {type(domain): domain for domain in had}
        for kind, domain in by_kind.items():
            span = snapshot.span(name, kind)
            if not _distributions.is_single(span) and (name, kind) not in snapshot.retired:
                columns[name_of(snapshot, name, domain)] = span

    # The engine takes the first rate for the main one, so the best trial's rates go first.
    best_rates = _rates_to_choose_from(snapshot, columns, given) & snapshot.best_domains.keys()
    names = sorted(columns, key=lambda name: name not in best_rates)

    room = _checks.MAX_PARAMETERS - len(snapshot.fidelity_variables)
    if len(names) > room:
        uses = Counter(name for record in snapshot.records for name in record.domains)
        names = sorted(names, key=lambda name: -uses[name])[:room]
    return {name: columns[name] for name in names}


def name_of(snapshot: StudySnapshot, name: str, domain: Domain) -> str:
    """Return a parameter's column. A name that is now a curve and now a number has two."""
    newest = snapshot.domains.get(name, [domain])[-1]
    if type(domain) is type(newest):
        return name
    return f"{name} ({type(domain).__name__})"


def rival_rates(snapshot: StudySnapshot, columns: Domains, given: roles.Given) -> set[str]:
    """Return the learning rates that other options use in place of the best trial's.

    They must get no role. The engine would take them for further rates of the same run, and scale
    their placeholders with its length and size.
    """
    rates = _rates_to_choose_from(snapshot, columns, given)
    best_rates = rates & snapshot.best_domains.keys()
    if not best_rates:
        return set()
    for record in snapshot.records:
        if not best_rates.isdisjoint(record.domains):
            rates -= record.domains.keys()
    return rates


def _rates_to_choose_from(
    snapshot: StudySnapshot, columns: Domains, given: roles.Given
) -> set[str]:
    """Return the columns that hold a schedule or a plain learning rate, if there are several.

    Which of them is the main rate matters only in a study with a length or a size.
    """
    if not snapshot.fidelity_variables:
        return set()
    assigned = roles.assigned(_distributions.space_of(columns), given)
    rates = {name for name, role in assigned.items() if role == roles.LEARNING_RATE}
    rates.update(_declarations.schedules(columns))
    return rates if len(rates) > 1 else set()
