"""Searches on two processes in which one process fails, or differs from the other without harm."""

import math
from functools import partial

import torch
import torchmetrics
from lightning.pytorch.strategies import DDPStrategy
from torch.distributed import all_reduce, get_rank
from torch.distributed.algorithms.ddp_comm_hooks.default_hooks import fp16_compress_hook
from torch.utils.data import DataLoader, TensorDataset
from transformers import TrainerCallback

from bfo_tune import Schedule, Search, huggingface
from tests import modules, trainers
from tests.updates import weights

# One trial after another has these faults: where, in which process, and the kind of error.
FAULTS = [
    ("first forward", 1, torch.cuda.OutOfMemoryError),
    ("nowhere", 0, None),
    ("backward", 0, torch.cuda.OutOfMemoryError),
    ("first backward", 1, MemoryError),
    ("metric", 0, ValueError),
    ("metric of NaN weights", 1, ValueError),
    ("forward", 0, torch.cuda.OutOfMemoryError),
]
ENDINGS = ["failed", "complete", "failed", "failed", "failed", "diverged", "failed"]
# At these rates no trial diverges by itself.
SAFE = {"lr": Schedule(0.0, 0.1)}

# What the present search is to suffer, and what each of its trials has seen. A search does not put
# back a global variable that holds no tensors.
faults, trials = [], []


def begin_trial():
    trials.append({"seed": torch.initial_seed(), "rows": []})


def present_fault():
    return faults[len(trials) - 1] if 0 < len(trials) <= len(faults) else (None, None, None)


def strike(*places):
    place, rank, error = present_fault()
    if place in places and rank == get_rank():
        raise error("A fault.")


def in_metric():
    strike("metric", "metric of NaN weights")
    all_reduce(torch.ones(1))  # The other process waits here, in a function imported by its name.


class Fragile(torch.nn.Linear):
    """A first layer that notes its rows, and has the present trial's fault."""

    def forward(self, rows):
        output = super().forward(rows)
        if not (self.training and trials and output.requires_grad):
            return output
        seen = trials[-1]["rows"]
        seen.append([int((row == modules.POINTS).all(1).nonzero()) for row in rows])
        when = "first " if len(seen) == 1 else ""
        strike(f"{when}forward")
        output.register_hook(lambda _: strike(f"{when}backward"))
        return output * math.nan if present_fault()[0] == "metric of NaN weights" else output


class Module(modules.Module):
    def __init__(self):
        super().__init__()
        self.first = Fragile(4, 4)

    def setup(self, stage):
        torch.manual_seed(self.global_rank)

    def on_train_start(self):
        begin_trial()

    def on_validation_epoch_end(self):
        in_metric()


class Uneven(Module):
    """Validates with gradients, on more batches in one process, and scores in the first alone."""

    def __init__(self):
        super().__init__()
        self.unused, self.loss = torch.nn.Linear(1, 1), torchmetrics.MeanMetric()

    def on_fit_start(self):
        self.trainer.model.register_comm_hook(None, fp16_compress_hook)

    def on_validation_batch_start(self, batch, index):
        torch.set_grad_enabled(index > 0)  # With gradients, the first would exchange the buffers.
        self.trainer.model.require_backward_grad_sync = index == 0

    def validation_step(self, batch):
        self.loss.update(self.training_step(batch).detach())

    def on_validation_epoch_end(self):
        self.trainer.model.require_backward_grad_sync = True
        loss = self.loss.compute()
        self.loss.reset()
        if self.trainer.is_global_zero:
            self.log("val_loss", loss, rank_zero_only=True)


class Counts(TrainerCallback):
    def on_train_begin(self, *args, **kwargs):
        begin_trial()


def with_lightning(model=Module, options=None, validation=16, **ddp):
    trainer = modules.make(strategy=DDPStrategy(**ddp), devices=2, max_epochs=4, **options or {})
    rows = DataLoader(TensorDataset(*modules.ROWS[48 - validation :]), 4)
    model = model()
    return partial(modules.search, trainer, model, val_dataloaders=rows), model


def with_trainer(folder, trained=False, **options):
    def metrics(prediction):
        in_metric()
        return {}

    torch.manual_seed(0)
    model = trainers.Net()
    model.first = Fragile(4, 4)
    parts = {"model": model, "compute_metrics": metrics, "callbacks": [Counts()]}
    own = {"num_train_epochs": 4, "ddp_backend": "gloo", "ddp_find_unused_parameters": False}
    trainer = trainers.make(folder, parts=parts, **{**own, **options})
    if trained:
        faults.clear()
        trainer.train()
    torch.manual_seed(get_rank())
    return partial(huggingface.find_schedule, trainer, seed=0), model


def searched(setup, path, suffers=(), budget=0.5):
    """Return how a search ended in this process, and what its trials saw."""
    find, model = setup
    faults[:], trials[:] = suffers, []
    before = weights(model)
    try:
        find(path=path, budget=budget, space=SAFE)
    except Exception as error:
        ending = f"{type(error).__name__}: {error}"
    else:
        ending = [trial.state for trial in Search.load(path / "search.json").trials]
    return {"ending": ending, "trials": list(trials), "restored": weights(model) == before}


def cases(folder):
    """Return each search by its name, as a function of no arguments."""
    trainer = partial(with_trainer, folder)
    uneven = {"accumulate_grad_batches": 2, "use_distributed_sampler": False}
    bug = [("forward", 1, KeyError)]
    searches = {
        "lightning, faults": (with_lightning, FAULTS, 1.25),
        "lightning, static graph": (partial(with_lightning, static_graph=True), FAULTS[:4], 1),
        "lightning, bug": (with_lightning, bug),
        "lightning, uneven": (
            partial(
                with_lightning, Uneven, uneven, 8 + 8 * get_rank(), find_unused_parameters=True
            ),
        ),
        "trainer, faults": (trainer, FAULTS, 1.25),
        "trainer, trained before": (partial(trainer, True), FAULTS[:4], 1),
        "trainer, unused": (partial(trainer, ddp_find_unused_parameters=True), FAULTS[:4], 1),
        "trainer, bug": (trainer, bug),
    }

    def run(name, build, *terms):
        return searched(build(), folder / name, *terms)

    named = {name: partial(run, name, *terms) for name, terms in searches.items()}
    # Each host is refused the folder that the other has written.
    named["lightning, folder"] = partial(run, "trainer, faults", with_lightning)
    named["trainer, folder"] = partial(run, "lightning, faults", trainer)
    return named
