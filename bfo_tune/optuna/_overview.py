"""The whole study as one history, for what concerns every trial: the cost and the outcome.

A proposal is made from the trials that have its parameters. Here, the space has every parameter
that any trial has, and a trial gets a placeholder for each one that it lacks. So trials under
different options are ranked together, and two are repeats only if all their params are equal.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from optuna.distributions import FloatDistribution

from bfo_tune import _checks
from bfo_tune._trials import History, Settings, Trial
from bfo_tune._trials.record import ADDED, classify
from bfo_tune.optuna import _baseline, _domains, _records
from bfo_tune.optuna._history import Snapshot, baseline_in
from bfo_tune.optuna._records import Domain, Record
from bfo_tune.space import Length


class Overview:
    """A study's trials in a space with a column for each name and kind of parameter.

    Args:
        snapshot: The study.
        settings: The budget and the number of confirming runs.
        baseline: The user's baseline.
        without: The number of a trial to leave out.
        lost: The numbers of running trials that are to count as crashed.

    Attributes:
        columns: The domain of each column but the length.
        ledger: Every trial that has started, for working out costs.
        history: The same without the trials whose values the space cannot hold, for the model.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        settings: Settings,
        baseline: Mapping[str, Any] | None,
        without: int | None = None,
        lost: Collection[int] = (),
    ) -> None:
        self._snapshot, self.columns = snapshot, self._find_columns(snapshot)
        # The engine needs a parameter even before the first one is known.
        self._domains = snapshot.with_length(self.columns or {"": FloatDistribution(0, 1)})
        self._space = {name: _domains.variable(name, d) for name, d in self._domains.items()}
        self.placeholders = {
            name: _domains.placeholder(variable)
            for name, variable in self._space.items()
            if not isinstance(variable, Length)
        }
        key = _records.signature(dict(sorted(self._domains.items())))
        everything, usable = [], []
        for record in snapshot.records:
            trial = record.trial
            if trial.id == without or (trial.state == "pending" and trial.stage == ADDED):
                continue
            known = record.memo.get("overview", (None,))
            if record.key != key and known[0] != key:
                known = record.memo["overview"] = key, *self._row(record)
            trial, informs = (trial, True) if record.key == key else known[1:]
            everything.append(classify(trial, "crashed") if trial.id in lost else trial)
            if informs:
                usable.append(everything[-1])
        self.ledger = History(self._space, snapshot.mode, settings, tuple(everything))
        self.ledger = replace(self.ledger, baseline=self._as_run(baseline))
        self.history = replace(self.ledger, trials=tuple(usable))

    def source(self, params: Mapping[str, Any]) -> tuple[Record, bool]:
        """Return the trial that `params` come from, and whether they are exactly its own."""
        discrete = [name for name, domain in self.columns.items() if _domains.is_discrete(domain)]

        def likeness(trial: Trial) -> tuple[int, int, bool]:
            same = {n for n, x in params.items() if trial.params[n] is x or trial.params[n] == x}
            return len(same.intersection(discrete)), len(same), trial.state == "complete"

        found = max(self.history.trials, key=likeness)
        return self._snapshot.records[found.id], likeness(found)[1:] == (len(params), True)

    def as_suggested(self, params: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Domain]]:
        """Return the values and the domains that a trial with these params would have.

        Parameters that its options do not reach are dropped, and the rest keep to their own ranges.
        """
        record, exact = self.source(params)
        values, domains = dict(record.trial.params), dict(record.domains)
        for name, domain in record.domains.items():
            column = self._column(self._snapshot, name, domain)
            if not exact and column in self.columns and not _domains.is_single(domain):
                values[name] = _domains.nearest(_domains.variable(name, domain), params[column])
        domains = self._snapshot.with_length(domains)
        if (length := self.ledger.length_name) is not None:
            values[length] = params[length]
        return {name: values[name] for name in domains}, domains

    @classmethod
    def _find_columns(cls, snapshot: Snapshot) -> dict[str, Domain]:
        columns = {}
        for name, had in snapshot.domains.items():
            for kind, domain in {type(domain): domain for domain in had}.items():
                if not _domains.is_single(span := snapshot.span(name, kind)):
                    columns[cls._column(snapshot, name, domain)] = span
        if len(columns) < _checks.MAX_PARAMETERS:
            return columns
        counts = Counter(name for record in snapshot.records for name in record.domains)
        commonest = sorted(columns, key=lambda name: -counts[name])[: _checks.MAX_PARAMETERS - 1]
        return {name: columns[name] for name in commonest}

    @staticmethod
    def _column(snapshot: Snapshot, name: str, domain: Domain) -> str:
        """A name that is a curve under one option and a number under another has two columns."""
        newest = snapshot.domains.get(name, [domain])[-1]
        return name if type(domain) is type(newest) else f"{name} ({type(domain).__name__})"

    def _row(self, record: Record) -> tuple[Trial, bool]:
        """The trial with a value in every column, and whether the model can learn from it."""
        column = {n: self._column(self._snapshot, n, d) for n, d in record.domains.items()}
        values = {column[name]: value for name, value in record.trial.params.items()}
        domains = {column[name]: domain for name, domain in record.domains.items()}
        renamed = replace(record, trial=replace(record.trial, params=values), domains=domains)
        try:
            params = self._snapshot.values(renamed, self._domains, self._space, {})
        except ValueError:
            params = self._snapshot.values(record, self._snapshot.with_length({}), self._space, {})
        informs = any(name in self.columns for name in params)
        return replace(record.trial, params=self.placeholders | params), informs

    def _as_run(self, baseline: Mapping[str, Any] | None) -> dict[str, Any] | None:
        """The baseline as it ran, since its own range may have moved it a little."""
        if baseline is None:
            return None
        rows = (trial for trial in self.ledger.trials if trial.state == "complete")
        ran = {record.trial.id for record in _baseline.runs(baseline, self._snapshot.records)}
        if first := next((trial for trial in rows if trial.id in ran), None):
            return {name: first.params[name] for name in self.placeholders}
        return self.placeholders | baseline_in(baseline, self._space)
