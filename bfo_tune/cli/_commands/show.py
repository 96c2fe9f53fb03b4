"""`best`, `status` and `report`: showing a search without changing it."""

from argparse import Namespace
from collections import Counter

from bfo_tune import engine
from bfo_tune._formats import trainer_config
from bfo_tune._trials import Result, Trial
from bfo_tune.cli import _console, _describe, _json, _search_file
from bfo_tune.cli._describe import outcome
from bfo_tune.cli._sheets import columns
from bfo_tune.cli._sheets.columns import SCORE, TRIAL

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
    counts = sorted(Counter(trial.state for trial in history.trials).items())
    tally = (
        ", ".join(f"{n} {_describe.words(history).kind(state)}" for state, n in counts)
        or "none yet"
    )
    fidelity_variables = history.fidelity_space.variables
    latest = [
        [str(trial.id), *(str(trial.params[name]) for name in fidelity_variables), outcome(trial)]
        for trial in history.trials[-_LATEST:]
    ]
    _console.say("The search varies:", *_describe.space(history), f"Runs: {tally}.")
    if latest:
        cut = f"The latest {_LATEST} (--json lists all):" if history.trials[_LATEST:] else ""
        _console.say(cut, *_console.table([[TRIAL, *fidelity_variables, SCORE], *latest]))
    _console.say(_describe.spending(history), *_describe.progress(history))


def report(args: Namespace) -> None:
    """Write a web page with pictures of a search.

    example:
      bfo-tune report fibre.json -o fibre.html
    """
    from bfo_tune._report import write_report

    options = {name: getattr(args, name) for name in ("study_name", "metric", "mode")}
    write_report(args.source, args.output, **options)
    _console.say(f"Wrote {args.output}. Open it in a web browser.")


def _summary(result: Result) -> list[str]:
    """The lines of the `Summary`. The settings follow in a table, and the cost names the budget."""
    history, words = result.history, _describe.words(result.history)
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
    top, chosen = result.history.best(), result.recommended
    shown = [top] if chosen.id == top.id else [top, chosen]
    settings = columns.columns(result.history.space, points)
    texts = zip(*(columns.texts(settings, trial) for trial in shown), strict=True)
    rows = [
        [TRIAL, *(str(t.id) if isinstance(t, Trial) else "none" for t in shown)],
        [SCORE, *(outcome(t) if isinstance(t, Trial) else "none" for t in shown)],
        *([column.heading, *row] for column, row in zip(settings, texts, strict=True)),
    ]
    return [
        f"The best score is {outcome(top)}, in trial {top.id}. "
        "That is optimistic, since the best of several scores is partly luck.",
        *_console.table([["", "best score", "recommended"], *rows] if shown[1:] else rows),
    ]
