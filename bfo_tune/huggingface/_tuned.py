"""Make a trainer follow a curve and say so in its arguments, and undo that."""

import os
from pathlib import Path
from typing import Any

import torch
from transformers import SchedulerType, Trainer, TrainerState
from transformers.trainer_utils import get_last_checkpoint

from bfo_tune._curves.configs import nearest_in_transformers
from bfo_tune._find.tuning import Tuning
from bfo_tune.curve import Curve, describe
from bfo_tune.huggingface._arguments import assign, put
from bfo_tune.huggingface._checkpoints import MarkCheckpoints, MarkedLR

# Under this name, the arguments keep the user's value and the tuned one of each that has changed.
# It is theirs and not the trainer's, because a notebook builds new trainers on the same arguments.
_CHANGES = "_find_schedule_changes"
_SHAPE = ("lr_scheduler_type", "lr_scheduler_kwargs", "warmup_steps")
# A curve is one of Trainer's schedules if it is this near to it, as a share of its peak.
SAME = 1e-3


def restore_schedule(trainer: Trainer) -> None:
    """Give a trainer back the schedule and the arguments that `find_schedule` has replaced.

    An argument that you have set since then keeps your value. If the trainer is not tuned, nothing
    happens.

    Args:
        trainer: The trainer that was tuned.
    """
    own: Any = trainer
    tuned_rate = vars(trainer.args).get(_CHANGES, {}).get("learning_rate", (None, None))[1]
    _stop_following(trainer, list(vars(trainer.args).get(_CHANGES, {})))
    vars(trainer.args).pop(_CHANGES, None)
    # Trainer would keep the optimizer of a tuned run for the next, with the tuned rate in it.
    rate = getattr(trainer.optimizer, "defaults", {}).get("lr")
    if own._created_lr_scheduler and rate is not None and rate == tuned_rate:
        own.optimizer = own.lr_scheduler = None


def resume_schedule(trainer: Trainer, checkpoint: str | os.PathLike[str] | None = None) -> None:
    """Tune a trainer as the run that wrote a checkpoint was, without searching again.

    Call it before `train(resume_from_checkpoint=...)` in a script that does not call
    `find_schedule`.

    Args:
        trainer: A trainer that is set up as the one that was tuned.
        checkpoint: The checkpoint's folder. By default, the last one in the `output_dir`.

    Raises:
        ValueError: If there is no such checkpoint, or it has no scheduler's state.
    """
    output = Path(trainer.args.output_dir or "")
    folder = checkpoint or (output.is_dir() and get_last_checkpoint(output)) or output
    if not (file := Path(folder) / "scheduler.pt").is_file():
        raise ValueError(f"{folder} is no checkpoint that can be resumed: it has no scheduler.pt.")
    state = torch.load(file, "cpu", weights_only=True)
    steps = TrainerState.load_from_json(str(file.with_name("trainer_state.json"))).max_steps
    if "step" in state:
        tuning = Tuning.from_text(state["step"].tuning)
        is_trainers_own = "coefficients" not in state
        follow(
            trainer, tuning, steps, own_schedule(tuning.curve, steps) if is_trainers_own else None
        )
    elif "coefficients" in state:
        follow(trainer, Tuning.from_scheduler_state(state), steps)
    elif "lr_lambdas" in state:  # Only the peak was tuned.
        restore_schedule(trainer)
        _record(trainer, put(trainer, {"learning_rate": max(state["base_lrs"])}))


def own_schedule(curve: Curve, steps: int) -> dict[str, Any] | None:
    """Return the arguments of the schedule that Trainer has for this curve, if it has one."""
    arguments, gap = nearest_in_transformers(curve, curve.peak, curve.warmup, curve.hold, steps)
    kind = SchedulerType(arguments["lr_scheduler_type"])
    return {**arguments, "lr_scheduler_type": kind} if gap <= SAME else None


