"""Run the trials of `find_schedule` on the user's own `Trainer`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from accelerate.utils import broadcast_object_list
from transformers import Trainer, TrainerCallback

from bfo_tune._find import fingerprint
from bfo_tune._find.groups import dry_run
from bfo_tune._find.host import Setup, TrialSpec
from bfo_tune._find.randomness import seed_generators
from bfo_tune._find.snapshot import Snapshot
from bfo_tune._find.tuning import Tuning
from bfo_tune._find.user_code import classes_that_name
from bfo_tune._frameworks.classes import is_a
from bfo_tune._frameworks.optimizers import check_optimizer, unwrapped
from bfo_tune.huggingface._arguments import assign, put
from bfo_tune.huggingface._resume import may_resume_a_curve
from bfo_tune.huggingface._scoring import MissingMetric, choose_metric
from bfo_tune.huggingface._tuned import SAME, follow, own_schedule, restore_schedule

T = TypeVar("T")

# A trial only trains. It is evaluated once, afterwards.
_QUIET: dict[str, Any] = {
    "eval_strategy": "no",
    "save_strategy": "no",
    "logging_strategy": "no",
    "eval_on_start": False,
    "load_best_model_at_end": False,
    "push_to_hub": False,
    "log_completions": False,
}
# The prefixes of the arguments that are not compared when a search resumes. They do not change what
# a run learns, or other facts of the set-up cover them.
_NOT_COMPARED = (
    "_",
    "eval_",
    "per_device_",
    "gradient_accumulation",
    "dataloader_p",
    "torch_empty",
    "use_cpu",
    "load_best",
    "metric_for_best",
    "greater_is",
    "auto_find",
)
_BATCH_SIZE = "per_device_train_batch_size"
# Trainer rounds a number of epochs up to an update, so a trial asks for this much of one less.
_ROUNDING = 1e-6
# The second update is the first during which the optimizer's state takes memory.
_UPDATES_TO_FILL_MEMORY = 2


class TrainerHost:
    """The `Host` for a Hugging Face trainer.

    Args:
        trainer: The user's trainer.
        model: The model that its next `train()` would start from.
        searched: The names of the other training arguments that are searched.

    Attributes:
        found: The batch size that `auto_find_batch_size` settles on, as an argument, if any.
    """

    def __init__(self, trainer: Any, model: torch.nn.Module, searched: list[str]) -> None:
        self.trainer = trainer
        self.model = model
        self.searched = searched
        self.is_evaluating = False
        self.found: dict[str, int] = {}
        self._data = _data_sets(trainer)
        # `inspect` finds the length, the metric and the user's values of the searched arguments.
        self._full_length = 0
        self._metric = ""
        self._arguments: dict[str, Any] = {}
        # The user's values of the arguments that silence the present run, and what it has logged.
        self._silenced: dict[str, Any] = {}
        self._logged: dict[str, Any] = {}

        skip = [one for one in trainer.callback_handler.callbacks if not _joins_trials(one)]
        if model is not trainer.model:
            skip += [trainer.model, trainer.optimizer]
        data = [*self._data.values(), trainer.processing_class]
        self.snapshot = Snapshot(model, trainer, data=data, skip=skip, spare_frozen=True)

    @property
    def scheduler(self) -> Any:
        return self.trainer.lr_scheduler

    @property
    def scaler(self) -> Any:
        return self.trainer.accelerator.scaler

    def inspect(self, scratch: str) -> Setup:
        trainer = self.trainer
        args = trainer.args
        self._as_the_user_left_it()
        settings = self._settings()
        joining = list(filter(_joins_trials, trainer.callback_handler.callbacks))
        stoppers = classes_that_name("should_training_stop", [trainer, *joining])
        put(trainer, self.found)
        self._full_length = self._build(scratch)
        metric, mode = self._choose_metric(joining)
        self._metric = metric
        self._arguments = {name: getattr(args, name) for name in self.searched}
        settings["optimizer class"] = type(unwrapped(trainer.optimizer)).__name__
        batch = args.train_batch_size * args.gradient_accumulation_steps * args.world_size
        return Setup(
            steps=self._full_length,
            optimizer=trainer.optimizer,
            advance=self._advance(),
            metric=metric,
            mode=mode,
            arguments=self._arguments,
            is_first=trainer.is_world_process_zero(),
            facts={"metric": metric, "optimizer": args.optim, "batch size": batch},
            settings=settings,
            data=self._data,
            stoppers=stoppers,
        )

    def train(self, run: TrialSpec) -> None:
        trainer = self.trainer
        args = trainer.args
        self.is_evaluating = False
        self._as_the_user_left_it()
        follow(trainer, self.with_batch_size(run.tuning), run.steps)
        self._silence(run.scratch)
        put(trainer, {"seed": run.seed, "data_seed": run.seed})
        if _BATCH_SIZE in self.searched:
            args.auto_find_batch_size = False  # It would run another size than the one shown.
        if args.max_steps > 0:
            args.max_steps = run.steps
        elif run.steps < self._full_length:
            # The length stays in epochs, whose cost is the same at any batch size.
            args.num_train_epochs *= (run.steps - _ROUNDING) / self._full_length
        seed_generators(run.process_seed)  # Without `model_init`, Trainer seeds only when built.
        trainer.train()

    def progress(self) -> tuple[int, int]:
        return self.trainer.state.global_step, self.trainer.state.max_steps

    def score(self) -> float:
        self.is_evaluating = True
        # Losses can be compared only if they have the same label smoothing, DPO's beta, and so on.
        own = self._arguments if self._metric.endswith("loss") else {}
        searched = put(self.trainer, own)
        value = self._evaluate()[self._metric]
        put(self.trainer, searched)
        return np.nan if value is None else float(value)  # TRL gives None for a reward of NaN.

    def save(self, place: Path) -> None:
        put(self.trainer, {**self._silenced, "push_to_hub": False})
        self.trainer.save_model(str(place))

    def share(self, value: T) -> T:
        return broadcast_object_list([value])[0]  # type: ignore[no-any-return]

    def find_batch_size(self) -> None:
        """Let `auto_find_batch_size` settle on a size, once for all trials."""
        trainer = self.trainer
        if not trainer.args.auto_find_batch_size or _BATCH_SIZE in self.searched:
            return
        with self.snapshot.isolated() as scratch:
            self._as_the_user_left_it()
            self._build(scratch, updates=_UPDATES_TO_FILL_MEMORY)
            if trainer._train_batch_size != trainer.args.train_batch_size:
                devices = max(trainer.args.n_gpu, 1)
                self.found = {_BATCH_SIZE: max(trainer._train_batch_size // devices, 1)}

    def with_batch_size(self, tuning: Tuning) -> Tuning:
        """Add the batch size that the trainer has found to a tuning's arguments."""
        return replace(tuning, arguments={**self.found, **tuning.arguments})

    def optimizer_settings(self, arguments: Mapping[str, Any]) -> list[Any]:
        """Return what the optimizer would be like with these training arguments."""
        with self.snapshot.isolated():
            self._as_the_user_left_it()
            assign(self.trainer, arguments)
            self.trainer.create_optimizer()
            optimizer = unwrapped(self.trainer.optimizer)
            groups = [{**group, "params": None} for group in optimizer.param_groups]
            return [type(optimizer), repr(groups), repr(getattr(optimizer, "args", None))]

    def length(self, tuning: Tuning) -> int:
        """Return the number of updates of a tuned run. Another batch size gives another number."""
        if not self.searched:
            return self._full_length
        with self.snapshot.isolated() as scratch:
            self._as_the_user_left_it()
            assign(self.trainer, tuning.arguments)
            return self._build(scratch)

    def as_own_schedule(self, tuning: Tuning, steps: int) -> dict[str, Any] | None:
        """Return arguments with which this trainer follows the curve by itself, or None."""
        if is_a(self.trainer, "BernsteinTrainer") or self.share(may_resume_a_curve(self.trainer)):
            return None
        schedule = own_schedule(tuning.curve, steps)
        if schedule is None:
            return None
        # A subclass or a built optimizer may take no notice of the arguments, or reject them.
        with self.snapshot.isolated() as scratch, suppress(TypeError, ValueError):
            self._as_the_user_left_it()
            follow(self.trainer, tuning, steps, schedule)
            self._build(scratch)
            if self.trainer._created_lr_scheduler and self._follows(tuning, steps):
                return schedule
        return None

    def _follows(self, tuning: Tuning, steps: int) -> bool:
        """Whether the scheduler that has just been built does what the tuning's would."""
        advance = self._advance()
        if advance is None:
            return False
        rates, groups = dry_run(self.trainer.optimizer, steps, advance)
        wanted = tuning.curve(np.arange(steps) / steps)
        gap = np.abs(rates - wanted).max() / tuning.curve.peak
        if gap > SAME or len(groups) != len(tuning.groups):
            return False
        return all(built.is_like(tuned) for built, tuned in zip(groups, tuning.groups, strict=True))

    def _as_the_user_left_it(self) -> None:
        """Undo any earlier search, and put the model in place that `model_init` would build."""
        trainer = self.trainer
        restore_schedule(trainer)
        if trainer.model_init:
            trainer.model = self.model
            trainer.model_wrapped = self.model
            trainer.model_init = None
            trainer.optimizer = None
            trainer.lr_scheduler = None

    def _silence(self, scratch: str) -> None:
        """Make the next run evaluate, save and report nothing. What it writes goes to `scratch`."""
        trainer = self.trainer
        quiet = {name: value for name, value in _QUIET.items() if hasattr(trainer.args, name)}
        self._silenced = assign(trainer, {**quiet, "output_dir": scratch})
        handler = trainer.callback_handler
        handler.callbacks = [callback for callback in handler.callbacks if _joins_trials(callback)]
        handler.on_log = self._keep_logs

    def _keep_logs(self, args: Any, state: Any, control: Any, logs: dict[str, Any]) -> Any:
        self._logged.update(logs)
        return control

    def _build(self, scratch: str, updates: int = 0) -> int:
        """Train as far as this many updates, with the user's schedule. Return the run's length."""
        trainer = self.trainer
        self._silence(scratch)
        trainer.create_optimizer()
        check_optimizer(trainer.optimizer, strict=True)
        if is_a(trainer, "BernsteinTrainer") and not trainer.curve:
            trainer.create_scheduler = partial(Trainer.create_scheduler, trainer)
        trainer.callback_handler.callbacks = [_EndAfter(updates)]
        with suppress(_Ended):
            trainer.train()
        return int(trainer.state.max_steps)

    def _advance(self) -> Callable[[int], object] | None:
        """Return what steps the present scheduler, or None if its rates depend on the run."""
        if is_a(self.scheduler, "ReduceLROnPlateau", "GreedyLR"):
            return None
        return lambda step: self.scheduler.step()

    def _choose_metric(self, callbacks: list[Any]) -> tuple[str, str]:
        """Evaluate the starting weights. Callbacks join only if the metric may be theirs."""
        metrics = self._evaluate()
        try:
            return choose_metric(self.trainer, metrics)
        except MissingMetric:
            self.trainer.callback_handler.callbacks = callbacks
            return choose_metric(self.trainer, self._evaluate())

    def _evaluate(self) -> dict[str, Any]:
        self.trainer.is_in_train = True  # Otherwise `bf16_full_eval` would round the weights.
        self._logged.clear()
        metrics = self.trainer.evaluate()
        return {**self._logged, **metrics}  # TRL adds its rewards only to what it logs.

    def _settings(self) -> dict[str, Any]:
        """Return the training arguments that can change a trial's result, and the callbacks."""
        args = self.trainer.args
        names = [name for name in args.__dataclass_fields__ if not name.startswith(_NOT_COMPARED)]
        settings = fingerprint.of_settings({name: getattr(args, name, None) for name in names})
        callbacks = filter(_joins_trials, self.trainer.callback_handler.callbacks)
        own = [type(one) for one in callbacks if not type(one).__module__.startswith("bfo_tune.")]
        settings["trainer"] = type(self.trainer).__name__
        settings["model"] = type(self.model).__name__
        settings["callbacks"] = sorted(kind.__name__ for kind in own)
        return settings


