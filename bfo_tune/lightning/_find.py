"""One call that finds a schedule for any `LightningModule`."""

import math
import os
import pickle
import sys
from functools import partial
from typing import Any, cast

from bfo_tune._frameworks.find import find
from bfo_tune._frameworks.inputs import check_optimizer, is_a
from bfo_tune._frameworks.snapshot import Snapshot, unrestorable
from bfo_tune.lightning import pl  # type: ignore[attr-defined]
from bfo_tune.lightning._scheduler import RIVALS, _CurveCheck, scheduler_config
from bfo_tune.space import Space, checked_space
from bfo_tune.summary import Summary

# Callbacks that save, stop or report sit out the trials. Others may shape the training.
_SIT_OUT: tuple[str, ...] = ("Checkpoint", "EarlyStopping", "Timer", "ProgressBar", "ModelSummary")
_SIT_OUT += ("LearningRateMonitor", "DeviceStatsMonitor", "ThroughputMonitor")


def find_schedule(
    trainer: pl.Trainer,
    model: pl.LightningModule,
    *,
    monitor: str = "val_loss",
    mode: str = "min",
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
    Afterwards the weights, the trainer, its callbacks and the random state are as they were.

    Args:
        trainer: A trainer with `max_epochs` or `max_steps` that has not fitted yet.
        model: A module with one optimizer and automatic optimization.
        monitor: The name of a metric that validation logs.
        mode: Whether its best value is the "min" or the "max".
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
    module: Any = getattr(model, "_orig_mod", model)  # Inside `torch.compile`.
    _check(trainer, module, fit_arguments)
    own = module.configure_optimizers
    own = own.args[0] if getattr(own, "func", None) is _configure else own
    setup = (trainer, module, own, monitor, mode, fit_arguments)
    # "ddp_spawn" would start processes for each fit. They are started once, for the whole search.
    spawns = is_a(launcher := trainer.strategy.launcher, "_MultiProcessingLauncher")
    search = partial(cast(Any, launcher).launch, _search) if spawns else _search
    summary: Summary = pickle.loads(search(setup, budget, confirm, shape, space, path, seed))
    module.configure_optimizers = partial(_configure, own, module, summary.params["lr"])
    return summary


def _search(setup: tuple[Any, ...], *terms: Any) -> bytes:
    return pickle.dumps(find(_Host(*setup), *terms))  # Lightning cannot send a frozen dataclass.


class _Host:
    """Runs trials on the user's own trainer and module, for `find`."""

    def __init__(self, trainer: Any, module: Any, own: Any, monitor: str, mode: str, data: Any):
        self.trainer, self.module, self.configure, self.data = trainer, module, own, data
        self.monitor, self.mode, self.arguments = monitor, mode, dict[str, Any]()
        self.share = trainer.strategy.broadcast
        self.save = lambda place: trainer.save_checkpoint(place / "model.ckpt", weights_only=True)
        generators = [getattr(loader, "generator", None) for loader in data.values()]
        # Frozen weights are copied too, since modules often keep a moving average in them.
        self.snapshot = Snapshot(module, trainer, *generators, frozen=True)

    @property
    def scheduler(self) -> Any:
        return next((config.scheduler for config in self.trainer.lr_scheduler_configs), None)

    def inspect(self, scratch: str) -> None:
        trainer, loop = self.trainer, self.trainer.fit_loop.epoch_loop
        bounded = trainer.max_epochs is not None or trainer.max_steps > 0

        def configure() -> Any:
            """Count the updates, and then make none."""
            self.steps = trainer.estimated_stepping_batches
            if not (bounded and 0 < self.steps < math.inf):
                raise ValueError("The run's length is unknown. Give the Trainer max_steps.")
            config, loop.max_steps = self.configure(), 0
            return config

        self._fit(configure, scratch)
        loop.max_steps, self.optimizer = self.steps, trainer.optimizers[0]
        self.is_first, batches = trainer.is_global_zero, trainer.num_training_batches
        self.facts = {"metric": self.monitor, "number of batches": str(batches)}
        check_optimizer(self.optimizer, strict=True)
        if not trainer.enable_validation:
            raise ValueError(
                "Trials need validation data, a validation_step and limit_val_batches."
            )
        loaders = self.data.get("val_dataloaders")
        trainer.validate(self.module, loaders, datamodule=trainer.datamodule, verbose=False)
        self._score()
        self.advance: Any = partial(self._step_schedulers, batches)
        for config in trainer.lr_scheduler_configs:
            if config.reduce_on_plateau or (config.interval == "epoch" and batches == math.inf):
                self.advance = None

    def run(self, params: dict[str, Any], seed: int, scratch: str) -> Any:
        trainer, loop = self.trainer, self.trainer.fit_loop

        def configure() -> Any:
            # `setup` has run by now, from the user's random state. So every trial has the same
            # split of the data, and the same weights in any layers that `setup` builds.
            pl.seed_everything(seed, os.environ.get("PL_SEED_WORKERS") == "1", verbose=False)
            return _configure(self.configure, self.module, params["lr"])

        def validate_at_end(*args: Any) -> None:
            if trainer.global_step >= params["steps"]:
                trainer.check_val_every_n_epoch, trainer.should_stop = 1, True

        trainer.check_val_every_n_epoch, trainer.val_check_interval = sys.maxsize, 1.0
        loop.epoch_loop.max_steps = params["steps"]
        loop.epoch_loop.min_steps = loop.min_epochs = None
        trainer.callbacks.append(pl.callbacks.LambdaCallback(on_train_batch_end=validate_at_end))
        self._fit(configure, scratch)
        return self._score()

    def _fit(self, configure: Any, scratch: str) -> None:
        trainer, module, own_callbacks = self.trainer, self.module, self.module.configure_callbacks
        trainer.callbacks = _joining(trainer.callbacks)
        module.configure_callbacks = lambda: _joining(own_callbacks())
        module.configure_optimizers = configure
        trainer.loggers = [pl.loggers.logger.DummyLogger()] if trainer.loggers else []
        trainer.profiler = pl.profilers.PassThroughProfiler()
        # On SLURM, a requeued job would resume from a checkpoint that a trial left in this folder.
        trainer._default_root_dir, trainer.num_sanity_val_steps = scratch, 0
        if is_a(trainer.strategy.launcher, "_MultiProcessingLauncher"):
            trainer.strategy._launcher = None
        trainer.fit(module, **self.data)

    def _score(self) -> Any:
        if self.monitor not in (metrics := self.trainer.callback_metrics):
            raise ValueError(f"{self.monitor!r} is never logged. Validation gives {list(metrics)}.")
        return self.share(float(metrics[self.monitor]))

    def _step_schedulers(self, batches: float, step: int) -> None:
        """Step the module's schedulers as Lightning does after update number `step`."""
        loop, accumulation = self.trainer.fit_loop, self.trainer.accumulate_grad_batches
        epoch, update = divmod(step, math.ceil(min(batches, sys.maxsize) / accumulation))
        batch = min((update + 1) * accumulation, batches)
        # A scheduler may read the module's `current_epoch` and `global_step`.
        loop.epoch_progress.current.processed = epoch
        loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.total.completed += 1
        for config in self.trainer.lr_scheduler_configs:
            count = batch if config.interval == "step" else epoch + 1
            if count % config.frequency == 0 and (config.interval == "step" or batch == batches):
                self.module.lr_scheduler_step(config.scheduler, None)


def _check(trainer: Any, module: Any, data: dict[str, Any]) -> None:
    """Refuse what cannot be searched, as far as that shows before a fit."""
    if not is_a(trainer, "Trainer") or not is_a(module, "LightningModule"):
        raise TypeError(f"Pass a Trainer and a LightningModule, got {(trainer, module)!r:.160}.")
    if trainer.global_step or data.get("ckpt_path"):
        raise ValueError("A curve spans a whole run. Use a new Trainer, and no ckpt_path.")
    if not module.automatic_optimization:
        raise ValueError("With manual optimization, Lightning steps no scheduler. Use Search.")
    if is_a(trainer.strategy, "DeepSpeedStrategy", "FSDPStrategy", "ModelParallelStrategy"):
        raise unrestorable(f"{type(trainer.strategy).__name__} shards them")


def _joining(callbacks: Any) -> list[Any]:
    """Return the callbacks that take part in trials. Refuse those that a curve cannot work with."""
    callbacks = callbacks if isinstance(callbacks, list | tuple) else [callbacks]
    for one in callbacks:
        if is_a(one, *RIVALS, "BatchSizeFinder", "GradientAccumulationScheduler"):
            raise ValueError(f"{type(one).__name__} changes the rate or the length. Remove it.")
    return [one for one in callbacks if one is not None and not is_a(one, *_SIT_OUT)]


def _configure(own: Any, module: Any, curve: Any) -> Any:
    """A `configure_optimizers` with the module's `own` optimizer, and `curve` as its scheduler."""
    optimizer, trainer = own(), module.trainer
    while isinstance(optimizer, list | tuple | dict):
        optimizer = optimizer["optimizer"] if isinstance(optimizer, dict) else optimizer[0]
    # If the module calls `scheduler_config` itself, that scheduler is not used, so not checked.
    trainer.callbacks = [one for one in trainer.callbacks if not isinstance(one, _CurveCheck)]
    module.lr_scheduler_step = partial(_step_scheduler, module)
    return {"optimizer": optimizer, "lr_scheduler": scheduler_config(trainer, optimizer, curve)}


def _step_scheduler(module: Any, scheduler: Any, metric: Any) -> None:
    """Bypass an `lr_scheduler_step` that was written for the module's own scheduler."""
    owner = pl.LightningModule if is_a(scheduler, "BernsteinLR") else type(module)
    owner.lr_scheduler_step(module, scheduler, metric)