def follow(
    trainer: Any, tuning: Tuning, steps: int, schedule: dict[str, Any] | None = None
) -> None:
    """Make a trainer's `train()` follow a tuning, in place of any earlier one.

    Args:
        trainer: The trainer.
        tuning: The curve and the searched arguments.
        steps: The number of updates of the run.
        schedule: The curve as Trainer's own arguments. Without them, the curve gets a scheduler.
    """
    restore_schedule(trainer)
    args, curve = trainer.args, tuning.curve
    wanted = dict(schedule or _description(curve))
    if args.get_warmup_steps(steps) == round(curve.warmup * steps):
        del wanted["warmup_steps"]
    if not (args.lr_scheduler_kwargs or wanted["lr_scheduler_kwargs"]):
        del wanted["lr_scheduler_kwargs"]
    before = {**put(trainer, wanted), **assign(trainer, tuning.arguments)}
    _record(trainer, before)
    if schedule is None:
        trainer.create_scheduler = _CreateScheduler(trainer, tuning)
    elif any(getattr(args, name) != before[name] for name in before if name != "learning_rate"):
        # A scheduler's state has the peak, but neither the shape nor any other argument.
        trainer.add_callback(MarkCheckpoints(tuning))


class _CurveName(str):
    """The `lr_scheduler_type` of a curve that is none of Trainer's schedules."""

    @property
    def value(self) -> str:  # Model cards expect an enum.
        return str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # So training_args.bin loads without this package.

    def __deepcopy__(self, memo: Any) -> "_CurveName":
        return self


class _CreateScheduler:
    """Stands in for a trainer's `create_scheduler`, until the user sets another rate or shape."""

    def __init__(self, trainer: Any, tuning: Tuning) -> None:
        self.trainer, self.tuning, self.settings = trainer, tuning, _settings(trainer)
        # What a tuned run would replace or change.
        names = ("create_scheduler", "lr_scheduler", "_created_lr_scheduler")
        self.attributes = {name: vars(trainer)[name] for name in names if name in vars(trainer)}
        groups = getattr(trainer.optimizer, "param_groups", [])
        changing = {"lr", *(name for group in tuning.groups for name in group.settings)}
        self.groups = [(group, {x: group[x] for x in changing & group.keys()}) for group in groups]

    def __call__(self, num_training_steps: int, optimizer: Any = None) -> Any:
        trainer = self.trainer
        if _settings(trainer) != self.settings:
            _stop_following(trainer, _SHAPE)
            return trainer.create_scheduler(num_training_steps, optimizer)
        optimizer = optimizer or trainer.optimizer
        trainer.lr_scheduler = MarkedLR(optimizer, self.tuning, num_training_steps)
        # Without this, Trainer would take the scheduler for the user's and reuse it.
        trainer._created_lr_scheduler = True
        return trainer.lr_scheduler

    def remove(self) -> None:
        trainer = self.trainer
        del trainer.create_scheduler
        if "create_scheduler" in self.attributes:
            trainer.create_scheduler = self.attributes["create_scheduler"]
        if self.attributes["lr_scheduler"] and not self.attributes["_created_lr_scheduler"]:
            vars(trainer).update(self.attributes)  # It is the user's own scheduler.
        for group, settings in self.groups:
            group.update(settings)


def _description(curve: Curve) -> dict[str, Any]:
    """Return arguments that state a curve for the records. The scheduler does not read them."""
    return {
        "learning_rate": curve.peak,
        "lr_scheduler_type": _CurveName(f"bfo-tune curve ({describe(curve)})"),
        "lr_scheduler_kwargs": curve.to_dict(),
        "warmup_steps": curve.warmup,
    }


def _settings(trainer: Any) -> list[Any]:
    """Return all by which a user, or a later search, can ask for another schedule."""
    arguments = [getattr(trainer.args, name) for name in ("learning_rate", *_SHAPE)]
    return [*arguments, vars(trainer).get("_curve"), vars(trainer).get("_trial_curve")]


def _record(trainer: Any, before: dict[str, Any]) -> None:
    changes = {name: (before[name], getattr(trainer.args, name)) for name in before}
    setattr(trainer.args, _CHANGES, changes)


def _stop_following(trainer: Any, names: Any) -> None:
    """Remove the curve's scheduler, and put back those of these arguments that are still tuned."""
    if isinstance(create := vars(trainer).get("create_scheduler"), _CreateScheduler):
        create.remove()
    trainer.pop_callback(MarkCheckpoints)
    changes = vars(trainer.args).get(_CHANGES, {})
    undone = {name: changes.pop(name) for name in names if name in changes}
    if own := {x: own for x, (own, tuned) in undone.items() if getattr(trainer.args, x) == tuned}:
        put(trainer, own)
