"""Print a sheet of runs to make."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from bfo_tune import _checks, engine
from bfo_tune._formats import files
from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE
from bfo_tune.cli import _console, _json, _options, _scores, _standing, _steps, _store
from bfo_tune.cli._sheets import columns, text, workbook
from bfo_tune.cli._sheets.rows import MAX_CELLS, MAX_HEADINGS
from bfo_tune.search import Search

EXAMPLES = """\
examples:
  bfo-tune ask fibre.json --batch 6 -o round1.xlsx
  bfo-tune ask fibre.json --pending --points 21     the unscored runs again, in more detail
  bfo-tune ask fibre.json --json                    a list of runs, empty once none is left"""

_PURPOSES = {
    BASELINE: "Your baseline",
    CONFIRM_CHOICE: "Confirming runs of the best settings",
    CONFIRM_BASELINE: "Confirming runs of the baseline",
}


def options(parser: ArgumentParser) -> None:
    _options.file(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--batch",
        type=_options.whole(1, _checks.MAX_BATCH),
        metavar="N",
        help="new runs (default: 1)",
    )
    which.add_argument(
        "--pending", action="store_true", help="print the unscored runs again, and no new ones"
    )
    _options.points(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="SHEET", help="write to this new CSV or .xlsx file"
    )
    parser.add_argument(
        "--decimal-comma",
        action="store_true",
        help="write CSV with 1,5 and semicolons between cells, if your spreadsheet does",
    )
    _options.json(parser)


def run(args: Namespace) -> None:
    if args.output and args.output.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise ValueError(f"A sheet cannot be written as {args.output.suffix}. Use .xlsx or .csv.")
    with _store.fresh(args.output) if args.output else nullcontext():
        history = _store.load(args.file)
        _scores.require_one_score(history)
        if args.pending:
            trials = _standing.pending(history)
            shortage = "No run is waiting for a score. For new runs, use --batch." * (not trials)
        else:
            history, trials = _new_runs(args.file, args.batch or 1, args.points)
            shortage = _shortage(history) if len(trials) < (args.batch or 1) else ""
        if not trials and (args.output or not args.json):
            raise ValueError(shortage)
        named = _console.trials(trial.id for trial in trials)
        try:
            _deliver(history, trials, args)
        except (OSError, ValueError, ImportError):
            _console.note(f"The search holds {named}. Print the sheet again with ask --pending.")
            raise
    if args.output:
        tell = _console.note if args.json else _console.say
        tell(f"Wrote {named} to {args.output}. Fill in the scores, then use bfo-tune tell.")
    for note in filter(None, [*_notes(history, trials), shortage]):
        _console.note(note)


def _new_runs(path: Path, count: int, points: int) -> tuple[History, list[Trial]]:
    with _store.locked(path):
        history, asked = _store.load(path), Search.load(path).ask_batch(count)
        trials = [_steps.rounded(history.space, trial, points) for trial in asked]
        history = replace(history, trials=(*history.trials, *trials))
        if trials:
            # Saved before it is shown: nobody should make a run that the file does not know.
            search_format.save(history, path)
    return history, trials


def _shortage(history: History) -> str:
    """Why there are fewer new runs than were asked for."""
    waiting = _standing.pending(history)
    named = _console.trials(trial.id for trial in waiting)
    if engine.status(history) != "done":
        return f"No further run for now: the search needs the scores of {named} first."
    then = f"Tell the scores of {named}, then see" if waiting else "See"
    return (
        f"The budget of {_standing.runs(history, history.settings.budget or 0)} is spent. "
        f"{then} bfo-tune best. To go on, raise it with bfo-tune edit and --budget."
    )


def _notes(history: History, trials: list[Trial]) -> list[str]:
    notes, shown = [], {trial.id for trial in trials}
    for stage, purpose in _PURPOSES.items():
        if ids := [trial.id for trial in trials if trial.stage == stage]:
            notes.append(f"{purpose}: {_console.trials(ids)}.")
    if earlier := [trial.id for trial in _standing.pending(history) if trial.id not in shown]:
        notes.append(
            f"Still unscored from before: {_console.trials(earlier)}. "
            "See bfo-tune ask --pending and bfo-tune cancel."
        )
    return notes


def _deliver(history: History, trials: list[Trial], args: Namespace) -> None:
    if args.output or not args.json:
        rows = list(columns.rows(history.space, trials, args.points))
        if len(rows) * len(rows[0]) > MAX_CELLS or len(rows[0]) > MAX_HEADINGS:
            _console.note("This sheet is too large for tell. Give that only the trials and scores.")
        if args.output and args.output.suffix.lower() == ".xlsx":
            files.write_atomically(args.output, workbook.write(rows))
        elif args.output:
            sheet = text.write(rows, args.decimal_comma)
            # Without a byte-order mark, Excel reads UTF-8 as the local code page.
            encoding = "ascii" if sheet.isascii() else "utf-8-sig"
            files.write_atomically(args.output, sheet.encode(encoding))
        else:
            _console.write(text.write(rows, args.decimal_comma))
    if args.json:
        times = _json.times(history, args.points)
        _json.write([{**_json.run(history, trial, times), "times": times} for trial in trials])
