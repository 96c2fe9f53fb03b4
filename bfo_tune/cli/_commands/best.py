"""Show the settings to use, the score to expect, and whether they beat the baseline."""

import math
from argparse import ArgumentParser, Namespace
from typing import Any

from bfo_tune import engine
from bfo_tune._formats.codec import number_to_json
from bfo_tune._laboratory import way_to_a_verdict
from bfo_tune._trials import History, Trial
from bfo_tune.cli import _console, _json, _options, _scores, _standing, _store
from bfo_tune.cli._sheets import columns
from bfo_tune.engine import confirmation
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
    recommended, summary = engine.result(history)
    if args.json:
        _json.write(_as_json(history, recommended, summary, args.points))
    else:
        _console.say(
            *_summary(history, recommended, summary),
            *_settings(history, recommended, args.points),
        )


def _summary(history: History, recommended: Trial, summary: Summary) -> list[str]:
    """A `Summary` in a laboratory's words."""
    result = confirmation.compare(history)
    what = f"the settings of trial {recommended.id}"
    if result is not None and result.keep_baseline:
        what = "the baseline, which did better in the confirming runs"
    elif recommended.id < 0:
        what = "the settings predicted for a full run"
    if summary.value is None:
        expected = "unknown. No full run has a score, so the recommendation is untested."
    else:
        expected = f"{summary.value:.4g}." if math.isfinite(summary.value) else "a ruined run."
    lines = [f"Recommended: {what}.", f"Expected score: {expected} {_standing.direction(history)}"]
    if summary.gain is not None and math.isfinite(summary.gain):
        basis = "" if result else ", by the model's estimate"
        if summary.interval:
            basis = " (95% interval {:+.3g} to {:+.3g})".format(*summary.interval)
        lines.append(f"Gain: {summary.gain:+.3g} over {summary._against}{basis}.")
    verdict = f"Verdict: {summary.verdict}. {_grounds(history, result)}"
    return [*lines, verdict, _standing.spending(history)]


def _grounds(history: History, result: confirmation.Comparison | None) -> str:
    """What the verdict rests on, or how to get one."""
    if result is None:
        return way_to_a_verdict(history)
    sides = confirmation.with_results(history)
    ours, theirs = (", ".join(map(_scores.outcome, side)) for side in sides)
    text = f"In fresh runs, the search's choice scored {ours}, and the baseline {theirs}."
    if any(trial.state == "diverged" for side in sides for trial in side):
        text += " Means leave ruined runs out."
    elif result.interval is None:
        text += " Scores that do not vary give no interval: score more finely, or raise --confirm."
    return text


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
