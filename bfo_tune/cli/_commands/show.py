"""`best`, `status` and `report`: showing a search without changing it."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from bfo_tune import engine
from bfo_tune._formats import search as search_format
from bfo_tune._formats.codec import number_to_json
from bfo_tune._text import PROCESS, TRAINING, Words
from bfo_tune._trials import History, Result, State, Trial
from bfo_tune.cli import _arguments, _console, _describe, _json, _search_file
from bfo_tune.cli._describe import outcome
from bfo_tune.cli._sheets import columns
from bfo_tune.cli._sheets.columns import SCORE, TRIAL

_LATEST = 30


def declare(commands: Any) -> None:
    parser = _arguments.command(commands, best)
    _arguments.points(parser)
    _arguments.flag(parser, "--json", _arguments.JSON_HELP)

    parser = _arguments.command(commands, status)
    _arguments.flag(parser, "--json", _arguments.JSON_HELP)

    parser = _arguments.command(commands, report, file=False)
    parser.add_argument(
        "source", metavar="SOURCE", help="a search file, an Optuna storage or a Ray Tune folder"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default="report.html", help="default: report.html"
    )
    parser.add_argument("--study-name", help="the Optuna study, if the storage holds several")
    parser.add_argument("--metric", help="the result that a Ray Tune experiment is judged by")
    parser.add_argument("--mode", choices=("max", "min"), help="whether it is best high or low")


def best(args: Namespace) -> None:
    """Show the settings to use, the score to expect, and whether they beat the baseline.

    example:
      bfo-tune best fibre.json --points 21
    """
    history = _search_file.load(args.file, one_score=True)
    if not history.ranked():
        raise ValueError(f"No run in {args.file} has a score yet. Record some with bfo-tune tell.")
    result = engine.result(history)
    if args.json:
        _json.write(_best_as_json(result, args.points))
    else:
        _console.say(*_summary(result), *_settings(result, args.points))


def status(args: Namespace) -> None:
    """Show what is searched, the scores so far and what is spent.

    example:
      bfo-tune status fibre.json --json
    """
    history = _search_file.load(args.file)
    if args.json:
        _json.write(_status_as_json(history))
        return
    counts = sorted(Counter(trial.state for trial in history.trials).items())
    tally = ", ".join(f"{n} {PROCESS.kind(state)}" for state, n in counts) or "none yet"
    proxies = history.fidelity.proxies
    latest = [
        [str(trial.id), *(str(trial.params[name]) for name in proxies), outcome(trial)]
        for trial in history.trials[-_LATEST:]
    ]
    _console.say("The search varies:", *_describe.space(history), f"Runs: {tally}.")
    if latest:
        cut = f"The latest {_LATEST} (--json lists all):" if history.trials[_LATEST:] else ""
        _console.say(cut, *_console.table([[TRIAL, *proxies, SCORE], *latest]))
    _console.say(_describe.spending(history), *_describe.progress(history))


def report(args: Namespace) -> None:
    """Write a web page with pictures of a search.

    example:
      bfo-tune report fibre.json -o fibre.html
    """
    from bfo_tune._report import write_report

    write_report(
        args.source, args.output, study_name=args.study_name, metric=args.metric, mode=args.mode
    )
    _console.say(f"Wrote {args.output}. Open it in a web browser.")


def _words(history: History) -> Words:
    """The command's words, with the advice that suits a process or a model's training."""
    advice = TRAINING if history.is_training else PROCESS
    return replace(PROCESS, trial=TRIAL, ties=advice.ties, overfitting=advice.overfitting)


def _summary(result: Result) -> list[str]:
    """The lines of the `Summary`. The settings follow in a table, and the cost names the budget."""
    history, words = result.history, _words(result.history)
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


def _best_as_json(result: Result, points: int) -> dict[str, Any]:
    history, summary = result.history, result.summary()
    times = _json.times(history, points)
    return {
        "version": _json.VERSION,
        "mode": history.mode,
        "times": times,
        "best": _json.run(history, history.best(), times),
        "recommended": _json.run(history, result.recommended, times),
        "summary": {
            "value": number_to_json(summary.value),
            "spent": summary.spent,
            **_costs(history),
            "gain": number_to_json(summary.gain),
            "interval": summary.interval,
            "verdict": summary.verdict,
            "peak_interval": summary.peak_interval,
        },
    }


def _costs(history: History) -> dict[str, float]:
    return dict(zip(("search_cost", "confirming_cost"), history.split_cost(), strict=True))


def _status_as_json(history: History) -> dict[str, Any]:
    """The whole search, in the saved file's terms."""
    saved, top = search_format.to_json(history.only([])), _describe.leader(history)
    counts = Counter(trial.state for trial in history.trials)
    trials = _json.entries(history, history.trials)
    return {
        "version": _json.VERSION,
        **{key: saved[key] for key in ("mode", "method", "seed", "space")},
        "baseline": saved.get("baseline"),
        "budget": history.settings.budget,
        "confirm": history.settings.confirm,
        "spent": history.spent,
        **_costs(history),
        "done": isinstance(engine.next_job(history), engine.Done),
        "counts": {state: counts[state] for state in get_args(State)},
        "pending": [trial.id for trial in _describe.pending(history)],
        "best": trials[top.id] if top else None,
        **({"front": [t.id for t in history.front()]} if len(history.modes) > 1 else {}),
        "trials": trials,
    }
