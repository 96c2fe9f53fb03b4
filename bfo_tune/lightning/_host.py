"""Run the trials of `find_schedule` on the user's own Lightning trainer and module."""

import math
import os
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from bfo_tune._find import fingerprint
from bfo_tune._find.host import Run, Setup
from bfo_tune._find.randomness import seed_generators
from bfo_tune._find.reachable import classes_that_name
from bfo_tune._find.snapshot import Snapshot
from bfo_tune._find.tuning import Tuning
from bfo_tune._frameworks.inputs import check_optimizer, is_a
from bfo_tune.lightning import pl  # type: ignore[attr-defined]
from bfo_tune.lightning._scheduler import RIVALS
from bfo_tune.lightning._tuned import follow, restore_schedule

T = TypeVar("T")

# Callbacks that save, stop or report sit out the trials. Others may shape the training.
_SIT_OUT = (
    *("Checkpoint", "SaveConfigCallback", "EarlyStopping", "Timer", "ProgressBar", "ModelSummary"),
    *("LearningRateMonitor", "DeviceStatsMonitor", "ThroughputMonitor"),
)
# The trainer's settings that can change a trial's result, besides its length.
_SETTINGS = (
    *("precision", "accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm"),
    *("limit_val_batches", "overfit_batches"),
)
# The name of a hyperparameter that is the peak rate of a parameter group, if its value agrees.
_RATE = re.compile(r"(?!.*(min|end|final|warm))(.*_)?(lr|learning_rate)(_.*)?")


class LightningHost:
    """The `Host` for a Lightning module.

    Args:
        trainer: The user's trainer.
        module: The user's module.
        monitor: The name of the metric.
        mode: Whether its best value is the "min" or the "max".
        data: The arguments that give `fit` its data.

    Attributes:
        stream_ends_early: Whether `max_epochs` ends a run on a stream before `max_steps` does.
    """

    def __init__(self, trainer: Any, module: Any, monitor: str, mode: str, data: dict[str, Any]):
        self.trainer, self.monitor, self.mode, self.data = trainer, monitor, mode, data
        self.model: Any = module
        self.is_evaluating = self.stream_ends_early = False
        skip = [*trainer.loggers, trainer.profiler]
        skip += [callback for callback in trainer.callbacks if is_a(callback, *_SIT_OUT)]
        # Frozen weights are copied too, since Lightning moves them and callbacks often thaw them.
        self.snapshot = Snapshot(module, trainer, data=data.values(), skip=skip, spare_frozen=False)

    @property
    def scheduler(self) -> Any:
        return next((config.scheduler for config in self.trainer.lr_scheduler_configs), None)

    @property
    def scaler(self) -> Any:
        return getattr(self.trainer.precision_plugin, "scaler", None)

    def inspect(self, scratch: str) -> Setup:
        trainer, module, loop = self.trainer, self.model, self.trainer.fit_loop.epoch_loop
        restore_schedule(module)
        own_configure = module.configure_optimizers
        is_bounded = trainer.max_epochs is not None or trainer.max_steps > 0
        limits = [one.time_remaining() for one in trainer.callbacks if is_a(one, "Timer")]

        def configure() -> Any:
            """Count the updates, and then make none."""
            self._planned = trainer.estimated_stepping_batches
            if not (is_bounded and 0 < self._planned < math.inf):
                raise ValueError("The run's length is unknown. Give the Trainer max_steps.")
            config, loop.max_steps = own_configure(), 0
            return config

        self._fit(configure, scratch)
        optimizer, batches = trainer.optimizers[0], trainer.num_training_batches
        check_optimizer(optimizer, strict=True)
        if not trainer.enable_validation:
            raise ValueError(
                "Trials need validation data, a validation_step and limit_val_batches."
            )
        training = _loaders("training data", trainer.train_dataloader)
        steps = loop.max_steps = self._length(batches)
        loaders = self.data.get("val_dataloaders")
        trainer.validate(module, loaders, datamodule=trainer.datamodule, verbose=False)
        self.score()
        self._groups_by_rate = _groups_by_rate(module.hparams, optimizer.param_groups)
        adapts = any(
            config.reduce_on_plateau or (config.interval == "epoch" and batches == math.inf)
            for config in trainer.lr_scheduler_configs
        )
        return Setup(
            steps=steps,
            optimizer=optimizer,
            advance=None if adapts else partial(self._step_schedulers, batches),
            metric=self.monitor,
            mode=self.mode,
            arguments={},
            is_first=trainer.is_global_zero,
            facts={"metric": self.monitor, "number of batches": str(batches)},
            settings=self._settings(),
            data=training | _loaders("validation data", trainer.val_dataloaders),
            stoppers=classes_that_name("should_stop", [module, *trainer.callbacks]),
            time_limit=min((seconds for seconds in limits if seconds is not None), default=None),
        )

    def train(self, run: Run) -> None:
        trainer, loop = self.trainer, self.trainer.fit_loop
        self.is_evaluating, self._planned = False, run.steps
        follow(self.model, self.with_hyperparameters(run.tuning))
        tuned_configure = self.model.configure_optimizers

        def configure() -> Any:
            # `setup` has run by now, from the user's random state. So every trial has the same
            # split of the data, and the same weights in any layers that `setup` builds.
            self._seed(run)
            return tuned_configure()

        def validate_at_end(*args: Any) -> None:
            if trainer.global_step >= run.steps:
                trainer.check_val_every_n_epoch, trainer.should_stop = 1, True

        loop.epoch_loop.max_steps = run.steps
        loop.epoch_loop.min_steps = loop.min_epochs = None
        watcher = pl.callbacks.LambdaCallback(
            on_train_batch_end=validate_at_end,
            on_validation_start=lambda *_: setattr(self, "is_evaluating", True),
            on_validation_end=lambda *_: setattr(self, "is_evaluating", False),
        )
        trainer.callbacks.append(watcher)
        self._fit(configure, run.scratch)

    def progress(self) -> tuple[int, int]:
        return self.trainer.global_step, self._planned

    def score(self) -> float:
        if self.monitor not in (metrics := self.trainer.callback_metrics):
            raise ValueError(f"{self.monitor!r} is never logged. Validation gives {list(metrics)}.")
        return float(metrics[self.monitor])

    def save(self, place: Path) -> None:
        self.trainer.save_checkpoint(place / "model.ckpt", weights_only=True)

    def share(self, value: T) -> T:
        return self.trainer.strategy.broadcast(value)  # type: ignore[no-any-return]

    def with_hyperparameters(self, tuning: Tuning) -> Tuning:
        """Give a tuning the values that the module's rates have under it, as its arguments."""
        peaks = [tuning.curve.peak * max(group.factors) for group in tuning.groups]
        return replace(tuning, arguments={x: peaks[n] for x, n in self._groups_by_rate.items()})

    def _fit(self, configure: Callable[[], Any], scratch: str) -> None:
        trainer, module, own_callbacks = self.trainer, self.model, self.model.configure_callbacks
        trainer.callbacks = _joining(trainer.callbacks)
        module.configure_callbacks = lambda: _joining(own_callbacks())
        module.configure_optimizers = configure
        trainer.loggers = [_TrialLogger(scratch) for _ in trainer.loggers]
        trainer.profiler = pl.profilers.PassThroughProfiler()
        # On SLURM, a requeued job would resume from a checkpoint that a trial left in this folder.
        trainer._default_root_dir, trainer.num_sanity_val_steps = scratch, 0
        if is_a(trainer.strategy.launcher, "_MultiProcessingLauncher"):
            trainer.strategy._launcher = None
        trainer.fit(module, **self.data)

    def _seed(self, run: Run) -> None:
        # A distributed sampler takes this seed, which must be the same in all processes.
        pl.seed_everything(run.seed, os.environ.get("PL_SEED_WORKERS") == "1", verbose=False)
        seed_generators(run.process_seed)
        for loader in _loaders("", self.data.get("train_dataloaders")).values():
            if (generator := getattr(loader, "generator", None)) is not None:
                generator.manual_seed(run.process_seed)

    def _length(self, batches: float) -> int:
        """Return the number of updates. Lightning takes a stream to last until `max_steps`."""
        trainer, planned = self.trainer, int(self._planned)
        if batches != math.inf or trainer.max_epochs <= 0:
            return planned
        accumulation = trainer.accumulate_grad_batches
        enough = math.ceil(planned / trainer.max_epochs) * accumulation
        counted = sum(1 for _ in islice(trainer.fit_loop._combined_loader, enough))
        steps = self.share(min(math.ceil(counted / accumulation) * trainer.max_epochs, planned))
        self.stream_ends_early = steps < planned
        return int(steps)

    def _settings(self) -> dict[str, Any]:
        trainer = self.trainer
        settings = {name: getattr(trainer, name) for name in _SETTINGS}
        settings |= {f"hparams.{name}": value for name, value in self.model.hparams.items()}
        settings |= {"module": type(self.model).__name__, "processes": trainer.world_size}
        settings["optimizer class"] = type(trainer.optimizers[0]).__name__
        settings["callbacks"] = sorted(type(one).__name__ for one in trainer.callbacks)
        return fingerprint.of_settings(settings)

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
                self.model.lr_scheduler_step(config.scheduler, None)


