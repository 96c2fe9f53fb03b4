"""One call that finds a schedule for any `LightningModule`."""

import os
import pickle
from functools import partial
from typing import Any, cast

from bfo_tune._find.search import Terms, find
from bfo_tune._find.snapshot import unrestorable
from bfo_tune._find.tuning import Tuning
from bfo_tune._frameworks.classes import is_a
from bfo_tune.lightning._host import LightningHost
from bfo_tune.lightning._package import pl
from bfo_tune.lightning._tuned import follow, uncompiled
from bfo_tune.space import Space, checked_space
from bfo_tune.summary import Summary


def find_schedule(
    trainer: pl.Trainer,
    model: pl.LightningModule,
    *,
    monitor: str = "val_loss",
    mode: str | None = None,
    budget: float = 4,
    confirm: int = 0,
    shape: str = "decreasing",
    space: Space | None = None,
    path: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    **fit_arguments: Any,
) -> Summary:
    """Search the learning-rate schedule of a module, and make its next `fit()` follow the result.

    The length comes from the trainer, and the warm-up and the baseline from `configure_optimizers`.
    The peak is searched within a factor of 100 of the module's own. Each trial starts from the
    present weights, with its own seed, and is scored by a validation after its last step.
    Afterwards the rates among the module's hyperparameters state the result, and all else is as it
    was. `restore_schedule` undoes that.

    Args:
        trainer: A trainer with `max_epochs` or `max_steps` that has not fitted yet.
        model: A module with one optimizer and automatic optimization.
        monitor: The name of a metric that validation logs.
        mode: Whether its best value is the "min" or the "max". By default it is "max" for an
            accuracy or the like, and for a metric that a callback maximises.
        budget: The most that the search may cost, in full runs.
        confirm: How many further full runs of the choice, and of the baseline, give a verdict.
        shape: The shape of the curve after its warm-up, as in a `Schedule`.
        space: A `Schedule` under "lr" or a `Length` under "steps", to replace the default one.
        path: A folder in which the search is saved after each trial, and from which a repeated call
            resumes. Its "recommended/model.ckpt" gets the weights of the recommended full run,
            unless the recommendation is untested.
        seed: The same seed and set-up give the same trials.
        fit_arguments: The data, as `fit` takes it: `datamodule`, or `train_dataloaders` and
            `val_dataloaders`.

    Returns:
        The summary. Its params are "lr" and "steps".

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the set-up cannot be searched, or `path` holds another set-up's search.
    """
    space = checked_space(space) if space else {}
    if others := [name for name in space if name not in ("lr", "steps")]:
        raise ValueError(f'With Lightning, space takes only "lr" and "steps", got {others}.')
    module = uncompiled(model)
    _check(trainer, module, fit_arguments)
    # Lightning cannot send a frozen dataclass to another process as an argument.
    search = partial(_search, Terms(budget, confirm, shape, space, path, seed))
    # "ddp_spawn" would start processes for each fit. They are started once, for the whole search.
    launcher: Any = trainer.strategy.launcher
    if is_a(launcher, "_MultiProcessingLauncher"):
        search = partial(launcher.launch, search)
    result = search(trainer, module, monitor, mode, fit_arguments)
    summary, tuning, stream_ends_early = pickle.loads(result)
    follow(module, tuning)
    if stream_ends_early:  # Lightning is told the real length, so that the curve spans the run.
        trainer.fit_loop.epoch_loop.max_steps = summary.params["steps"]
    return cast(Summary, summary)


def _search(terms: Terms, *setup: Any) -> bytes:
    host = LightningHost(*setup)
    summary, groups = find(host, terms)
    tuning = host.with_hyperparameters(Tuning(summary.params["lr"], groups))
    # Lightning cannot send a frozen dataclass back from another process.
    return pickle.dumps((summary, tuning, host.stream_ends_early))


def _check(trainer: Any, module: Any, data: dict[str, Any]) -> None:
    """Refuse what cannot be searched, as far as that shows before a fit."""
    if not is_a(trainer, "Trainer") or not is_a(module, "LightningModule"):
        raise TypeError(f"Pass a Trainer and a LightningModule, got {(trainer, module)!r:.160}.")
    if trainer.global_step or data.get("ckpt_path"):
        raise ValueError("A curve spans a whole run. Use a new Trainer, and no ckpt_path.")
    if not module.automatic_optimization:
        raise ValueError("With manual optimization, Lightning steps no scheduler. Use Search.")
    if is_a(trainer.strategy, "DeepSpeedStrategy", "FSDPStrategy", "ModelParallelStrategy"):
        raise unrestorable(f"{type(trainer.strategy).__name__} shards the weights")
