"""Record the scores in a sheet."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRMING, GIVEN
from bfo_tune.cli import _console, _options, _record, _scores, _store
from bfo_tune.cli._reading import Reading
from bfo_tune.cli._record import Entry
from bfo_tune.cli._sheets import columns, settings
from bfo_tune.cli._sheets.columns import SCORE, TRIAL
from bfo_tune.cli._sheets.layout import Layout
from bfo_tune.cli._sheets.rows import Row
from bfo_tune.space import Space

EXAMPLES = """\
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
  bfo-tune tell fibre.json --trial 3 --score 8 --overwrite     correct a score"""

_EDITED = (
    "Some settings are not those that were asked for. If the runs were made as the sheet says, "
    "add --as-run. Otherwise, is this another search's sheet, or were its columns sorted apart? "
    f"If the runs were made as asked, keep only the columns {TRIAL} and {SCORE}."
)


def options(parser: ArgumentParser) -> None:
    _options.file(parser)
    parser.add_argument("sheet", nargs="?", metavar="SHEET", help=_options.SHEET_HELP)
    parser.add_argument("--trial", action="append", metavar="N", help="a trial, instead of a sheet")
    parser.add_argument("--score", action="append", help="that trial's score")
    parser.add_argument("--overwrite", action="store_true", help="replace scores told earlier")
    parser.add_argument(
        "--as-run", action="store_true", help="record the sheet's settings where they were changed"
    )


def run(args: Namespace) -> None:
    trials, scores = args.trial or [], args.score or []
    if (args.sheet is None) == (not trials) or len(trials) != len(scores):
        raise ValueError("Give either a sheet, or --trial and --score together.")
    if args.as_run and args.sheet is None:
        raise ValueError("--as-run needs a sheet that holds the settings.")
    # The search is read before the sheet, so that a swap of the two is named as such.
    history = _store.load(args.file)
    _scores.require_one_score(history)
    sheet = _Round(history.space, args.sheet, args.as_run) if args.sheet is not None else None
    with _store.locked(args.file):
        before = _store.load(args.file)
        entries = sheet.entries(before) if sheet else []
        for trial, score in zip(trials, scores, strict=True):
            told = _scores.scored_by_script(_scores.trial_named(before, trial), score)
            entries.append(Entry("", told))
        faults = _record.conflicts(before, entries, args.overwrite)
        _record.refuse([*(sheet.faults if sheet else []), *faults], args.sheet)
        after, changed = _record.save(args.file, before, entries)
    if sheet:
        empty = ["The sheet has no scores in it. Was it saved after they were typed?"]
        _record.remark(empty * (not entries) + sheet.notes)
        _console.say(*(line for trial in changed for line in sheet.changes.get(trial.id, ())))
    _record.announce(before, after, changed)


class _Round(Reading):
    """A sheet of runs that the search asked for."""

    needs_trial = True

    def __init__(self, space: Space, source: str, as_run: bool) -> None:
        super().__init__(space, source)
        self._as_run = as_run
        # What to say about each trial that was made with other settings.
        self.changes: dict[int, list[str]] = {}

    def check_header(self, history: History, layout: Layout) -> None:
        if foreign := settings.strangers(layout):
            raise ValueError(
                f"The column {foreign[0]!r:.60} is no setting of this search, which varies "
                f"{', '.join(history.space):.200}. Is this another search's sheet? "
                f"If not, keep only the columns {TRIAL} and {SCORE}."
            )
        self.notes += settings.unchecked(history.space, layout)

    def entry(self, history: History, layout: Layout, row: Row) -> Trial | None:
        number, score = row[layout.trial], row[layout.score]
        if not score and not layout.names_trial(row):  # A remark.
            return None
        asked = _scores.trial_named(history, number)
        told = _scores.scored(asked, score, layout.mark) if score else None
        # A run that does not count may show any settings.
        if told is None or told.state != "cancelled":
            if not self._as_run:
                self._check_settings(layout, row, asked)
            elif told is not None:
                told = self._as_it_was_run(history, layout, row, told)
        layout.check_spill(row)
        return told

    def _check_settings(self, layout: Layout, row: Row, asked: Trial) -> None:
        if wrong := self.differences(layout, row, asked):
            if _EDITED not in self.faults:
                self.faults.insert(0, _EDITED)
            column = layout.settings[wrong[0]]
            raise ValueError(
                f"{column.heading} is {row[wrong[0]]!r:.40}, but trial {asked.id} has "
                f"{columns.texts([column], asked)[0]:.40}"
                + f" ({len(wrong) - 1} more differ)" * (len(wrong) > 1)
                + "."
            )

    def _as_it_was_run(self, history: History, layout: Layout, row: Row, told: Trial) -> Trial:
        params, misses = self.params.read(layout, row, told)
        if params == told.params:
            return told
        # With other settings, a run no longer stands for the baseline or confirms anything.
        stage = (
            ADDED if told.stage in CONFIRMING else GIVEN if told.stage == BASELINE else told.stage
        )
        made = replace(told, params=params, stage=stage)
        names = [name for name in params if params[name] != told.params[name]]
        lines = [f"Trial {told.id} was run with another {', '.join(names)}.", *map(str, misses)]
        if stage != told.stage:
            lines.append(f"It no longer counts as the run that was asked for ({told.stage}).")
        if not history.in_space(made):
            lines.append("The search learns from it, though it lies outside its ranges or shapes.")
        self.changes[told.id] = [lines[0], *(f"  {line}" for line in lines[1:])]
        return made
