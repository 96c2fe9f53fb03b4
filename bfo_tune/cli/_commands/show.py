"""`best`, `status` and `report`: showing a search without changing it."""

from argparse import Namespace
from collections import Counter

from bfo_tune import engine
from bfo_tune._formats import trainer_config
from bfo_tune._trials import Candidate, History, Result, Trial
from bfo_tune.cli import _console, _describe, _json, _search_file
from bfo_tune.cli._describe import outcome
from bfo_tune.cli._sheets import columns
from bfo_tune.cli._sheets.columns import SCORE, TRIAL

# `status` lists at most this many trials.
_LATEST = 30


def best(args: Namespace) -> None:
    """Show the settings to use, the score to expect, and whether they beat the baseline.

    examples:
      bfo-tune best fibre.json --points 21
      bfo-tune best search.json --config transformers     the schedule as YAML for that trainer
    """
    if args.config and args.json:
        raise ValueError("Give either --config or --json.")
    history = _search_file.load(args.file, one_score=True)
    if not history.ranked():
        raise ValueError(f"No run in {args.file} has a score yet. Record some with bfo-tune tell.")
    result = engine.result(history)
    if args.config:
        params = result.recommended.params
        _console.write(trainer_config.to_yaml(history, params, args.config, args.total_steps))
    elif args.json:
        _json.write(_json.best(result, args.points, _describe.words(history)))
    elif history.script is not None:
        _console.say(*_describe.script_summary(result))
    else:
        _console.say(*_summary(result), *_settings(result, args.points))


def status(args: Namespace) -> None:
    """Show what is searched, the scores so far and what is spent.

    example:
      bfo-tune status fibre.json --json
    """
    history = _search_file.load(args.file)
    if args.json:
        _json.write(_json.status(history))
        return
    _console.say("The search varies:", *_describe.space(history), f"Runs: {_tally(history)}.")
    if history.trials:
        _console.say(*_latest_trials(history))
    _console.say(_describe.spending(history), *_describe.progress(history))


def report(args: Namespace) -> None:
    """Write a web page with pictures of a search.

    example:
      bfo-tune report fibre.json -o fibre.html
    """
    # The report needs matplotlib, which the other commands do without.
    from bfo_tune._report import write_report

    write_report(
        args.source, args.output, study_name=args.study_name, metric=args.metric, mode=args.mode
    )
    _console.say(f"Wrote {args.output}. Open it in a web browser.")


def _tally(history: History) -> str:
    """How many trials are in each state, such as "5 scored, 2 pending"."""
    words = _describe.words(history)
    counts = Counter(trial.state for trial in history.trials)
    parts = [f"{counts[state]} {words.kind(state)}" for state in sorted(counts)]
    return ", ".join(parts) or "none yet"


def _latest_trials(history: History) -> list[str]:
    """A table of the latest trials, with the fidelity and the score of each."""
    names = history.fidelity_space.variables
    rows = [[TRIAL, *names, SCORE]]
    for trial in history.trials[-_LATEST:]:
        fidelity = [str(trial.params[name]) for name in names]
        rows.append([str(trial.id), *fidelity, outcome(trial)])
    lines = _console.table(rows)
    if len(history.trials) > _LATEST:
        lines.insert(0, f"The latest {_LATEST} (--json lists all):")
    return lines


def _summary(result: Result) -> list[str]:
    """The lines of the `Summary`. The settings follow in a table, and the cost names the budget."""
    history = result.history
    words = _describe.words(history)
    lines = result.summary(words)._lines(words)
    lines["Recommended"] = result.source(words)
    expected = lines["Expected score"].rstrip(".")
    lines["Expected score"] = f"{expected}. {_describe.direction(history)}"
    lines["Confirming runs"] = result.confirming_results(outcome)
    del lines["Cost"]
    sentences = [f"{heading}: {text.rstrip('.')}." for heading, text in lines.items() if text]
    return [*sentences, _describe.spending(history)]


def _settings(result: Result, points: int) -> list[str]:
    """The best score, and its settings beside the recommended ones if those are others."""
    top = result.history.best()
    settings = columns.columns(result.history.space, points)
    headings = [TRIAL, SCORE, *(column.heading for column in settings)]
    if result.recommended.id == top.id:
        table_columns = [headings, _cells(top, settings)]
    else:
        table_columns = [
            ["", *headings],
            ["best score", *_cells(top, settings)],
            ["recommended", *_cells(result.recommended, settings)],
        ]
    rows = list(zip(*table_columns, strict=True))
    return [
        f"The best score is {outcome(top)}, in trial {top.id}. "
        "That is optimistic, since the best of several scores is partly luck.",
        *_console.table(rows),
    ]


def _cells(run: Candidate, settings: list[columns.Column]) -> list[str]:
    """A run's number, score and settings. A prediction has neither a number nor a score."""
    texts = columns.texts(settings, run)
    if isinstance(run, Trial):
        return [str(run.id), outcome(run), *texts]
    return ["none", "none", *texts]
