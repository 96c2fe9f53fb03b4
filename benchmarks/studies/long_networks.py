"""Families of random networks that are really trained, with a `Length`.

They are relatives of the long suite's tuning problems, with other data, sizes, lengths and ranges.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from numpy.random import Generator

from ..long.problems import PROBLEMS, LongProblem
from ..problems import Variable
from ..problems.data import teacher, transfer


@dataclass(frozen=True)
class LongCase:
    """A long problem with the interface of `families.Case`.

    The rows of an ablation share many of their runs, so each result is remembered.
    """

    problem: LongProblem
    _known: dict[str, float] = field(default_factory=dict)

    @property
    def space(self) -> dict[str, Any]:
        return self.problem.space()

    def true(self, params: Mapping[str, Any]) -> float:
        return self._once(self.problem.score, params)

    def seen(self, params: Mapping[str, Any], rng: Generator) -> float:
        return self._once(self.problem.loss, params, int(rng.integers(10**6)))

    def _once(self, run: Callable[..., float], *arguments: Any) -> float:
        if (key := repr(arguments)) not in self._known:
            self._known[key] = run(*arguments)
        return self._known[key]


def _relative(name: str, rng: Generator, steps: list[int], **changes: Any) -> LongCase:
    """The problem `name` with these changes, and a random range, length, batch size and warm-up."""
    task: Any = PROBLEMS[name].task
    high = 10 ** rng.uniform(-0.8, 0.3)
    settings = replace(changes.pop("settings", task.settings), batch=int(rng.choice([16, 32])))
    changes |= {"low": high / 1e4, "high": high, "steps": int(rng.choice(steps)), "retrains": 3}
    warmup = float(rng.choice([0.0, 0.05]))
    return LongCase(LongProblem(replace(task, settings=settings, **changes), warmup))


def _teacher(rng: Generator, examples: list[int]) -> Any:
    return partial(teacher, int(rng.choice(examples)), float(rng.choice([4, 10])), 24, 2048)


def plenty_of_data(rng: Generator) -> LongCase:
    """SGD or AdamW, in a run too short to overfit."""
    settings = PROBLEMS[str(rng.choice(["mlp-sgd", "overfitting"]))].task.settings
    return _relative("mlp-sgd", rng, [800, 1600], data=_teacher(rng, [32768]), settings=settings)


def little_data(rng: Generator) -> LongCase:
    """AdamW with its weight decay, in a run long enough to overfit."""
    decay = Variable("weight_decay", 1e-3, float(rng.choice([1, 3, 10])), log=True)
    data = _teacher(rng, [1024, 2048, 4096])
    return _relative("overfitting", rng, [800, 1600], data=data, variables=(decay,))


def fine_tuning(rng: Generator) -> LongCase:
    data = partial(transfer, int(rng.choice([1024, 4096])), int(rng.integers(2, 6)), 20, 24, 2048)
    return _relative("fine-tuning", rng, [320, 640, 1280], data=data)


def more_hyperparameters(rng: Generator) -> LongCase:
    variables = PROBLEMS["mlp-four"].task.variables[: rng.integers(2, 5)]
    return _relative("mlp-four", rng, [800, 1600], variables=variables)


FAMILIES = (plenty_of_data, little_data, fine_tuning, more_hyperparameters)
