"""What a search needs from a training framework."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import torch

from bfo_tune._find.snapshot import Snapshot
from bfo_tune._find.tuning import Tuning

T = TypeVar("T")


@dataclass(frozen=True)
class Setup:
    """What the user's trainer would do if it were run now.

    Attributes:
        steps: The number of updates.
        optimizer: The optimizer, as it is before the first update.
        advance: Steps the schedulers as after that update. None if they adapt to the run.
        metric: The name of the metric that scores a trial.
        mode: Whether its best value is the "min" or the "max".
        arguments: The present value of each other argument that is searched.
        is_first: Whether this is the first process.
        facts: What must be the same to resume a search, by the name that an error gives it.
        settings: Further such facts. Those that only one of two calls knows are not compared.
        data: The data sets or loaders, by name.
        stoppers: The names of the user's classes whose code can end a run early.
        time_limit: The seconds after which the trainer ends a run, if it has such a limit.
    """

    steps: int
    optimizer: torch.optim.Optimizer
    advance: Callable[[int], object] | None
    metric: str
    mode: str
    arguments: dict[str, Any]
    is_first: bool
    facts: dict[str, Any]
    settings: dict[str, Any]
    data: dict[str, Any]
    stoppers: list[str]
    time_limit: float | None = None


@dataclass(frozen=True)
class TrialSpec:
    """One trial, as a host is to run it.

    Attributes:
        tuning: The curve and the searched arguments.
        steps: The number of updates, at the user's own batch size.
        seed: The seed that all processes share, which orders the data.
        process_seed: The seed of this process's sampling and dropout.
        scratch: A folder for whatever the run writes.
    """

    tuning: Tuning
    steps: int
    seed: int
    process_seed: int
    scratch: str


class Host(Protocol):
    """Runs trials on the user's own trainer. Its `snapshot` undoes whatever its methods change."""

    model: torch.nn.Module
    snapshot: Snapshot
    # Whether the present run is being evaluated, and not trained.
    is_evaluating: bool

    @property
    def scheduler(self) -> Any:
        """The scheduler of the present run."""

    @property
    def scaler(self) -> Any:
        """The `GradScaler` of a run in half precision, or None."""

    def inspect(self, scratch: str) -> Setup:
        """Describe the set-up without training, or raise a ValueError if it cannot be searched."""

    def train(self, run: TrialSpec) -> None:
        """Train."""

    def progress(self) -> tuple[int, int]:
        """Return how many updates the present run has made, and how many it was to make."""

    def score(self) -> float:
        """Return the metric after the last update."""

    def save(self, place: Path) -> None:
        """Write the weights of the run that has just ended into a folder."""

    def share(self, value: T) -> T:
        """Return the first process's value in every process."""
