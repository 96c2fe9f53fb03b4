"""`add`: recording runs that the search did not ask for."""

from argparse import Namespace
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bfo_tune._text import count
from bfo_tune._trials import History, Trial, check_room
from bfo_tune._trials.record import ADDED
from bfo_tune.cli import _arguments, _console, _describe, _recording, _search_file
from bfo_tune.cli._recording import Entry
from bfo_tune.cli._sheets import columns, settings
from bfo_tune.cli._sheets.cells import Row
from bfo_tune.curve import Curve
from bfo_tune.space import Space


def declare(commands: Any) -> None:
    parser = _arguments.command(commands, add)
    parser.add_argument("sheet", metavar="SHEET", help=_arguments.SHEET_HELP)
    _arguments.flag(parser, "--again", "rows that equal runs added before are new replicates")


def add(args: Namespace) -> None:
    """Add earlier runs and replicates, from a sheet of settings and scores.

    The sheet has a column for each setting and one headed score, and needs no trial numbers.
    A schedule has set-points from "flow at 0%" to "flow at 100%", or one column "flow" for
    runs at a constant value. Added runs cost no budget, and may lie outside the ranges.

    Equal rows in one sheet are replicates. Rows that were added before are skipped, so
    adding a sheet twice is harmless.

    example:
      bfo-tune add fibre.json last-year.xlsx
    """
    sheet = _EarlierRuns(_search_file.load(args.file, one_score=True).space, args.sheet)
    with _search_file.locked(args.file) as before:
        found = sheet.entries(before)
        _recording.refuse(sheet.faults, args.sheet)
        new = found if args.again else _not_yet_added(before, found)
        check_room(len(before.trials) + len(new))
        numbered = enumerate(new, start=len(before.trials))
        entries = [replace(entry, trial=replace(entry.trial, id=k)) for k, entry in numbered]
        after, added = _recording.save(args.file, before, entries)
    _recording.pass_on(["" if found else "The sheet has no scored run in it.", *sheet.notes])
    if len(new) < len(found):
        _console.note(
            f"Skipped {count(len(found) - len(new), 'row')} with the settings and score of a run "
            "added before. For new replicates, put them in a sheet of their own and use --again."
        )
    if misses := [(miss, entry.place) for entry in new for miss in sheet.misses[entry.place]]:
        miss, place = max(misses, key=lambda pair: pair[0].share)
        _console.say(f"The worst fit is that of {place}. {miss}")
    if outside := [trial.id for trial in added if not after.in_space(trial)]:
        named = _console.trials(outside)
        _console.say(f"Outside the ranges or shapes, but still learnt from: {named:.300}.")
    _recording.announce(before, after, added)


class _EarlierRuns(_recording.Sheet):
    """A sheet of runs that the search did not ask for."""

    needs_trial = False

    def __init__(self, space: Space, source: str) -> None:
        super().__init__(space, source)
        self.misses: dict[str, list[settings.Miss]] = {}

    def check_header(self, space: Space) -> None:
        named = {column.name for column in self.layout.settings.values()}
        if lacking := [x for name, x in columns.headings(space).items() if name not in named]:
            raise ValueError(
                f"No column holds {', '.join(lacking):.200}. A run needs every setting, under the "
                "headings that bfo-tune ask writes."
            )
        if odd := self.layout.foreign_set_points():
            self.notes.append(f"Ignored, as no setting of this search: {', '.join(odd):.400}.")

    def trial(self, history: History, row: Row) -> Trial | None:
        layout = self.layout
        layout.check_spill(row)
        if not row[layout.score]:
            if any(row[index] for index in layout.settings):
                self.notes.append(f"Skipped {row.place}, which has no score.")
            return None
        told = _recording.scored(Trial(-1, {}, stage=ADDED), row[layout.score], layout.mark)
        if told.state == "cancelled":
            self.notes.append(f"Skipped {row.place}, which is cancelled.")
            return None
        params, self.misses[row.place] = self.settings.params(row)
        asked = None
        with suppress(ValueError):  # The number may be missing, or be from another search.
            asked = _recording.trial_named(history, row[layout.trial])
        if asked and asked.stage != ADDED and not self.settings.differences(row, asked):
            raise ValueError(
                f"This is the search's own trial {asked.id}, so use bfo-tune tell. If it is a "
                "replicate, remove its trial number."
            )
        return replace(told, params=params)


def _not_yet_added(history: History, entries: Sequence[Entry]) -> list[Entry]:
    """Pair each row off with an equal run that was added before, and return the rows left over."""
    held = Counter(_identity(trial) for trial in history.trials if trial.stage == ADDED)
    new = []
    for entry in entries:
        held[identity := _identity(entry.trial)] -= 1
        if held[identity] < 0:
            new.append(entry)
    return new


def _identity(trial: Trial) -> Hashable:
    """A run's score and settings. Curves are rounded, as fits differ a little between machines."""

    def setting(value: object) -> Hashable:
        if isinstance(value, Curve):
            scale = max(map(abs, value.coefficients)) or 1.0
            shape = tuple(round(c / scale, 6) for c in value.coefficients)
            return f"{scale:.6g}", shape, value.warmup, value.hold
        return repr(value)

    return _describe.outcome(trial), *map(setting, trial.params.values())
