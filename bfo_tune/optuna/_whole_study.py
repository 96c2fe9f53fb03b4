"""All trials of a study in one space, for the budget and the result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from optuna.distributions import FloatDistribution

from bfo_tune._trials import History, Settings, Trial
from bfo_tune._trials.record import ADDED, BASELINE, SEARCH
from bfo_tune.optuna import _baseline, _columns, _distributions
from bfo_tune.optuna._distributions import Domain, Domains
from bfo_tune.optuna._study_reader import StudySnapshot
from bfo_tune.optuna._subspace import Subspace
from bfo_tune.optuna._trial_reader import Record

# The engine needs a parameter even before the objective has suggested its first one.
_STAND_IN_COLUMNS = {"": FloatDistribution(0, 1)}


@dataclass(frozen=True)
class WholeStudy:
    """A study's trials in a space with a column for each parameter that any of them has.

    A trial gets a placeholder in each column that it lacks. So trials under different options are
    ranked together, and two are repeats only if all their params are equal.

    Attributes:
        snapshot: The study.
        columns: The domain of each column but the fidelity variables.
        ledger: Every trial that has started, for the engine's decisions and the costs.
        history: The same without the trials whose values the space cannot hold, for the model.
    """

    snapshot: StudySnapshot
    columns: Domains
    ledger: History
    history: History

    @classmethod
    def of(
        cls,
        snapshot: StudySnapshot,
        settings: Settings,
        baseline: Mapping[str, Any] | None,
        without: int | None = None,
    ) -> WholeStudy:
        """Read a study under these settings and this baseline, leaving out the trial `without`."""
        settings = snapshot.with_roles(settings)
        columns = _columns.find(snapshot, settings.roles)
        no_role = dict.fromkeys(_columns.rival_rates(snapshot, columns, settings.roles))
        settings = replace(settings, roles=dict(settings.roles) | no_role)
        table = _Table.of(snapshot, columns)

        started = []
        usable = []
        for record in snapshot.records:
            if record.trial.id == without or _is_waiting(snapshot, record):
                continue
            trial, is_usable = table.row(record)
            if trial.stage == BASELINE and not record.ran(baseline):
                trial = replace(trial, stage=SEARCH)  # The user has changed the baseline since.
            started.append(trial)
            if is_usable and not snapshot.is_outdated(record):
                usable.append(trial)

        if baseline is not None:
            baseline = table.baseline_row(baseline, started)
        ledger = History(table.subspace.space, snapshot.mode, settings, tuple(started), baseline)
        return cls(snapshot, columns, ledger, ledger.only(usable))

    @cached_property
    def discrete(self) -> set[str]:
        """The columns on which the objective may branch."""
        return {name for name, d in self.columns.items() if _distributions.is_discrete(d)}

    def column(self, name: str, domain: Domain) -> str:
        """Return the column that holds a parameter's values from this domain."""
        return _columns.name_of(self.snapshot, name, domain)

    def source(self, params: Mapping[str, Any]) -> tuple[Record, bool]:
        """Return the trial that is most like `params`, and whether it completed exactly these."""

        def likeness(trial: Trial) -> tuple[int, int, bool]:
            same = _equal_columns(trial, params)
            return len(same & self.discrete), len(same), trial.state == "complete"

        found = max(self.history.trials, key=likeness)
        exact = found.state == "complete" and len(_equal_columns(found, params)) == len(params)
        return self.snapshot.records[found.id], exact

    def as_suggested(self, params: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Domain]]:
        """Return the values and the domains that the objective would ask for, given these params.

        Parameters that its options do not reach are dropped, and the rest keep to their own ranges.
        """
        record, exact = self.source(params)
        values = record.trial.params | self.ledger.fidelity_space.fidelity_of(params)
        for name, domain in record.domains.items():
            column = self.column(name, domain)
            if not exact and column in self.columns and not _distributions.is_single(domain):
                variable = _distributions.variable(name, domain)
                values[name] = _distributions.nearest(variable, params[column])
        domains = self.snapshot.with_fidelity_variables(record.domains)
        return {name: values[name] for name in domains}, domains


class _Row(NamedTuple):
    """A trial with a value in every column, and whether the model can use it."""

    trial: Trial
    is_usable: bool


@dataclass(frozen=True)
class _Table:
    """Fills in the columns for each trial.

    Attributes:
        columns: The domain of each column but the fidelity variables.
        subspace: The same with the fidelity variables.
        placeholders: Each column's value for a trial that lacks its own.
    """

    columns: Domains
    subspace: Subspace
    placeholders: dict[str, Any]

    @classmethod
    def of(cls, snapshot: StudySnapshot, columns: Domains) -> _Table:
        searched = columns or _STAND_IN_COLUMNS
        subspace = Subspace(snapshot, snapshot.with_fidelity_variables(searched))
        placeholders = {name: _distributions.placeholder(subspace.space[name]) for name in searched}
        return cls(columns, subspace, placeholders)

    def row(self, record: Record) -> _Row:
        if record.key == self.subspace.key:
            return _Row(record.trial, is_usable=True)
        row: _Row
        key, row = record.cache.get("row", (None, None))
        if key != self.subspace.key:
            row = self._filled(record)
            record.cache["row"] = (self.subspace.key, row)
        return row

    def baseline_row(self, baseline: Mapping[str, Any], trials: list[Trial]) -> dict[str, Any]:
        """Return the baseline with a value in every column but the fidelity variables."""
        for trial in trials:
            if trial.stage == BASELINE and trial.state == "complete":
                # Its own range may have moved the baseline a little, and repeats must be exact.
                return {name: trial.params[name] for name in self.placeholders}
        return self.placeholders | _baseline.values_in(baseline, self.subspace.space)

    def _filled(self, record: Record) -> _Row:
        snapshot = self.subspace.snapshot
        try:
            values = self.subspace.values(_by_column(snapshot, record))
        except ValueError:
            values = record.fidelity(snapshot.fidelity_variables)  # Its cost still counts.
        unused = frozenset(self.placeholders.keys() - values.keys())
        trial = replace(record.trial, params=self.placeholders | values, _unused=unused)
        return _Row(trial, is_usable=any(name in values for name in self.columns))


def _by_column(snapshot: StudySnapshot, record: Record) -> Record:
    """Return the record with each parameter named as its column."""
    values = {}
    domains = {}
    for name, domain in record.domains.items():
        column = _columns.name_of(snapshot, name, domain)
        values[column] = record.trial.params[name]
        domains[column] = domain
    return replace(record, trial=replace(record.trial, params=values), domains=domains)


def _is_waiting(snapshot: StudySnapshot, record: Record) -> bool:
    """Whether the trial has not been admitted yet, although Optuna may show it as running."""
    trial = record.trial
    if trial.state != "pending":
        return False
    if trial.stage == ADDED:
        return True
    if record.ticket is not None or not snapshot.fidelity_variables:
        return False
    return not any(name in trial.params for name in snapshot.fidelity_variables)


def _equal_columns(trial: Trial, params: Mapping[str, Any]) -> set[str]:
    # The test of identity finds a NaN among the options of a choice.
    own = trial.params
    return {name for name, value in params.items() if own[name] is value or own[name] == value}
