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
from bfo_tune._find.snapshot import Snapshot
from bfo_tune._find.tuning import Tuning
from bfo_tune._find.user_code import classes_that_name
from bfo_tune._frameworks.classes import is_a
from bfo_tune._frameworks.optimizers import check_optimizer
from bfo_tune.lightning._hparams import groups_by_rate, rates_under, values
from bfo_tune.lightning._package import pl
from bfo_tune.lightning._quiet import mute, silence, sits_out
from bfo_tune.lightning._scheduler import time_left
from bfo_tune.lightning._tuned import follow, restore_schedule

T = TypeVar("T")

# The trainer's settings that can change a trial's result, besides its length.
_SETTINGS = (
    "precision",
    "accumulate_grad_batches",
    "gradient_clip_val",
    "gradient_clip_algorithm",
    "limit_val_batches",
    "overfit_batches",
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
        self.trainer = trainer
        self.model: Any = module
        self.monitor = monitor
        self.mode = mode
        self.data = data
        self.is_evaluating = False
        self.stream_ends_early = False
        self._has_been_scored = False
        # The number of updates that the present trial is to make.
        self._trial_steps = 0
        # The parameter groups that take their rate from each hyperparameter. `inspect` finds them.
        self._groups_by_rate: dict[str, list[int]] = {}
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
        trainer = self.trainer
        restore_schedule(self.model)
        time_limit = time_left(trainer)  # The fit below takes the timers out.
        estimated_steps = self._fit_without_updates(scratch)
        optimizer = trainer.optimizers[0]
        check_optimizer(optimizer, strict=True)
        if not trainer.enable_validation:
            raise ValueError(
                "Trials need validation data, a validation_step and limit_val_batches."
            )
        batches = trainer.num_training_batches
        training = _loaders("training data", trainer.train_dataloader)
        steps = self._length(estimated_steps, batches)
        trainer.fit_loop.epoch_loop.max_steps = steps
        self._check_metric()
        self._groups_by_rate = groups_by_rate(self.model.hparams, optimizer.param_groups)
        return Setup(
            steps=steps,
            optimizer=optimizer,
            advance=self._advance(batches),
            metric=self.monitor,
            mode=self._mode(),
            arguments={},
            is_first=trainer.is_global_zero,
            facts={"metric": self.monitor, "number of batches": str(batches)},
            settings=self._settings(),
            data=training | _loaders("validation data", trainer.val_dataloaders),
            stoppers=classes_that_name("should_stop", [self.model, *trainer.callbacks]),
            time_limit=time_limit,
        )

    def train(self, run: TrialSpec) -> None:
        trainer = self.trainer
        loop = trainer.fit_loop
        self.is_evaluating = False
        self._trial_steps = run.steps
        follow(self.model, self.with_hyperparameters(run.tuning))
        tuned_configure = self.model.configure_optimizers

        def configure() -> Any:
            # `setup` has run by now, from the user's random state. So every trial has the same
            # split of the data, and the same weights in any layers that `setup` builds.
            self._seed(run)
            config = tuned_configure()
            # The run is shortened only now, since the module's own scheduler may not accept that.
            loop.epoch_loop.max_steps = run.steps
            return config

        def note_validation(is_running: bool) -> None:
            # Until validation has worked once, an error in it says nothing about this trial.
            self.is_evaluating = is_running and self._has_been_scored

        def validate_at_end(*args: Any) -> None:
            if trainer.global_step >= run.steps:
                trainer.check_val_every_n_epoch = 1
                trainer.should_stop = True  # Lightning validates a run that is told to stop.

        loop.epoch_loop.min_steps = None
        loop.min_epochs = None
        watcher = pl.callbacks.LambdaCallback(
            on_train_batch_end=validate_at_end,
            on_validation_start=lambda *_: note_validation(True),
            on_validation_end=lambda *_: note_validation(False),
        )
        trainer.callbacks.append(watcher)
        self._fit(configure, run.scratch)

    def progress(self) -> tuple[int, int]:
        return self.trainer.global_step, self._trial_steps

    def score(self) -> float:
        metrics = self.trainer.callback_metrics
        value = float(metrics[self.monitor]) if self.monitor in metrics else None
        value = self.share(value)  # A metric may be logged in the first process alone.
        if value is None:
            raise ValueError(
                f"{self.monitor!r} is never logged. Validation gives {list(metrics)}. "
                "Pass one of those as monitor=."
            )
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
        """Fit in silence, with `configure` in the place of `configure_optimizers`."""
        trainer = self.trainer
        silence(trainer, self.model, scratch)
        self.model.configure_optimizers = configure
        trainer.num_sanity_val_steps = 0
        if is_a(trainer.strategy.launcher, "_MultiProcessingLauncher"):
            trainer.strategy._launcher = None  # The search has started the processes already.
        trainer.fit(self.model, **self.data)

    def _fit_without_updates(self, scratch: str) -> int:
        """Let Lightning set up a fit. Return its estimate of the number of updates."""
        trainer = self.trainer
        own_configure = self.model.configure_optimizers
        is_bounded = trainer.max_epochs is not None or trainer.max_steps > 0
        estimate = 0

        def configure() -> Any:
            nonlocal estimate
            estimate = trainer.estimated_stepping_batches
            if not (is_bounded and 0 < estimate < math.inf):
                raise ValueError("The run's length is unknown. Give the Trainer max_steps.")
            config = own_configure()
            trainer.fit_loop.epoch_loop.max_steps = 0
            for owner in (self.model, *trainer.callbacks):
                mute(owner, "on_fit_end")  # It would look for the results of training.
            return config

        self._fit(configure, scratch)
        return int(estimate)

    def _check_metric(self) -> None:
        """Refuse a metric that validation does not log, if validation works before any training."""
        trainer = self.trainer
        loaders = self.data.get("val_dataloaders")
        has_validated = False
        # A hook may need what only training provides, such as the training loss.
        with closing(Processes()) as processes, suppress(Exception):
            with processes.together():
                trainer.validate(self.model, loaders, datamodule=trainer.datamodule, verbose=False)
            has_validated = True
        if has_validated:
            self.score()

    def _mode(self) -> str:
        """Return whether the metric's best value is the "min" or the "max"."""
        if self.mode is not None:
            return self.mode
        # A callback's mode is "min" by default, so only "max" shows that the user has chosen it.
        for callback in self.trainer.callbacks:
            watches = getattr(callback, "monitor", None) == self.monitor
            if watches and getattr(callback, "mode", None) == "max":
                return "max"
        return direction(self.monitor) or "min"

    def _seed(self, run: TrialSpec) -> None:
        """Seed each generator for a trial. One that differs between processes goes on differing."""

        def new_seed(present: int) -> int:
            if present == self.share(present):
                return run.seed
            return run.seed + int(self.trainer.global_rank)

        process_seed = new_seed(torch.initial_seed())  # The module's `setup` may have set it.
        # A distributed sampler takes this seed, which must be the same in all processes.
        seeds_workers = os.environ.get("PL_SEED_WORKERS") == "1"
        pl.seed_everything(run.seed, workers=seeds_workers, verbose=False)
        seed_generators(process_seed)
        for loader in _loaders("training data", self.data.get("train_dataloaders")).values():
            generator = getattr(loader, "generator", None)
            if isinstance(generator, torch.Generator):
                generator.manual_seed(new_seed(generator.initial_seed()))

    def _length(self, estimate: int, batches: float) -> int:
        """Return the number of updates. Lightning takes a stream to last until `max_steps`."""
        epochs = self.trainer.max_epochs
        if batches != math.inf or epochs <= 0:
            return estimate
        # The stream is counted only as far as it takes to see whether it lasts.
        accumulation = self.trainer.accumulate_grad_batches
        enough = math.ceil(estimate / epochs) * accumulation
        counted = sum(1 for _ in islice(self.trainer.fit_loop._combined_loader, enough))
        updates = math.ceil(counted / accumulation) * epochs
        steps = int(self.share(min(updates, estimate)))
        self.stream_ends_early = steps < estimate
        return steps

    def _settings(self) -> dict[str, Any]:
        trainer = self.trainer
        settings = {name: getattr(trainer, name) for name in _SETTINGS}
        settings |= {f"hparams.{name}": value for name, value in values(self.model.hparams).items()}
        settings |= {"module": type(self.model).__name__, "processes": trainer.world_size}
        settings["optimizer class"] = type(trainer.optimizers[0]).__name__
        joining = [callback for callback in trainer.callbacks if not sits_out(callback)]
        settings["callbacks"] = sorted(type(callback).__name__ for callback in joining)
        return fingerprint.of_settings(settings)

    def _advance(self, batches: float) -> Callable[[int], None] | None:
        """Return what steps the module's schedulers, or None if their rates depend on the run."""
        for config in self.trainer.lr_scheduler_configs:
            follows_unknown_epochs = config.interval == "epoch" and batches == math.inf
            if config.reduce_on_plateau or follows_unknown_epochs:
                return None
        return partial(self._step_schedulers, batches)

    def _step_schedulers(self, batches: float, step: int) -> None:
        """Step the module's schedulers as Lightning does after update number `step`."""
        accumulation = self.trainer.accumulate_grad_batches
        updates_per_epoch = math.ceil(min(batches, sys.maxsize) / accumulation)
        epoch, update = divmod(step, updates_per_epoch)
        batches_done = min((update + 1) * accumulation, batches)
        # A scheduler may read the module's `current_epoch` and `global_step`.
        loop = self.trainer.fit_loop
        loop.epoch_progress.current.processed = epoch
        loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.total.completed += 1
        for config in self.trainer.lr_scheduler_configs:
            if config.interval == "step":
                is_due = batches_done % config.frequency == 0
            else:
                is_due = batches_done == batches and (epoch + 1) % config.frequency == 0
            if is_due:
                self.model.lr_scheduler_step(config.scheduler, None)


def _loaders(name: str, loaders: Any) -> dict[str, Any]:
    """Return each loader in any collection of them, under a name that ends in `name`."""
    if not is_a(loaders, "CombinedLoader"):
        loaders = pl.utilities.CombinedLoader(loaders)
    first, *others = loaders.flattened
    named = {name: first}
    for number, loader in enumerate(others, start=2):
        named[f"loader {number} of the {name}"] = loader
    return named