class _Ended(Exception):
    """Ends a run at once."""


class _EndAfter(TrainerCallback):
    def __init__(self, updates: int) -> None:
        self.updates = updates

    def on_train_begin(self, args: Any, state: Any, *others: Any, **kwargs: Any) -> None:
        if state.global_step >= self.updates:
            raise _Ended

    on_step_end = on_train_begin


def _data_sets(trainer: Any) -> dict[str, Any]:
    """Return the trainer's data sets, by the names that an error gives them."""
    data = {"training data": trainer.train_dataset}
    if isinstance(trainer.eval_dataset, Mapping):
        for name, rows in trainer.eval_dataset.items():
            data[f"{name} evaluation data"] = rows
    elif trainer.eval_dataset is not None:
        data["evaluation data"] = trainer.eval_dataset
    return data


def _joins_trials(callback: Any) -> bool:
    """Trackers, progress bars and early stopping sit out. Others may shape the training."""
    kinds = [kind for kind in type(callback).__mro__ if kind is not TrainerCallback]
    if any(kind.__module__.startswith("transformers.") for kind in kinds):
        return is_a(callback, "DefaultFlowCallback")
    events = [name for kind in kinds for name in vars(kind) if name.startswith("on_")]
    is_tracker = "on_log" in events and not any("step" in event for event in events)
    return not is_tracker
