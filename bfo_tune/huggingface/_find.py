"""One call that finds a schedule for any `Trainer`."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from accelerate.utils import broadcast_object_list
from transformers import Trainer, TrainerCallback, set_seed

from bfo_tune._frameworks.find import find
from bfo_tune._frameworks.inputs import check_optimizer, is_a
from bfo_tune._frameworks.snapshot import Snapshot, kept_random_state, unrestorable
from bfo_tune.huggingface._trainer import assign
from bfo_tune.space import Choice, Float, Int, Space, checked_space
from bfo_tune.summary import Summary
from bfo_tune.torch import BernsteinLR

# A trial only trains. It is evaluated once, afterwards.
_QUIET: dict[str, Any] = {
    **dict.fromkeys(("eval_strategy", "save_strategy", "logging_strategy"), "no"),
    **dict.fromkeys(("eval_on_start", "load_best_model_at_end", "push_to_hub"), False),
}
# How the names of arguments begin that a trial sets, or that a trainer reads only when it is built.
_FIXED = (*_QUIET, "learning_rate", "lr_scheduler", "warmup", "max_steps", "num_train", "seed")
_FIXED += ("data_seed", "bf16", "fp16", "torch_compile", "max_length", "packing")


def find_schedule(
    trainer: Trainer,
    *,
    budget: float = 4,
    confirm: int = 0,
    shape: str = "decreasing",
    space: Space | None = None,
    path: str | os.PathLike[str] | None = None,
    seed: int | None = None,
) -> Summary:
    """Search the learning-rate schedule of a trainer, and make its `train()` follow the result.

    The length, the warm-up and the baseline come from the trainer, and the peak is searched within
    a factor of 100 of its own. Each trial starts from the present weights, with its own seed, and
    is scored after its last step by `metric_for_best_model`, or else the loss. Afterwards the
    weights, arguments, callbacks and random state are as they were. Call it in every process.

    Args:
        trainer: A `Trainer` or an instance of any subclass, with an `eval_dataset`.
        budget: The most that the search may cost, in full runs.
        confirm: How many further full runs of the choice, and of the baseline, give a verdict.
        shape: The shape of the curve after its warm-up, as in a `Schedule`.
        space: Other training arguments to search, such as `{"weight_decay": Float(0, 0.3)}`.
            `train()` then uses their recommended values. A `Schedule` under "lr" or a `Length`
            under "steps" replaces the default one.
        path: A folder in which the search is saved after each trial, and from which a repeated call
            resumes. Its subfolder "recommended" gets the model of the recommended full run, unless
            the recommendation is untested.
        seed: The same seed and set-up give the same trials.

    Returns:
        The summary. Its params are "lr", "steps" and the names in `space`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the set-up cannot be searched, or `path` holds another set-up's search.
    """
    space = checked_space(space) if space else {}
    host = _Host(trainer, {name: space[name] for name in space if name not in ("lr", "steps")})
    summary = find(host, budget, confirm, shape, space, path, seed)
    arguments = {name: summary.params[name] for name in host.arguments}
    with host.snapshot.isolated() as scratch:
        steps = host.prepare(scratch, arguments)  # Another batch size gives another number.
    _follow(trainer, summary.params["lr"])
    vars(trainer)["train"] = partial(_train, trainer, arguments)
    return replace(summary, params={**summary.params, "steps": steps})


class _Host(TrainerCallback):
    """Runs trials on the user's own trainer, for `find`. As a callback, it ends a run at once."""

    def __init__(self, trainer: Any, searched: Space) -> None:
        _check(trainer, searched)
        self.trainer, args, model = trainer, trainer.args, trainer.model
        self.arguments = {name: getattr(args, name) for name in searched}
        self.metric = "eval_" + (args.metric_for_best_model or "loss").removeprefix("eval_")
        self.mode = "max" if args.metric_for_best_model and args.greater_is_better else "min"
        self.is_first = trainer.is_world_process_zero()
        self.share = lambda value: broadcast_object_list([value])[0]
        self.save = lambda place: trainer.save_model(str(place))
        if trainer.model_init and (model is None or trainer.state.global_step):
            with kept_random_state():  # This is the model that the next `train()` would get.
                set_seed(args.seed)
                model = trainer.call_model_init()
        batch = args.train_batch_size * args.gradient_accumulation_steps * args.world_size
        self.facts = {"metric": self.metric, "optimizer": args.optim, "batch size": batch}
        data = (trainer.train_dataset, trainer.eval_dataset, trainer.processing_class)
        self.snapshot = Snapshot(model, trainer, skip=data, frozen=False)

    @property
    def scheduler(self) -> Any:
        return self.trainer.lr_scheduler

    def inspect(self, scratch: str) -> None:
        self.steps, self.optimizer = self.prepare(scratch, {}), self.trainer.optimizer
        adapts = is_a(self.scheduler, "ReduceLROnPlateau", "GreedyLR")
        self.advance = None if adapts else lambda _: self.scheduler.step()
        self._evaluate()

    def run(self, params: dict[str, Any], seed: int, scratch: str) -> float:
        self._silence(scratch, {"seed": seed, **{name: params[name] for name in self.arguments}})
        if (args := self.trainer.args).max_steps > 0:
            args.max_steps = params["steps"]
        else:  # Epochs keep their cost at any batch size. Trainer rounds them up to an update.
            args.num_train_epochs *= (params["steps"] - 1e-6) / self.steps
        set_seed(seed)  # Without `model_init`, Trainer seeds only when it is built.
        _follow(self.trainer, params["lr"])
        _train(self.trainer, {})
        return self._evaluate()

    def prepare(self, scratch: str, arguments: dict[str, Any]) -> int:
        """Let the trainer build its optimizer and scheduler, and return its number of updates."""
        self._silence(scratch, arguments)
        (trainer := self.trainer).create_optimizer()
        check_optimizer(trainer.optimizer, strict=True)
        kind = Trainer if is_a(trainer, "BernsteinTrainer") and not trainer.curve else type(trainer)
        trainer.create_scheduler = partial(kind.create_scheduler, trainer)
        trainer.callback_handler.callbacks = [self]
        with suppress(_Prepared):
            _train(trainer, {})
        return int(trainer.state.max_steps)

    def on_train_begin(self, *args: Any, **kwargs: Any) -> None:
        raise _Prepared

    def _silence(self, scratch: str, arguments: dict[str, Any]) -> None:
        trainer, model, handler = self.trainer, self.snapshot.model, self.trainer.callback_handler
        assign(trainer, {**arguments, **_QUIET, "output_dir": scratch})
        handler.callbacks = [callback for callback in handler.callbacks if _joins_trials(callback)]
        handler.on_log = lambda args, state, control, logs: control
        if trainer.model_init:
            trainer.model = trainer.model_wrapped = model
            trainer.model_init = trainer.optimizer = trainer.lr_scheduler = None

    def _evaluate(self) -> float:
        self.trainer.is_in_train = True  # Otherwise `bf16_full_eval` would round the weights.
        if self.metric not in (metrics := self.trainer.evaluate()):
            raise ValueError(
                f"The metric {self.metric!r} is never logged: an evaluation gives {list(metrics)}. "
                "Set metric_for_best_model to one of those. A loss needs labels in eval_dataset."
            )
        return float(metrics[self.metric])


