"""Raw results: one file for each problem and method, one JSON line for each seed."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path

from filelock import FileLock

DIRECTORY = Path(__file__).with_name("results")
BUDGETS = (10, 20, 40)


@dataclass(frozen=True)
class Run:
    """One search. `scores` maps a number of trials to the score of the schedule chosen by then.

    Where runs differ in length, `trials` and the keys of `scores` are costs in full runs.
    An exact problem has a score wherever it changed, so `score` gives its whole trace.
    """

    problem: str
    method: str
    seed: int
    trials: int
    scores: dict[int, float] = field(repr=False)
    cpu_seconds: float  # for PBT, without Ray's own processes
    facts: dict[str, float] = field(default_factory=dict, repr=False)  # what else a suite records

    def score(self, trials: int) -> float:
        return self.scores[max(n for n in self.scores if n <= trials)]


def _line(run: Run) -> str:
    record = asdict(run)
    del record["problem"], record["method"]
    # JSON has no infinity, so null stands for a diverged model.
    record["scores"] = {
        n: float(f"{s:.6g}") if math.isfinite(s) else None for n, s in run.scores.items()
    }
    record["cpu_seconds"] = round(run.cpu_seconds, 1)
    if facts := record.pop("facts"):
        record["facts"] = {name: float(f"{value:.4g}") for name, value in facts.items()}
    return json.dumps(record, separators=(",", ":")) + "\n"


def _read(path: Path) -> list[Run]:
    runs = []
    for line in path.read_text().splitlines() if path.exists() else []:
        record = json.loads(line)
        scores = {int(n): math.inf if s is None else s for n, s in record.pop("scores").items()}
        runs.append(Run(path.parent.name, path.stem, scores=scores, **record))
    return runs


def load(directory: Path) -> list[Run]:
    return [run for path in sorted(directory.glob("*/*.jsonl")) for run in _read(path)]


def load_with_recorded(directory: Path, recorded: Path) -> list[Run]:
    """The runs in `directory`, and on the same problems the recorded runs of other methods."""
    runs = load(directory)
    problems = {run.problem for run in runs}
    present = {(run.problem, run.method) for run in runs}
    others = (run for run in load(recorded) if (run.problem, run.method) not in present)
    return runs + [run for run in others if run.problem in problems]


def _rewrite(directory: Path, problem: str, method: str, seed: int, new: list[Run]) -> None:
    """Replace one seed's line. Neither an interruption nor a second command loses the others."""
    path = directory / problem / f"{method}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(directory / ".lock"):
        runs = [run for run in _read(path) if run.seed != seed] + new
        draft = path.with_suffix(".draft")
        draft.write_text("".join(map(_line, sorted(runs, key=lambda run: run.seed))))
        draft.replace(path)


def save(directory: Path, run: Run) -> None:
    _rewrite(directory, run.problem, run.method, run.seed, [run])


def discard(directory: Path, problem: str, method: str, seed: int) -> None:
    _rewrite(directory, problem, method, seed, [])
