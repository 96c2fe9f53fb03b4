"""Add earlier runs and replicates, from a sheet of settings and scores."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

from bfo_tune._text import count
from bfo_tune._trials import History, Trial, check_room
from bfo_tune._trials.record import ADDED
from bfo_tune.cli import _console, _options, _record, _scores, _store
from bfo_tune.cli._reading import Reading
from bfo_tune.cli._record import Entry
from bfo_tune.cli._sheets import columns, settings
from bfo_tune.cli._sheets.layout import Layout
from bfo_tune.cli._sheets.params import Miss
from bfo_tune.cli._sheets.rows import Row
from bfo_tune.curve import Curve
from bfo_tune.space import Space

EXAMPLES = """\
The sheet has a column for each setting and one headed score, and needs no trial numbers.
A schedule has set-points from "flow at 0%" to "flow at 100%", or one column "flow" for
runs at a constant value. Added runs cost no budget, and may lie outside the ranges.

Equal rows in one sheet are replicates. Rows that were added before are skipped, so
adding a sheet twice is harmless.

example:
  bfo-tune add fibre.json last-year.xlsx"""


def options(parser: ArgumentParser) -> None:
    _options.file(parser)
    parser.add_argument("sheet", metavar="SHEET", help=_options.SHEET_HELP)
    parser.add_argument(
        "--again",
        action="store_true",
        help="the rows are new replicates, even where they equal runs added before",
    )


def run(args: Namespace) -> None:
    history = _store.load(args.file)
    _scores.require_one_score(history)
    sheet = _Runs(history.space, args.sheet)
    with _store.locked(args.file):
        before = _store.load(args.file)
        found = sheet.entries(before)
        _record.refuse(sheet.faults, args.sheet)
        new = found if args.again else _not_yet_added(before, found)
        check_room(len(before.trials) + len(new))
        numbered = enumerate(new, start=len(before.trials))
        entries = [replace(entry, trial=replace(entry.trial, id=k)) for k, entry in numbered]
        after, added = _record.save(args.file, before, entries)
    _record.remark(["The sheet has no scored run in it."] * (not found) + sheet.notes)
    if len(new) < len(found):
        _console.note(
            f"Skipped {count(len(found) - len(new), 'row')} with the settings and score of a run "
            "added before. For new replicates, put them in a sheet of their own and use --again."
        )
    misses = [(miss, entry) for entry in entries for miss in sheet.misses[entry.place]]
    if misses:
        miss, entry = max(misses, key=lambda pair: pair[0].share)
        _console.say(f"The worst fit is that of {entry.place}. {miss}")
    if outside := [trial.id for trial in added if not after.in_space(trial)]:
        _console.say(
            f"Outside the ranges or shapes, but still learnt from: {_console.trials(outside):.300}."
        )
    _record.announce(before, after, added)


class _Runs(Reading):
    """A sheet of runs that the search did not ask for."""

    needs_trial = False

    def __init__(self, space: Space, source: str) -> None:
        super().__init__(space, source)
        self.misses: dict[str, list[Miss]] = {}

    def check_header(self, history: History, layout: Layout) -> None:
        named = {column.name for column in layout.settings.values()}
        if lacking := [
            x for name, x in columns.headings(history.space).items() if name not in named
        ]:
            raise ValueError(
                f"No column holds {', '.join(lacking):.200}. A run needs every setting, under the "
                "headings that bfo-tune ask writes."
            )
        if odd := settings.unknown_set_points(layout):
            self.notes.append(f"Ignored, as no setting of this search: {', '.join(odd):.400}.")

    def entry(self, history: History, layout: Layout, row: Row) -> Trial | None:
        layout.check_spill(row)
        if not row[layout.score]:
            if any(row[index] for index in layout.settings):
                self.notes.append(f"Skipped {row.place}, which has no score.")
            return None
        told = _scores.scored(Trial(-1, {}, stage=ADDED), row[layout.score], layout.mark)
        if told.state == "cancelled":
            self.notes.append(f"Skipped {row.place}, which is cancelled.")
            return None
        params, self.misses[row.place] = self.params.read(layout, row)
        asked = None
        with suppress(ValueError):  # A sheet from another search has trial numbers too.
            asked = _scores.trial_named(history, row[layout.trial]) if row[layout.trial] else None
        if asked and asked.stage != ADDED and not self.differences(layout, row, asked):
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

    return _scores.outcome(trial), *map(setting, trial.params.values())
