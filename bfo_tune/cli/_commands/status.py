"""Show what is searched, the scores so far and what is spent."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from typing import Any, get_args

from bfo_tune import engine
from bfo_tune._formats import search as search_format
from bfo_tune._trials import History, State, cost
from bfo_tune.cli import _console, _json, _options, _standing, _store
from bfo_tune.cli._scores import outcome
from bfo_tune.cli._sheets.cells import RUINED
from bfo_tune.cli._sheets.columns import SCORE, TRIAL

EXAMPLES = "example:\n  bfo-tune status fibre.json --json"
LATEST = 30


def options(parser: ArgumentParser) -> None:
    _options.file(parser)
    _options.json(parser)


def run(args: Namespace) -> None:
    history = _store.load(args.file)
    if args.json:
        _json.write(_as_json(history))
    else:
        _console.say(*_lines(history))


def _lines(history: History) -> list[str]:
    """The whole search in a screenful."""
    counts = Counter(trial.state for trial in history.trials)
    words = {"complete": "scored", "diverged": RUINED}
    tally = ", ".join(f"{n} {words.get(state, state)}" for state, n in sorted(counts.items()))
    lines = ["The search varies:", *_standing.definition(history), f"Runs: {tally or 'none yet'}."]
    if history.trials:
        if len(history.trials) > LATEST:
            lines.append(f"The latest {LATEST} (--json lists all):")
        length = [] if history.length_name is None else [history.length_name]
        latest = [
            [str(trial.id), *(str(trial.params[name]) for name in length), outcome(trial)]
            for trial in history.trials[-LATEST:]
        ]
        lines += _console.table([[TRIAL, *length, SCORE], *latest])
    return [*lines, _standing.spending(history), *_standing.standing(history)]


def _as_json(history: History) -> dict[str, Any]:
    """The whole search, in the saved file's terms."""
    saved, best = search_format.to_json(history.only([])), _standing.leader(history)
    counts = Counter(trial.state for trial in history.trials)
    trials = _json.entries(history, history.trials)
    return {
        "version": _json.VERSION,
        **{key: saved[key] for key in ("mode", "method", "seed", "space")},
        "baseline": saved.get("baseline"),
        "budget": history.settings.budget,
        "confirm": history.settings.confirm,
        "spent": cost.spent(history),
        "done": engine.status(history) == "done",
        "counts": {state: counts[state] for state in get_args(State)},
        "pending": [trial.id for trial in _standing.pending(history)],
        "best": trials[best.id] if best else None,
        **({"front": [t.id for t in history.front()]} if len(history.modes) > 1 else {}),
        "trials": trials,
    }
