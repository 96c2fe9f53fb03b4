"""One data set under one protocol: search on validation error, then retrain and test."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.paper import data, records, training
from benchmarks.paper.protocol import FIXED, Protocol


def rounded(rates: Sequence[float] | np.ndarray) -> list[float]:
    """Five significant digits, so that the recorded rates are exactly the ones trained with."""
    return [float(f"{rate:.5g}") for rate in rates]


def exponential_decay(start: float, count: int) -> list[float]:
    """The paper gives no decay rate for its baselines; this one is tenfold over the run."""
    return rounded(np.geomspace(start, start / 10, count))


@dataclass(frozen=True)
class Experiment:
    protocol: Protocol
    data_dir: Path
    out: Path
    device: str = "cpu"
    bfloat16: bool = False

    @property
    def path(self) -> Path:
        return self.out / f"{self.protocol.dataset}_{self.protocol.name}.jsonl"

    def examples(self, part: str, span: slice = slice(None)) -> data.Examples:
        images, labels = data.load(self.protocol.dataset, self.data_dir, part, self.out / "cache")
        return images[span], labels[span]

    def train(
        self, method: str, task: str, rates: list[float], seed: int, steps: int | None = None
    ) -> records.Record:
        """A "search" run is scored on the validation split, the other tasks on the test set.

        `steps` replaces the protocol's length of a search run.
        """
        protocol = self.protocol
        images, epochs = {
            "search": (protocol.search_images, protocol.epochs(steps)),
            "retrain": (protocol.retrain_images, protocol.retrain_epochs),
            "full": (None, protocol.full_epochs),
        }[task]
        if task == "search":
            held_out = self.examples("train", slice(-protocol.validation_images, None))
        else:
            held_out = self.examples("test")
        scores = training.train(
            protocol.dataset,
            self.examples("train", slice(images)),
            held_out,
            optimizer="adam" if method.startswith("adam") else "sgd",
            rates=rates,
            epochs=epochs,
            batch_size=protocol.batch_size,
            dropout=protocol.dropout,
            seed=seed,
            device=self.device,
            bfloat16=self.bfloat16,
        )
        length = {} if steps is None else {"steps": steps}
        return {"method": method, "task": task, **scores, **length, "rates": rates}

    def searched(self, method: str) -> bool:
        if method == "length":
            return bool(records.read(self.path, method=method, task="recommendation"))
        return len(records.read(self.path, method=method, task="search")) >= self.protocol.trials

    def test(self, method: str, task: str) -> None:
        """Train the method's chosen schedule on each seed that has no result yet."""
        if method in FIXED:
            rates = exponential_decay(FIXED[method], self.protocol.rates)
        else:
            rates = records.chosen(self.path, method)["rates"]
        for seed in self.protocol.seeds[: 1 if task == "full" else None]:
            if not records.read(self.path, method=method, task=task, number=seed, rates=rates):
                record = {**self.train(method, task, rates, seed), "number": seed}
                records.append(self.path, record)
                print(f"{method} {task}, seed {seed}: test error {record['error']}%", flush=True)
