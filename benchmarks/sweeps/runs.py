"""Problems whose trials really train a task. No run is made twice, nor one that a table holds."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from .. import files
from ..problem import Params, Problem, finite, full_run
from ..store import Store
from ..training.tasks import Task
from .replay import TABLES

SCORING_SEEDS = (0, 1, 2)


def _store(task: Task) -> Store:
    return Store(files.results_dir() / "runs" / f"{task.name}.jsonl")


def range_test(task: Task, seed: int) -> dict:
    def compute() -> dict:
        from ..training.range_test import suggestion

        return suggestion(task, seed)

    return _store(task).get({"range_test": seed}, compute)


@dataclass(frozen=True, kw_only=True)
class Trained(Problem):
    """All the trials of a search train the task's widest model from the search's seed.

    The score is the mean validation loss of full runs from `SCORING_SEEDS`. The params may name
    another "optimizer".
    """

    task: Task
    # This holds the time of each trial since the last judgement.
    seconds: list[float] = field(default_factory=list)

    @property
    def untrained(self) -> float:
        return self.task.untrained

    def trial_seeds(self, seed: int) -> Iterator[int]:
        return repeat(seed)

    def run(self, params: Params, seed: int) -> dict:
        task = replace(self.task, optimizer=params.get("optimizer", self.task.optimizer))
        rates = self.rates(params)
        width = task.widths[-1]
        key = {"width": width, "steps": len(rates), "seed": seed}
        if task == self.task:
            for row in Store(TABLES / f"{task.name}.jsonl").rows(**key):
                decay = task.linear_decay(row["peak"], len(rates))
                if np.allclose(decay, rates, rtol=1e-5, atol=0):
                    return row

        def compute() -> dict:
            from ..training.loop import train

            return {"peak": float(f"{rates.max():.4g}"), **train(task, rates, width, seed)}

        digest = hashlib.sha256(" ".join(f"{rate:.5g}" for rate in rates).encode()).hexdigest()
        return _store(task).get({**key, "optimizer": task.optimizer, "rates": digest[:12]}, compute)

    def observe(self, params: Params, seed: int) -> float:
        row = self.run(params, seed)
        self.seconds.append(row["seconds"])
        return row["loss"]

    def score(self, params: Params) -> float:
        return self.judge(params)["score"]

    def judge(self, params: Params) -> dict:
        """Beside the score: the accuracy, and the time of the trials over that of a full run."""
        runs = [self.run(full_run(params), seed) for seed in SCORING_SEEDS]
        result = {"score": finite(np.mean([run["loss"] for run in runs]))}
        result["peak"] = float(self.rates(full_run(params)).max())
        for name in ("accuracy", "test_accuracy"):
            if all(name in run for run in runs):
                result[name] = float(np.mean([run[name] for run in runs]))
        result["time"] = sum(self.seconds) / float(np.median([run["seconds"] for run in runs]))
        self.seconds.clear()
        return result


def problem(task: Task) -> Trained:
    """The task's widest model, with a length."""
    return Trained(
        name=task.name,
        task=task,
        high=25 * task.first_peak,
        warmup=task.warmup,
        steps=task.lengths[-1],
        shortest=task.lengths[0],
    )