class _TrialLogger(pl.loggers.logger.DummyLogger):
    """Drops what a trial logs, and gives it a folder for what it writes itself."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self._folder = folder

    @property
    def save_dir(self) -> str:
        return self._folder

    root_dir = log_dir = save_dir


def _joining(callbacks: Any) -> list[Any]:
    """Return the callbacks that take part in trials. Refuse those that a curve cannot work with."""
    callbacks = callbacks if isinstance(callbacks, list | tuple) else [callbacks]
    for one in callbacks:
        if is_a(one, *RIVALS, "BatchSizeFinder", "GradientAccumulationScheduler"):
            raise ValueError(f"{type(one).__name__} changes the rate or the length. Remove it.")
    return [one for one in callbacks if one is not None and not is_a(one, *_SIT_OUT)]


def _loaders(name: str, loaders: Any) -> dict[str, Any]:
    """Return each loader in any collection of them, under a name that ends in `name`."""
    if not is_a(loaders, "CombinedLoader"):
        loaders = pl.utilities.CombinedLoader(loaders)
    first, *others = loaders.flattened
    return {name: first, **{f"loader {n} of the {name}": x for n, x in enumerate(others, 2)}}


def _groups_by_rate(hparams: Any, groups: list[dict[str, Any]]) -> dict[str, int]:
    """Return the names of the hyperparameters that are rates, each with the number of its group."""
    rates = [float(group.get("max_lr", group.get("initial_lr", group["lr"]))) for group in groups]
    named = {str(x): value for x, value in hparams.items() if _RATE.fullmatch(str(x).lower())}
    return {x: rates.index(v) for x, v in named.items() if isinstance(v, float) and v in rates}
