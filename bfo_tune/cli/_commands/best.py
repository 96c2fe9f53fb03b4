"""Show the settings to use, the score to expect, and whether they beat the baseline."""

from argparse import ArgumentParser, Namespace
from typing import Any

from bfo_tune import engine
from bfo_tune._formats.codec import number_to_json
from bfo_tune._text import PROCESS
from bfo_tune._trials import History, Trial
from bfo_tune._trials.wording import summarize
from bfo_tune.cli import _console, _json, _options, _scores, _standing, _store
from bfo_tune.cli._sheets import columns
from bfo_tune.summary import Summary

EXAMPLES = "example:\n  bfo-tune best fibre.json --points 21"


def options(parser: ArgumentParser) -> None:
    _options.file(parser)
    _options.points(parser)
    _options.json(parser)


def run(args: Namespace) -> None:
    history = _store.load(args.file)
    _scores.require_one_score(history)
    if _standing.leader(history) is None:
        raise ValueError(f"No run in {args.file} has a score yet. Record some with bfo-tune tell.")
    result = engine.result(history)
    recommended, summary = result.recommended, summarize(result, PROCESS)
    if args.json:
        _json.write(_as_json(history, recommended, summary, args.points))
    else:
        _console.say(
            *(f"{heading}: {text}" for heading, text in summary._lines(PROCESS).items()),
            *_settings(history, recommended, args.points),
        )


def _settings(history: History, recommended: Trial, points: int) -> list[str]:
    """The best score, and its settings beside the recommended ones if those are others."""
    top = history.best()
    shown = {"best score": top} | ({} if recommended.id == top.id else {"recommended": recommended})
    settings, trials = columns.columns(history.space, points), shown.values()
    texts = zip(*(columns.texts(settings, trial) for trial in trials), strict=True)
    rows = [
        ["", *shown],
        [columns.TRIAL, *(str(t.id) if t.id >= 0 else "none" for t in trials)],
        [columns.SCORE, *(_scores.outcome(t) if t.id >= 0 else "none" for t in trials)],
        *([column.heading, *row] for column, row in zip(settings, texts, strict=True)),
    ]
    return [
        f"The best score is {_scores.outcome(top)}, in trial {top.id}. "
        "That is optimistic, since the best of several scores is partly luck.",
        *_console.table(rows if len(shown) > 1 else rows[1:]),
    ]


def _as_json(history: History, recommended: Trial, summary: Summary, points: int) -> dict[str, Any]:
    times = _json.times(history, points)
    return {
        "version": _json.VERSION,
        "mode": history.mode,
        "times": times,
        "best": _json.run(history, history.best(), times),
        "recommended": _json.run(history, recommended, times),
        "summary": {
            "value": number_to_json(summary.value),
            "spent": summary.spent,
            "gain": number_to_json(summary.gain),
            "interval": summary.interval,
            "verdict": summary.verdict,
        },
    }
