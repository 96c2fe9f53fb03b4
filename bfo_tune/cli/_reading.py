"""Going through a sheet of scores row by row, collecting its faults and notes."""

from abc import ABC, abstractmethod
from contextlib import suppress

from bfo_tune._trials import History, Trial
from bfo_tune.cli import _record
from bfo_tune.cli._record import Entry
from bfo_tune.cli._sheets import layout as layouts
from bfo_tune.cli._sheets import params, settings, table
from bfo_tune.cli._sheets.columns import SCORE, TRIAL
from bfo_tune.cli._sheets.headings import Headings
from bfo_tune.cli._sheets.layout import Layout
from bfo_tune.cli._sheets.rows import Row
from bfo_tune.space import Space


class Reading(ABC):
    """What `tell` and `add` share. The file is read at once, so that a slow pipe holds no lock.

    Attributes:
        faults: Why the sheet must be refused.
        notes: What was skipped or not checked.
        params: Reads the settings of a row.
    """

    needs_trial: bool
    params: params.Reader

    def __init__(self, space: Space, source: str) -> None:
        headings = Headings(space)
        if self.needs_trial:
            known, wanted = headings.of_round, f"both the headings {TRIAL!r} and {SCORE!r}"
        else:
            known, wanted = headings.of_runs, f"the headings {SCORE!r} and {', '.join(space):.200}"
        try:
            sheet = table.read(source, known, wanted)
        except ValueError as error:
            _record.refuse([str(error)], source)
        self._tables, self.notes = sheet.tables, sheet.notes
        self.faults: list[str] = []

    @abstractmethod
    def check_header(self, history: History, layout: Layout) -> None:
        """Raise a ValueError if a table's columns do not suit the search."""

    @abstractmethod
    def entry(self, history: History, layout: Layout, row: Row) -> Trial | None:
        """Return the trial that a row stands for, if any, or raise a ValueError."""

    def entries(self, history: History) -> list[Entry]:
        """Read every row, or as many as it takes to fill an error message."""
        self.params, headings, entries = params.Reader(history.space), Headings(history.space), []
        for each in self._tables:
            try:
                layout = layouts.find(headings, each)
                self.check_header(history, layout)
            except ValueError as error:
                self.faults.append(f"{each.header.place}: {error}")
                continue
            self._check = settings.Check(layout)
            for row in layout.runs(self.notes):
                try:
                    if trial := self.entry(history, layout, row):
                        entries.append(Entry(row.place, trial))
                except ValueError as error:
                    self.faults.append(f"{row.place}: {error}")
                    if len(self.faults) > _record.MOST_FAULTS or self.params.is_full:
                        return entries
        return entries

    def differences(self, layout: Layout, row: Row, trial: Trial) -> list[int]:
        """The indices of the cells, in a row of the current table, that are not the trial's."""
        found = self._check.differences(row, trial)
        if found and trial.value is not None:
            # After --as-run, a sheet differs from the record by as much as the fit is off.
            with suppress(ValueError):
                if self.params.read(layout, row, trial)[0] == trial.params:
                    return []
        return found