class _Prepared(Exception):
    """Ends a run before its first update."""


def _follow(trainer: Any, curve: Any) -> None:
    trainer.create_scheduler = partial(_scheduler, trainer, curve, _settings(trainer))


def _settings(trainer: Any) -> tuple[Any, ...]:
    return trainer.args.learning_rate, trainer.args.lr_scheduler_type, vars(trainer).get("_curve")


def _scheduler(trainer: Any, curve: Any, was: Any, num_training_steps: int, **given: Any) -> Any:
    """A `create_scheduler` for `curve`. It gives way to a later search or a rate set later."""
    if getattr(trainer, "_trial", None) is not None or _settings(trainer) != was:
        return type(trainer).create_scheduler(trainer, num_training_steps, **given)
    trainer.lr_scheduler = BernsteinLR(trainer.optimizer, curve, num_training_steps)
    trainer._created_lr_scheduler = True
    return trainer.lr_scheduler


def _train(trainer: Any, arguments: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
    """Call the trainer's own `train`, with these training arguments for as long as it runs."""
    before = assign(trainer, arguments)
    try:
        return type(trainer).train(trainer, *args, **kwargs)
    finally:
        assign(trainer, before)


def _check(trainer: Any, searched: Space) -> None:
    """Refuse what cannot be searched, as far as the arguments show it."""
    if not isinstance(trainer, Trainer):
        raise TypeError(f"trainer must be a Hugging Face Trainer, got {trainer!r:.80}.")
    if trainer.eval_dataset is None:
        raise ValueError("Trials are scored by an evaluation, so pass Trainer an eval_dataset.")
    args: Any = trainer.args
    if trainer.is_deepspeed_enabled or trainer.is_fsdp_enabled or trainer.is_fsdp_xla_enabled:
        raise unrestorable(f"{'DeepSpeed' if trainer.is_deepspeed_enabled else 'FSDP'} shards them")
    if "layerwise" in args.optim or "lomo" in args.optim:
        raise unrestorable("a layer-wise or LOMO optimizer leaves its hooks on them")
    if getattr(args, "sync_ref_model", False):
        raise unrestorable("sync_ref_model changes those of the reference model")
    built = trainer.optimizer is not None and trainer.model_init is None
    fixed = _FIXED + (("adam_", "optim") if built or trainer.optimizer_cls_and_kwargs else ())
    for name, variable in searched.items():
        if not hasattr(args, name) or name.startswith(fixed) or (built and name == "weight_decay"):
            raise ValueError(f"Searching {name!r} would have no effect on this trainer's train().")
        if not isinstance(variable, Float | Int | Choice):
            raise TypeError(f"space[{name!r}] must be a Float, Int or Choice, got {variable}.")


def _joins_trials(callback: Any) -> bool:
    """Trackers, progress bars and early stopping sit out. Others may shape the training."""
    kinds = [kind for kind in type(callback).__mro__ if kind is not TrainerCallback]
    if any(kind.__module__.startswith("transformers.") for kind in kinds):
        return is_a(callback, "DefaultFlowCallback")
    events = [name for kind in kinds for name in vars(kind) if name.startswith("on_")]
    return "on_log" not in events or any("step" in event for event in events)
