"""One function for each command. Its docstring is the command's line in --help."""

import json
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from bfo_tune import engine
from bfo_tune._formats import files
from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, Trial
from bfo_tune.cli import _columns, _console, _define, _scores, _store, _summary, _table
from bfo_tune.cli._scores import Entry, outcome
from bfo_tune.search import Search


def init(args: Namespace) -> None:
    """Start a search in a new file."""
    if args.mode is None:
        raise ValueError(
            "Say which scores are good: --mode max if high ones are, --mode min if low ones are."
        )
    search = Search(_define.space(args.variables), args.mode, seed=args.seed, method=args.method)
    with _store.fresh(args.file):
        search.save(args.file)
    history = _load(args.file)
    _console.say(
        f"Started {args.file}. {_summary.direction(history)} It varies:",
        *_summary.definition(history),
        "Next, get a sheet of runs from bfo-tune ask.",
    )


def ask(args: Namespace) -> None:
    """Print a CSV sheet of runs to make."""
    with _store.fresh(args.output) if args.output else nullcontext():
        if args.pending:
            history = _load(args.file)
            space, trials, earlier = history.space, _summary.pending(history), []
            if not trials:
                raise ValueError("No run is waiting for a score. For new runs, use --batch.")
        else:
            with _store.locked(args.file):
                search = Search.load(args.file)
                earlier = [trial.id for trial in search.trials if trial.state == "pending"]
                space, trials = search.space, search.ask_batch(args.batch or 1)
                # Saved before it is shown: nobody should make a run that the file does not know.
                search.save(args.file)
        named = _console.trials(trial.id for trial in trials)
        try:
            _deliver(_columns.sheet(space, trials, args.points, args.decimal_comma), args.output)
        except OSError:
            _console.note(f"The search holds {named}. Print the sheet again with ask --pending.")
            raise
    if args.output:
        _console.say(f"Wrote {named} to {args.output}. Fill in the scores, then use bfo-tune tell.")
    if earlier:
        _console.note(
            f"Still unscored from before: {_console.trials(earlier)}. "
            "See bfo-tune ask --pending and bfo-tune cancel."
        )


def tell(args: Namespace) -> None:
    """Record the scores in a sheet."""
    trials, scores = args.trial or [], args.score or []
    if (args.sheet is None) == (not trials) or len(trials) != len(scores):
        raise ValueError("Give either a sheet, or --trial and --score together.")
    _load(args.file)  # So that a swapped FILE and SHEET is named as such.
    source = f" from {'the pipe' if args.sheet == '-' else args.sheet}" if args.sheet else ""
    try:
        tables = [] if args.sheet is None else _table.read(args.sheet)
    except ValueError as error:
        _scores.refuse([str(error)], source)
    with _store.locked(args.file):
        before = _load(args.file)
        entries, faults, checked = _scores.from_sheet(before, tables)
        for trial, score in zip(trials, scores, strict=True):
            entries.append(Entry("", _scores.scored(_scores.trial_named(before, trial), score)))
        _scores.refuse(faults + _scores.conflicts(before, entries, args.overwrite), source)
        after, changed = _save(args.file, before, entries)
    if not entries:
        _console.note("The sheet has no scores in it. Was it saved after they were typed?")
    elif tables and not checked:
        _console.note("The sheet shows no settings, so only its trial numbers were checked.")
    _announce(before, after, changed)


def cancel(args: Namespace) -> None:
    """Withdraw unscored runs that will not be made."""
    if bool(args.trials) == args.pending:
        raise ValueError("Give either the numbers of the trials to cancel, or --pending for all.")
    with _store.locked(args.file):
        before = _load(args.file)
        named = [_scores.trial_named(before, text) for text in args.trials]
        trials = named or _summary.pending(before)
        faults = [
            f"Trial {t.id} is recorded as {outcome(t)}. To withdraw that on purpose, use bfo-tune "
            f"tell with --trial {t.id} --score {_scores.CANCELLED} --overwrite."
            for t in trials
            if t.value is not None
        ]
        _scores.refuse(faults, "")
        entries = [Entry("", _scores.scored(trial, _scores.CANCELLED)) for trial in trials]
        after, changed = _save(args.file, before, entries)
    _announce(before, after, changed)


def best(args: Namespace) -> None:
    """Show the best run's settings."""
    history = _load(args.file)
    if _summary.leader(history) is None:
        raise ValueError(f"No run in {args.file} has a score yet. Record some with bfo-tune tell.")
    recommended = engine.recommend(history)
    if args.json:
        _print_json(_summary.best_json(history, recommended, args.points))
    else:
        _console.say(*_summary.best(history, recommended, args.points))


def status(args: Namespace) -> None:
    """Show what is searched, and the scores so far."""
    history = _load(args.file)
    if args.json:
        _print_json(_summary.status_json(history))
    else:
        _console.say(*_summary.status(history))


def report(args: Namespace) -> None:
    """Write a web page with pictures of a search."""
    from bfo_tune._report import write_report

    write_report(
        args.source, args.output, study_name=args.study_name, metric=args.metric, mode=args.mode
    )
    _console.say(f"Wrote {args.output}. Open it in a web browser.")


def _load(path: Path) -> History:
    return search_format.load(_store.existing(path))


def _save(path: Path, before: History, entries: list[Entry]) -> tuple[History, list[Trial]]:
    after, changed = _scores.recorded(before, entries)
    if changed:
        search_format.save(after, path)
    return after, changed


def _announce(before: History, after: History, changed: list[Trial]) -> None:
    rows = []
    for trial in changed:
        old = before.trials[trial.id]
        was = "" if old.state == "pending" else f"(was {outcome(old)})"
        rows.append([f"trial {trial.id}", outcome(trial), was])
    heading = "Recorded:" if changed else "Nothing new to record."
    _console.say(heading, *_console.table(rows), *_summary.standing(after))
    for warning in _summary.surprises(after, changed):
        _console.note(warning)


def _deliver(sheet: str, output: Path | None) -> None:
    if output is None:
        _console.write(sheet)
    else:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        files.write_atomically(output, sheet.encode("ascii" if sheet.isascii() else "utf-8-sig"))


def _print_json(data: dict[str, Any]) -> None:
    _console.write(json.dumps(data, indent=2, allow_nan=False) + "\n")
