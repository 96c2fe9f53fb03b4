"""Why one name has had several ranges: it depends on another parameter, or the user changed it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from bfo_tune.optuna import _domains
from bfo_tune.optuna._records import Domain, Record, signature

# The latest trials that have the parameter are enough to tell.
_WINDOW = 200


@dataclass(frozen=True)
class Ranges:
    """The ranges of a parameter that has had more than one.

    Attributes:
        in_force: Those that a trial could still get, with the newest last.
        choice: The parameter whose option decides the range, if there is one.
        by_option: The newest range under each of its options, by the option's `repr`.
    """

    in_force: list[Domain]
    choice: str | None
    by_option: dict[str, Domain]

    def of(self, record: Record, name: str) -> Domain:
        """Return the range that a trial with this one's option would get now."""
        option = repr(record.trial.params.get(self.choice or ""))
        return self.by_option.get(option, record.domains[name])


def find(records: Sequence[Record], name: str) -> Ranges:
    """Work out from the order of the trials which ranges are in force."""
    having = [record for record in records if name in record.domains]
    recent = having[-_WINDOW:]
    changes = sum(a.domains[name] != b.domains[name] for a, b in pairwise(recent))
    choices = [
        key
        for key, domain in recent[-1].domains.items()
        if key != name and _domains.is_discrete(domain) and all(key in r.domains for r in recent)
    ]
    # Of parameters that explain the changes equally well, the one with fewest values is the cause.
    scores = {key: _unexplained(recent, name, key) for key in choices}
    choice = min(scores, key=scores.__getitem__, default=None)
    newest = recent[-1].domains[name]
    if choice is not None and 2 * scores[choice][0] < max(changes, 1):
        by_option = {repr(r.trial.params.get(choice)): r.domains[name] for r in having}
        return Ranges([*by_option.values(), newest], choice, by_option)
    # Users change a range now and then. One that returns, or keeps changing, depends on something.
    distinct = {record.key: record for record in having}.values()
    every = {signature({name: r.domains[name]}): r.domains[name] for r in distinct}
    depends = changes >= len(every) or changes > max(len(recent) / 3, 1)
    return Ranges([*every.values(), newest] if depends else [newest], None, {})


def _unexplained(records: Sequence[Record], name: str, choice: str) -> tuple[int, int]:
    """How often the range changed under one option of `choice`, and how many options there were."""
    last: dict[str, Domain] = {}
    changes = 0
    for record in records:
        option, domain = repr(record.trial.params[choice]), record.domains[name]
        changes += last.get(option, domain) != domain
        last[option] = domain
    return changes, len(last)
