"""Run the trials of `find_schedule` on the user's own Lightning trainer and module."""

import math
import os
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import torch

from bfo_tune._find import fingerprint
from bfo_tune._find.host import Setup, TrialSpec
from bfo_tune._find.metrics import direction
from bfo_tune._find.processes import Processes
from bfo_tune._find.randomness import seed_generators
from bfo_tune._find.reachable import classes_that_name
from bfo_tune._find.snapshot import Snapshot
from bfo_tune._find.tuning import Tuning
from bfo_tune._frameworks.classes import is_a
from bfo_tune._frameworks.optimizers import check_optimizer
from bfo_tune.lightning import pl  # type: ignore[attr-defined]
from bfo_tune.lightning._hparams import groups_by_rate, rates_under, values
from bfo_tune.lightning._quiet import mute, silence, sits_out
from bfo_tune.lightning._tuned import follow, restore_schedule

T = TypeVar("T")

# The trainer's settings that can change a trial's result, besides its length.
_SETTINGS = (
    *("precision", "accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm"),
    *("limit_val_batches", "overfit_batches"),
)


class LightningHost:
    """The `Host` for a Lightning module.

    Args:
        trainer: The user's trainer.
        module: The user's module.
        monitor: The name of the metric.
        mode: Whether its best value is the "min" or the "max". None if that is not given.
        data: The arguments that give `fit` its data.

    Attributes:
        stream_ends_early: Whether `max_epochs` ends a run on a stream before `max_steps` does.
    """

    def __init__(
        self, trainer: Any, module: Any, monitor: str, mode: str | None, data: dict[str, Any]
    ) -> None:
        self.trainer, self.monitor, self.mode, self.data = trainer, monitor, mode, data
        self.model: Any = module
        self.is_evaluating = self.stream_ends_early = self._has_been_scored = False
        skip = [*trainer.loggers, trainer.profiler, *filter(sits_out, trainer.callbacks)]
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
            for owner in (module, *trainer.callbacks):
                mute(owner, "on_fit_end")  # It would look for the results of training.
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
        self._check_metric()
        self._groups_by_rate = groups_by_rate(module.hparams, optimizer.param_groups)
        adapts = any(
            config.reduce_on_plateau or (config.interval == "epoch" and batches == math.inf)
            for config in trainer.lr_scheduler_configs
        )
        return Setup(
            steps=steps,
            optimizer=optimizer,
            advance=None if adapts else partial(self._step_schedulers, batches),
            metric=self.monitor,
            mode=self._default_mode() if self.mode is None else self.mode,
            arguments={},
            is_first=trainer.is_global_zero,
            facts={"metric": self.monitor, "number of batches": str(batches)},
            settings=self._settings(),
            data=training | _loaders("validation data", trainer.val_dataloaders),
            stoppers=classes_that_name("should_stop", [module, *trainer.callbacks]),
            time_limit=min((seconds for seconds in limits if seconds is not None), default=None),
        )

    def train(self, run: TrialSpec) -> None:
        trainer, loop = self.trainer, self.trainer.fit_loop
        self.is_evaluating, self._planned = False, run.steps
        follow(self.model, self.with_hyperparameters(run.tuning))
        tuned_configure = self.model.configure_optimizers

        def configure() -> Any:
            # `setup` has run by now, from the user's random state. So every trial has the same
            # split of the data, and the same weights in any layers that `setup` builds.
            self._seed(run)
            # The module's own scheduler is built too, and may not accept a shorter run.
            config, loop.epoch_loop.max_steps = tuned_configure(), run.steps
            return config

        def note_validation(is_running: bool) -> None:
            # Until validation has worked once, an error in it says nothing about this trial.
            self.is_evaluating = is_running and self._has_been_scored

        def validate_at_end(*args: Any) -> None:
            if trainer.global_step >= run.steps:
                trainer.check_val_every_n_epoch, trainer.should_stop = 1, True

        loop.epoch_loop.min_steps = loop.min_epochs = None
        watcher = pl.callbacks.LambdaCallback(
            on_train_batch_end=validate_at_end,
            on_validation_start=lambda *_: note_validation(True),
            on_validation_end=lambda *_: note_validation(False),
        )
        trainer.callbacks.append(watcher)
        self._fit(configure, run.scratch)

    def progress(self) -> tuple[int, int]:
        return self.trainer.global_step, self._planned

    def score(self) -> float:
        metrics = self.trainer.callback_metrics
        # A metric may be logged in the first process alone.
        value = self.share(float(metrics[self.monitor]) if self.monitor in metrics else None)
        if value is None:
            raise ValueError(f"{self.monitor!r} is never logged. Validation gives {list(metrics)}.")
        self._has_been_scored = True
        return value

    def save(self, place: Path) -> None:
        self.trainer.save_checkpoint(place / "model.ckpt", weights_only=True)

    def share(self, value: T) -> T:
        return self.trainer.strategy.broadcast(value)  # type: ignore[no-any-return]

    def with_hyperparameters(self, tuning: Tuning) -> Tuning:
        """Give a tuning the values that the module's rates have under it, as its arguments."""
        return replace(tuning, arguments=rates_under(tuning, self._groups_by_rate))

    def _fit(self, configure: Callable[[], Any], scratch: str) -> None:
        trainer, module = self.trainer, self.model
        silence(trainer, module, scratch)
        module.configure_optimizers, trainer.num_sanity_val_steps = configure, 0
        if is_a(trainer.strategy.launcher, "_MultiProcessingLauncher"):
            trainer.strategy._launcher = None
        trainer.fit(module, **self.data)

    def _check_metric(self) -> None:
        """Refuse a metric that validation does not log, if validation works before any training."""
        trainer, loaders, has_validated = self.trainer, self.data.get("val_dataloaders"), False
        # A hook may need what only training provides, such as the training loss.
        with closing(Processes()) as processes, suppress(Exception):
            with processes.together():
                trainer.validate(self.model, loaders, datamodule=trainer.datamodule, verbose=False)
            has_validated = True
        if has_validated:
            self.score()

    def _default_mode(self) -> str:
        # A callback's mode is "min" unless the user has thought of it, so a name counts for more.
        watching = [x for x in self.trainer.callbacks if getattr(x, "monitor", "") == self.monitor]
        modes = [getattr(one, "mode", None) for one in watching]
        return "max" if "max" in modes else direction(self.monitor) or "min"

    def _seed(self, run: TrialSpec) -> None:
        """Give each generator the trial's seed, or one of its own if the processes' differ now."""

        def seed_after(present: int) -> int:
            return run.seed + (0 if present == self.share(present) else self.trainer.global_rank)

        process_seed = seed_after(torch.initial_seed())  # The module's `setup` may have set it.
        # A distributed sampler takes this seed, which must be the same in all processes.
        pl.seed_everything(run.seed, os.environ.get("PL_SEED_WORKERS") == "1", verbose=False)
        seed_generators(process_seed)
        for loader in _loaders("", self.data.get("train_dataloaders")).values():
            if isinstance(generator := getattr(loader, "generator", None), torch.Generator):
                generator.manual_seed(seed_after(generator.initial_seed()))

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
        settings |= {f"hparams.{name}": value for name, value in values(self.model.hparams).items()}
        settings |= {"module": type(self.model).__name__, "processes": trainer.world_size}
        settings["optimizer class"] = type(trainer.optimizers[0]).__name__
        joining = [callback for callback in trainer.callbacks if not sits_out(callback)]
        settings["callbacks"] = sorted(type(callback).__name__ for callback in joining)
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


def _loaders(name: str, loaders: Any) -> dict[str, Any]:
    """Return each loader in any collection of them, under a name that ends in `name`."""
    if not is_a(loaders, "CombinedLoader"):
        loaders = pl.utilities.CombinedLoader(loaders)
    first, *others = loaders.flattened
    return {name: first, **{f"loader {n} of the {name}": x for n, x in enumerate(others, 2)}}
