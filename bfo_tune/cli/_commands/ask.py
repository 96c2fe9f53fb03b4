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
from bfo_tune.cli._sheets import cells, columns, files, fit, workbook
from bfo_tune.search import Search


def ask(args: Namespace) -> None:
    """Print a sheet of runs to make.

    examples:
      bfo-tune ask fibre.json --batch 6 -o round1.xlsx
      bfo-tune ask fibre.json --pending --points 21     the unscored runs again, in more detail
      bfo-tune ask fibre.json --json                    a list of runs, empty once none is left
    """
    if args.output and args.output.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise ValueError(f"A sheet cannot be written as {args.output.suffix}. Use .xlsx or .csv.")
    with _search_file.fresh(args.output) if args.output else nullcontext():
        history = _search_file.load(args.file, one_score=True)
        if args.pending:
            trials = _describe.pending(history)
            shortage = "" if trials else "No run is waiting for a score. For new runs, use --batch."
        else:
            history, trials = _new_runs(args.file, count := args.batch or 1, args.points)
            shortage = _shortage(history) if len(trials) < count else ""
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
    _console.note(*_notes(history, trials), shortage)


def _new_runs(path: Path, count: int, points: int) -> tuple[History, list[Trial]]:
    """Save up to `count` new trials. Return the search and those trials."""
    with _search_file.locked(path) as before:
        job = engine.next_job(before)
        # A confirming run that started early would settle the choice before all scores are in.
        if isinstance(job, engine.Wait) and job.early and job.early.purpose in CONFIRMING:
            return before, []
        new = [fit.with_steps(before.space, t, points) for t in Search.load(path).ask_batch(count)]
        history = replace(before, trials=(*before.trials, *new))
        if new:
            # It is saved before it is shown, so that nobody makes a run that the file lacks.
            search_format.save(history, path)
    return history, new


def _shortage(history: History) -> str:
    """Say why there are fewer new runs than were asked for."""
    if isinstance(job := engine.next_job(history), engine.Wait):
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
    notes, shown = [], {trial.id for trial in trials}
    for stage, purpose in purposes.items():
        if ids := [trial.id for trial in trials if trial.stage == stage]:
            notes.append(f"{purpose}: {_console.trials(ids)}.")
    if earlier := [trial.id for trial in _describe.pending(history) if trial.id not in shown]:
        advice = "See bfo-tune ask --pending and bfo-tune cancel."
        notes.append(f"Still unscored from before: {_console.trials(earlier)}. {advice}")
    return notes


def _deliver(history: History, trials: list[Trial], args: Namespace) -> None:
    """Write the sheet, the JSON or both."""
    if args.output or not args.json:
        rows = list(columns.rows(history.space, trials, args.points))
        if len(rows) * len(rows[0]) > cells.MAX_CELLS or len(rows[0]) > cells.MAX_HEADINGS:
            _console.note("This sheet is too large for tell. Give that only the trials and scores.")
        if args.output and args.output.suffix.lower() == ".xlsx":
            write_atomically(args.output, workbook.write(rows))
        elif args.output:
            sheet = files.write_csv(rows, args.decimal_comma)
            # Without a byte-order mark, Excel reads UTF-8 as the local code page.
            write_atomically(args.output, sheet.encode("ascii" if sheet.isascii() else "utf-8-sig"))
        else:
            _console.write(files.write_csv(rows, args.decimal_comma))
    if args.json:
        _json.write(_json.asked(history, trials, args.points))
