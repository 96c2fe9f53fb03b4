"""The training tasks, by name. Changing one makes its recorded runs stale.

Importing this does not import torch, so that replaying a table does not need it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Task:
    """A network, its data and its optimizer, at several widths and lengths. The last are full."""

    name: str
    model: Callable  # It makes the network of a width.
    data: Callable
    classes: int = 10
    widths: tuple[int, ...] = (16, 40, 100, 256)
    lengths: tuple[int, ...] = (50, 200, 800)
    batch: int = 64
    # The others are "sgd" with a momentum of 0.9, "prodigy" and "schedule-free".
    optimizer: str = "adamw"
    weight_decay: float = 0.01
    beta2: float = 0.999  # Only AdamW has it.
    clip: float = 0.0  # This is the largest norm of a gradient, or 0 for no limit.
    warmup: float = 0.05
    default_rate: float = 1e-3  # This is torch's default for both SGD and AdamW.
    sorted_by_length: bool = False
    bfloat16: bool = False  # Mixed precision is slow on a processor that lacks it.
    held_out: bool = False
    # What its table holds: the seeds at each peak, the peak to start from, and how many doublings
    # it reaches below and above each cell's best peak.
    seeds: int = 2
    first_peak: float = 1.6e-2
    reach: tuple[int, int] = (3, 5)
    # Where short runs show no valley to follow, every cell holds these peaks instead.
    grid: tuple[float, ...] = ()
    # What a replayed search minimises: the "loss", or the "error" rate on this many examples.
    metric: str = "loss"
    examples: int = 0

    @property
    def untrained(self) -> float:
        return math.log(self.classes)

    @property
    def chance(self) -> float:
        """The metric of a model that has learnt nothing."""
        return 1 - 1 / self.classes if self.metric == "error" else self.untrained

    def result(self, run: dict) -> float:
        """The metric of a recorded run. One that blew up has the error rate of a guess."""
        if self.metric == "loss":
            return run["loss"]
        return 1 - run["accuracy"] if "accuracy" in run else self.chance

    def size(self, width: int) -> int:
        """The number of parameters."""
        return sum(weight.numel() for weight in self.model(width).parameters())

    def linear_decay(self, peak: float, steps: int) -> np.ndarray:
        """The rate of each step: a linear warm-up, then a linear decay to zero."""
        middles = (np.arange(steps) + 0.5) / steps
        return np.interp(middles, [0, self.warmup, 1], [0, peak, 0])


def _data(name: str, *arguments, **options) -> Callable:
    """A call of a function in `data`, which is imported only then."""
    return lambda: getattr(import_module(".data", __package__), name)(*arguments, **options)


def _scratch(name: str, **options) -> Callable:
    """The same for a function in `models` that takes a width."""
    return lambda width: getattr(import_module(".models", __package__), name)(width, **options)


def _pretrained(name: str, **options) -> Callable:
    """The same for a model that has only one width."""
    return lambda _: getattr(import_module(".models", __package__), name)(**options)


_MNIST = _data("pictures", "mnist", 56_000, pool=2)
_gpt = partial(
    Task,
    data=_data("characters", 32),
    classes=64,
    widths=(16, 32, 64, 128),
    lengths=(40, 160, 640),
    batch=8,
    clip=1.0,
    seeds=1,
    reach=(3, 4),
)
_fine_tune = partial(Task, widths=(1,), clip=1.0, warmup=0.06, seeds=1, reach=(3, 4))
# The rate and the weight decay are the defaults of Hugging Face's Trainer.
_banking77 = partial(
    _fine_tune,
    bfloat16=True,
    classes=77,
    batch=16,
    default_rate=5e-5,
    weight_decay=0.0,
    sorted_by_length=True,
)

_ALL = (
    Task(
        name="mnist-adamw", model=_scratch("mlp", inputs=196), data=_MNIST, lengths=(100, 400, 1600)
    ),
    Task(
        name="mnist-sgd",
        model=_scratch("mlp", inputs=196),
        data=_MNIST,
        optimizer="sgd",
        first_peak=0.128,
    ),
    Task(
        name="cifar-mup",
        model=_scratch("mlp", inputs=192, mup=True),
        data=_data("pictures", "cifar10", 46_000, pool=4),
        seeds=1,
    ),
    Task(
        name="cifar-overfit",
        model=_scratch("mlp", inputs=192),
        data=_data("pictures", "cifar10", 2000, pool=4),
        first_peak=4e-3,
    ),
    Task(
        name="text-adamw",
        model=_scratch("text_mlp"),
        data=_data("characters", 6, last_only=True, held=6000),
        classes=64,
        seeds=1,
    ),
    _gpt(name="gpt", model=_scratch("GPT")),
    _gpt(name="gpt-mup", model=_scratch("GPT", mup=True), held_out=True),
    Task(
        name="text-sgd",
        model=_scratch("text_mlp"),
        data=_data("characters", 6, last_only=True, held=6000),
        classes=64,
        optimizer="sgd",
        first_peak=0.128,
        seeds=1,
        held_out=True,
    ),
    Task(
        name="mnist-wrong-labels",
        model=_scratch("mlp", inputs=196),
        data=_data("pictures", "mnist", 3000, pool=2, wrong=0.2),
        first_peak=4e-3,
        seeds=1,
        held_out=True,
    ),
    _fine_tune(
        name="resnet-head",
        model=_pretrained("linear_head"),
        data=_data("resnet_features"),
        lengths=(100, 400, 1600),
        seeds=2,
        reach=(5, 5),
    ),
    _fine_tune(
        name="resnet",
        model=_pretrained("short_resnet"),
        data=_data("pictures", "cifar10", 20_000, held=1000),
        lengths=(16, 64, 256),
        batch=16,
        first_peak=2e-3,
    ),
    _banking77(
        name="minilm-lora",
        model=_pretrained("IntentClassifier", frozen=5, lora_rank=8),
        data=_data("banking77", 5),
        lengths=(20, 80, 320),
        first_peak=6.4e-3,
        held_out=True,
    ),
    _banking77(
        name="minilm",
        model=_pretrained("IntentClassifier"),
        data=_data("banking77", 0, test=True),
        lengths=(40, 160, 640),
        first_peak=8e-4,
        reach=(2, 2),
    ),
    _banking77(
        name="minilm-lora-late",
        model=_pretrained("IntentClassifier", frozen=5, lora_rank=8),
        data=_data("banking77", 5),
        lengths=(2, 8, 32, 64, 128),
        batch=4,
        bfloat16=False,
        seeds=2,
        grid=tuple(5e-5 * 2.0**doublings for doublings in range(-3, 16)),
        metric="error",
        examples=771,
    ),
    Task(
        name="mnist-sigmoid",
        model=_scratch("sigmoid_mlp", inputs=196),
        data=_MNIST,
        widths=(32,),
        lengths=(100, 400, 800, 1600),
        optimizer="sgd",
        seeds=3,
        grid=tuple(1e-3 * 2.0**doublings for doublings in range(-1, 17)),
    ),
)
TASKS = {task.name: task for task in _ALL}
