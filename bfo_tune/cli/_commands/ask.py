"""`ask`: starting new runs, and printing their sheet."""

from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from bfo_tune import engine
from bfo_tune._formats import search as search_format
from bfo_tune._formats.files import write_atomically
from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import BASELINE, CONFIRM_BASELINE, CONFIRM_CHOICE, CONFIRMING
from bfo_tune.cli import _console, _describe, _json, _search_file
from bfo_tune.cli._sheets import columns, csv_file, fit, limits, workbook
from bfo_tune.search import Search

# CSV under one of these names would look like a damaged workbook.
_UNWRITABLE_SUFFIXES = (".xls", ".xlsm", ".xlsb", ".ods")


def ask(args: Namespace) -> None:
    """Print a sheet of runs to make.

    examples:
      bfo-tune ask fibre.json --batch 6 -o round1.xlsx
      bfo-tune ask fibre.json --pending --points 21     the unscored runs again, in more detail
      bfo-tune ask fibre.json --json                    a list of runs, empty once none is left
    """
    if args.output and args.output.suffix.lower() in _UNWRITABLE_SUFFIXES:
        raise ValueError(f"A sheet cannot be written as {args.output.suffix}. Use .xlsx or .csv.")
    with _search_file.fresh(args.output) if args.output else nullcontext():
        history = _search_file.load(args.file, one_score=True)
        if args.pending:
            trials = _describe.pending(history)
            shortage = "" if trials else "No run is waiting for a score. For new runs, use --batch."
        else:
            count = args.batch or 1
            history, trials = _new_runs(args.file, count, args.points)
            shortage = _shortage(history) if len(trials) < count else ""
        # A program that reads JSON gets an empty list, but an empty sheet would be of no use.
        if not trials and _wants_sheet(args):
            raise ValueError(shortage)
        named = _console.trials(trial.id for trial in trials)
        try:
            if _wants_sheet(args):
                _write_sheet(history, trials, args)
            if args.json:
                _json.write(_json.asked(history, trials, args.points))
        except (OSError, ValueError, ImportError):
            _console.note(f"The search holds {named}. Print the sheet again with ask --pending.")
            raise
    if args.output:
        # With --json, standard output holds nothing but the JSON.
        announce = _console.note if args.json else _console.say
        announce(f"Wrote {named} to {args.output}. Fill in the scores, then use bfo-tune tell.")
    _console.note(*_notes(history, trials), shortage)


def _new_runs(path: Path, count: int, points: int) -> tuple[History, list[Trial]]:
    """Save up to `count` new trials. Return the search and those trials."""
    with _search_file.locked(path) as before:
        job = engine.next_job(before)
        # A confirming run that started early would settle the choice before all scores are in.
        if isinstance(job, engine.Wait) and job.early and job.early.purpose in CONFIRMING:
            return before, []
        asked = Search.load(path).ask_batch(count)
        new = [fit.with_steps(before.space, trial, points) for trial in asked]
        history = replace(before, trials=(*before.trials, *new))
        if new:
            # It is saved before it is shown, so that nobody makes a run that the file lacks.
            search_format.save(history, path)
    return history, new


def _shortage(history: History) -> str:
    """Say why there are fewer new runs than were asked for."""
    job = engine.next_job(history)
    if isinstance(job, engine.Wait):
        named = _console.trials(job.ids)
        return f"No further run for now: the search needs the scores of {named} first."
    assert isinstance(job, engine.Done)
    then = f"Tell the scores of {_console.trials(job.running)}, then see" if job.running else "See"
    return (
        f"The budget of {_describe.runs(history, history.settings.budget or 0)} is spent. "
        f"{then} bfo-tune best. To go on, raise it with bfo-tune edit and --budget."
    )


def _notes(history: History, trials: list[Trial]) -> list[str]:
    """Point out the sheet's special runs, and the unscored runs that it lacks."""
    purposes = {
        BASELINE: "Your baseline",
        CONFIRM_CHOICE: "Confirming runs of the best settings",
        CONFIRM_BASELINE: f"Confirming runs of {history.baseline_name}",
    }
    notes = []
    for stage, purpose in purposes.items():
        if ids := [trial.id for trial in trials if trial.stage == stage]:
            notes.append(f"{purpose}: {_console.trials(ids)}.")
    shown = {trial.id for trial in trials}
    if earlier := [trial.id for trial in _describe.pending(history) if trial.id not in shown]:
        advice = "See bfo-tune ask --pending and bfo-tune cancel."
        notes.append(f"Still unscored from before: {_console.trials(earlier)}. {advice}")
    return notes


def _wants_sheet(args: Namespace) -> bool:
    """Whether to write a sheet. JSON replaces it on standard output, but not in a file."""
    return bool(args.output) or not args.json


def _write_sheet(history: History, trials: list[Trial], args: Namespace) -> None:
    """Write the trials' sheet to the file that was named, or else to standard output."""
    rows = list(columns.rows(history.space, trials, args.points))
    width = len(rows[0])
    if len(rows) * width > limits.MAX_CELLS or width > limits.MAX_HEADINGS:
        _console.note("This sheet is too large for tell. Give that only the trials and scores.")
    if not args.output:
        _console.write(csv_file.write(rows, args.decimal_comma))
    elif args.output.suffix.lower() == ".xlsx":
        write_atomically(args.output, workbook.write(rows))
    else:
        text = csv_file.write(rows, args.decimal_comma)
        # Excel needs a byte-order mark to read other letters than ASCII. Scripts prefer none.
        mark = "" if text.isascii() else "\ufeff"
        write_atomically(args.output, (mark + text).encode())
