"""A study's raw results, saved cell by cell so that it can be interrupted, and what they share."""

from __future__ import annotations

import ast
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bfo_tune import engine

from ..problems import PROBLEMS, ExactProblem

EXACT = [problem for problem in PROBLEMS.values() if isinstance(problem, ExactProblem)]


def engine_digest(folder: Path = Path(engine.__file__).parent) -> str:
    """A checksum of the engine's code, which comments, docstrings and formatting do not change."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:16]


class Cells:
    """Each cell holds one result for each seed. Results of another engine are discarded."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.known = json.loads(path.read_text()) if path.exists() else {}
        if self.known.get("engine") != engine_digest():
            self.known = {"engine": engine_digest()}

    def get(self, key: str, seeds: int, run: Callable[[int], Any]) -> np.ndarray:
        """The cell's results, from the file or else from `run(seed)`."""
        if len(self.known.get(key, ())) != seeds:
            results = np.array([run(seed) for seed in range(seeds)], dtype=float)
            self.known[key] = np.round(np.minimum(results, 1e9), 4).tolist()
            lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in self.known.items())
            draft = self.path.with_suffix(".draft")
            draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")
            draft.replace(self.path)
            print(f"{key}: median {np.median(self.known[key], axis=0)}", flush=True)
        return np.array(self.known[key])


def regret(problem: ExactProblem, params: Mapping[str, Any]) -> float:
    """How far the schedule's loss is above the optimum, in per cent."""
    loss = problem.value(params["lr"].steps(problem.steps))
    return 100 * (loss / problem.optimum - 1) if math.isfinite(loss) else math.inf
