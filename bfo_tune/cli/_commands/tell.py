"""`tell` and `cancel`: ending the runs that the search asked for."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRMING, GIVEN, classify
from bfo_tune.cli import _arguments, _console, _describe, _recording, _search_file
from bfo_tune.cli._describe import outcome
from bfo_tune.cli._recording import Entry
from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._sheets.cells import CANCELLED, Row
from bfo_tune.cli._sheets.columns import SCORE, TRIAL
from bfo_tune.space import Space

_EDITED = (
    "Some settings are not those that were asked for. If the runs were made as the sheet says, "
    "add --as-run. Otherwise, is this another search's sheet, or were its columns sorted apart? "
    f"If the runs were made as asked, keep only the columns {TRIAL} and {SCORE}."
)


def declare(commands: Any) -> None:
    parser = _arguments.command(commands, tell)
    parser.add_argument("sheet", nargs="?", metavar="SHEET", help=_arguments.SHEET_HELP)
    parser.add_argument("--trial", action="append", metavar="N", help="a trial, instead of a sheet")
    parser.add_argument("--score", action="append", help="that trial's score")
    _arguments.flag(parser, "--overwrite", "replace scores told earlier")
    _arguments.flag(parser, "--as-run", "record the sheet's settings where they were changed")

    parser = _arguments.command(commands, cancel)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help="the trials' numbers")
    _arguments.flag(parser, "--pending", "every unscored run")


def tell(args: Namespace) -> None:
    """Record the scores in a sheet.

    a score is one of:
      a number     7, 7.5 or 7,5
      ruined       the settings spoilt the run: it counts as worse than any score
                   (--score takes nan and inf for this too)
      cancelled    the run was not made, or an accident spoilt it: it does not count
      (blank)      the run still waits for its score

    If any row is wrong, nothing is recorded. Telling a sheet twice is harmless.

    examples:
      bfo-tune tell fibre.json round1.xlsx
      bfo-tune tell fibre.json round1.xlsx --as-run                some settings were changed
      bfo-tune tell fibre.json --trial 3 --score 7
      bfo-tune tell fibre.json --trial 3 --score 8 --overwrite     correct a score
    """
    trials, scores = args.trial or [], args.score or []
    if (args.sheet is None) == (not trials) or len(trials) != len(scores):
        raise ValueError("Give either a sheet, or --trial and --score together.")
    if args.as_run and args.sheet is None:
        raise ValueError("--as-run needs a sheet that holds the settings.")
    # The search is read first, so that swapping the two files gives "this is no saved search".
    space = _search_file.load(args.file, one_score=True).space
    sheet = None if args.sheet is None else _AskedRuns(space, args.sheet, args.as_run)
    with _search_file.locked(args.file) as before:
        entries = sheet.entries(before) if sheet else []
        entries += [_from_options(before, *pair) for pair in zip(trials, scores, strict=True)]
        conflicts = _conflicts(before, entries, args.overwrite)
        _recording.refuse([*(sheet.faults if sheet else []), *conflicts], args.sheet)
        after, changed = _recording.save(args.file, before, entries)
    if sheet:
        empty = "The sheet has no scores in it. Was it saved after they were typed?"
        _recording.pass_on(sheet.notes if entries else [empty, *sheet.notes])
        _console.say(*(line for trial in changed for line in sheet.changes.get(trial.id, ())))
    _recording.announce(before, after, changed)


def cancel(args: Namespace) -> None:
    """Withdraw unscored runs that will not be made.

    example:
      bfo-tune cancel fibre.json 4 5
    """
    if bool(args.trials) == args.pending:
        raise ValueError("Give either the numbers of the trials to cancel, or --pending for all.")
    with _search_file.locked(args.file) as before:
        named = [_recording.trial_named(before, text) for text in args.trials]
        faults = [
            f"Trial {t.id} is recorded as {outcome(t)}. To withdraw that on purpose, use "
            f"bfo-tune tell with --trial {t.id} --score {CANCELLED} --overwrite."
            for t in named
            if t.value is not None
        ]
        _recording.refuse(faults)
        entries = [Entry("", classify(t, "withdrawn")) for t in named or _describe.pending(before)]
        after, changed = _recording.save(args.file, before, entries)
    _recording.announce(before, after, changed)


def _from_options(history: History, number: str, score: str) -> Entry:
    """Read --trial and --score. Here NaN and infinity mean that the run diverged.

    In a sheet they are refused, because programs also write NaN for a cell that was left empty.
    """
    trial = _recording.trial_named(history, number)
    if score.strip().lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return Entry("", classify(trial, "finished", float(score)))
    return Entry("", _recording.scored(trial, score))


def _conflicts(history: History, entries: Sequence[Entry], overwrite: bool) -> Iterator[str]:
    """Name the entries that contradict each other or, without `overwrite`, the record."""
    first: dict[int, Entry] = {}
    for entry in entries:
        old, new = history.trials[entry.trial.id], outcome(entry.trial)
        twin = first.setdefault(old.id, entry)
        start = f"{entry.place}: Trial {old.id}" if entry.place else f"Trial {old.id}"
        if _recording.differ(twin.trial, entry.trial):
            other = "other settings" if outcome(twin.trial) == new else outcome(twin.trial)
            place = f" on {twin.place}" if twin.place else ""
            yield f"{start} is {new} here but {other}{place}. Keep one of them."
        elif old.state != "pending" and _recording.differ(old, entry.trial) and not overwrite:
            how = "with other settings" if outcome(old) == new else f"as {outcome(old)}, not {new}"
            advice = "To replace that on purpose, use bfo-tune tell with --overwrite."
            yield f"{start} is recorded {how}. {advice}"


class _AskedRuns(_recording.Sheet):
    """A sheet of runs that the search asked for."""

    needs_trial = True

    def __init__(self, space: Space, source: str, as_run: bool) -> None:
        super().__init__(space, source)
        self._as_run = as_run
        # What to say about each trial that was made with other settings.
        self.changes: dict[int, list[str]] = {}

    def check_header(self, space: Space) -> None:
        names, present = f"{', '.join(space):.200}", list(self.layout.settings.values())
        foreign = self.layout.foreign_set_points()
        # Beside the search's own columns, unknown ones are taken for somebody's notes.
        suspects = [] if any(column.part is not None for column in present) else foreign
        if suspects := suspects or ([] if present else self._unknown_settings()):
            raise ValueError(
                f"The column {suspects[0]!r:.60} is no setting of this search, which varies "
                f"{names}. Is this another search's sheet? "
                f"If not, keep only the columns {TRIAL} and {SCORE}."
            )
        if not present:
            checked = f"only its trial numbers were checked, not {names}"
            self.notes.append(f"The sheet shows no settings, so {checked}.")
        elif missing := columns.missing(space, present):
            self.notes.append(f"Not checked, for lack of a column: {', '.join(missing):.400}.")
        if foreign:
            listed = f"{', '.join(foreign):.400}"
            self.notes.append(f"Not checked, as no setting of this search: {listed}.")

    def trial(self, history: History, row: Row) -> Trial | None:
        number, score = row[self.layout.trial], row[self.layout.score]
        if not score and not self.layout.names_trial(row):  # The row is somebody's remark.
            return None
        asked = _recording.trial_named(history, number)
        told = _recording.scored(asked, score, self.layout.mark) if score else None
        # A cancelled run does not count, so it may show any settings.
        if told is None or told.state != "cancelled":
            if not self._as_run:
                self._check_settings(row, asked)
            elif told is not None:
                told = self._as_it_was_run(history, row, told)
        self.layout.check_spill(row)
        return told

    def _unknown_settings(self) -> list[str]:
        """The headings of columns of numbers between the trial and the score, where settings go."""
        layout, table = self.layout, self.layout.table
        return [
            heading
            for index, heading in table.header.cells.items()
            if layout.trial < index < layout.score and table.rows
            if all(cells.readings(row[index]) for row in table.rows)
        ]

    def _check_settings(self, row: Row, asked: Trial) -> None:
        if wrong := self.settings.differences(row, asked):
            cells.check_readable(row[wrong[0]])
            if _EDITED not in self.faults:
                self.faults.insert(0, _EDITED)
            column = self.layout.settings[wrong[0]]
            more = f" ({len(wrong) - 1} more differ)" if wrong[1:] else ""
            raise ValueError(
                f"{column.heading} is {row[wrong[0]]!r:.40}, but trial {asked.id} has "
                f"{columns.texts([column], asked)[0]:.40}{more}."
            )

    def _as_it_was_run(self, history: History, row: Row, told: Trial) -> Trial:
        params, misses = self.settings.params(row, told)
        if params == told.params:
            return told
        # With other settings, a run no longer stands for the baseline or confirms anything.
        new_stage = GIVEN if told.stage == BASELINE else told.stage
        made = replace(told, params=params, stage=ADDED if told.stage in CONFIRMING else new_stage)
        names = [name for name in params if params[name] != told.params[name]]
        lines = [f"Trial {told.id} was run with another {', '.join(names)}.", *map(str, misses)]
        if made.stage != told.stage:
            lines.append(f"It no longer counts as the run that was asked for ({told.stage}).")
        if not history.in_space(made):
            lines.append("The search learns from it, though it lies outside its ranges or shapes.")
        self.changes[told.id] = [lines[0], *(f"  {line}" for line in lines[1:])]
        return made
