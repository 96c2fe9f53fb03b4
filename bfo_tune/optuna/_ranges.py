"""Parameters that have had more than one range.

That happens when the user changes a range and resumes, or when the objective derives a range from
another parameter, such as a learning rate's range from the optimizer.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from bfo_tune._trials import feasible
from bfo_tune.curve import Curve
from bfo_tune.optuna._distributions import Domain, at_fraction, fraction_of, is_discrete, signature
from bfo_tune.optuna._trial_reader import Record
from bfo_tune.space import Schedule

# This many of the latest trials are enough to tell why a parameter's range changes.
_WINDOW = 200
# A user would not edit a range more often than once in this many trials.
_TRIALS_PER_EDIT = 3
# The values of a schedule's arguments that restrict it least.
_LOOSEST = {"shape": "free", "start": None, "end": None}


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

    @classmethod
    def of(cls, records: Sequence[Record], name: str) -> Ranges:
        """Work out from the order of the trials which ranges are in force."""
        having = [record for record in records if name in record.domains]
        recent = having[-_WINDOW:]
        newest = having[-1].domains[name]
        changes = sum(old.domains[name] != new.domains[name] for old, new in pairwise(recent))

        choice = _deciding_choice(recent, name, changes)
        if choice is not None:
            by_option = {_option(record, choice): record.domains[name] for record in having}
            return cls([*by_option.values(), newest], choice, by_option)

        # A user's change replaces the old range. But if an old range returns, or the range changes
        # often, it depends on something else, and all of them stay in force.
        distinct = _distinct_ranges(having, name)
        has_returned = changes >= len(distinct)
        changes_often = changes > max(len(recent) / _TRIALS_PER_EDIT, 1)
        if has_returned or changes_often:
            return cls([*distinct, newest], None, {})
        return cls([newest], None, {})

    def now(self, record: Record, name: str) -> Domain:
        """Return the range that a trial with this one's option would get now."""
        own = record.domains[name]
        if self.choice is None:
            return own
        return self.by_option.get(_option(record, self.choice), own)


def moved(value: Any, source: Domain, target: Domain) -> Any:
    """Move a value to the same relative place in another range. A curve keeps its profile."""
    if source == target or type(source) is not type(target):
        return value
    if isinstance(source, Schedule) and isinstance(target, Schedule):
        return _moved_curve(value, source, target)
    numeric = FloatDistribution | IntDistribution
    if isinstance(source, numeric) and isinstance(target, numeric):
        fraction = fraction_of(value, source.low, source.high, log=source.log and value > 0)
        number = at_fraction(fraction, target.low, target.high, log=target.log)
        return round(number) if isinstance(target, IntDistribution) else number
    return value


def hull(domains: Sequence[Any]) -> Domain:
    """Return the smallest domain that holds all of these. They are of one kind, the newest last."""
    newest: Domain = domains[-1]
    if isinstance(newest, CategoricalDistribution) or all(domain == newest for domain in domains):
        return newest
    low = min(domain.low for domain in domains)
    high = max(domain.high for domain in domains)
    log = all(domain.log for domain in domains)
    if isinstance(newest, Schedule):
        return _schedule_hull(domains, low, high, log)
    if isinstance(newest, IntDistribution):
        return IntDistribution(low, high, log=log)
    return FloatDistribution(low, high, log=log)


def _schedule_hull(schedules: Sequence[Schedule], low: float, high: float, log: bool) -> Schedule:
    loosened: dict[str, Any] = {}
    for argument, loosest in _LOOSEST.items():
        if len({getattr(schedule, argument) for schedule in schedules}) > 1:
            loosened[argument] = loosest
    max_order = max(schedule.max_order for schedule in schedules)
    found = replace(schedules[-1], low=low, high=high, log=log, max_order=max_order, **loosened)

    shares = np.array([schedule._shares() for schedule in schedules])
    shortest = shares[:, 0].min(axis=0)
    longest = shares[:, 1].max(axis=0)
    warmup, hold = zip(shortest, longest, strict=True)
    with suppress(ValueError):  # The longest warm-up and the longest hold may not fit in one run.
        found = replace(found, warmup=warmup, hold=hold)
    return found


def _moved_curve(curve: Curve, source: Schedule, target: Schedule) -> Curve:
    old = feasible.extent(source)
    new = feasible.extent(target)
    coefficients = np.array(curve.coefficients)
    if old.least_top < old.top and new.least_top < new.top and coefficients.max() > 0:
        # Both schedules search the largest coefficient, which keeps its place on the log scale.
        old_top = coefficients.max()
        fraction = fraction_of(old_top, old.least_top, old.top, log=True)
        new_top = at_fraction(fraction, new.least_top, new.top, log=True)
    else:
        old_top = old.top
        new_top = new.top
    if old_top > old.bottom:
        profile = (coefficients - old.bottom) / (old_top - old.bottom)
    else:
        profile = np.ones(len(coefficients))
    coefficients = new.bottom + (new_top - new.bottom) * profile
    if target.log:
        coefficients = np.maximum(coefficients, 0)
    return Curve(coefficients, warmup=curve.warmup, hold=curve.hold)


def _deciding_choice(records: Sequence[Record], name: str, changes: int) -> str | None:
    """Return the discrete parameter whose option explains most of the range's `changes`, if any."""
    scores = {}
    for choice, domain in records[-1].domains.items():
        if choice != name and is_discrete(domain) and all(choice in r.domains for r in records):
            scores[choice] = _unexplained(records, name, choice)
    if not scores:
        return None
    # Of choices that explain the changes equally well, the one with fewest options is taken.
    best = min(scores, key=lambda choice: scores[choice])
    unexplained, _ = scores[best]
    return best if unexplained < max(changes, 1) / 2 else None


def _unexplained(records: Sequence[Record], name: str, choice: str) -> tuple[int, int]:
    """How often the range changed under one option of `choice`, and how many options there were."""
    last: dict[str, Domain] = {}
    changes = 0
    for record in records:
        option = _option(record, choice)
        domain = record.domains[name]
        if last.get(option, domain) != domain:
            changes += 1
        last[option] = domain
    return changes, len(last)


def _distinct_ranges(records: Sequence[Record], name: str) -> list[Domain]:
    # Trials with one key have the same domains, so one of each is enough.
    by_key = {record.key: record.domains[name] for record in records}
    by_signature = {signature({name: domain}): domain for domain in by_key.values()}
    return list(by_signature.values())


def _option(record: Record, choice: str) -> str:
    """Return the trial's option as text, in which a NaN equals a NaN and 1 differs from True."""
    return repr(record.trial.params.get(choice))
