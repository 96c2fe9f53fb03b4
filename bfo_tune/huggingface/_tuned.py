"""Make a trainer follow a curve and say so in its arguments, and undo that."""

from copy import copy, deepcopy
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from transformers import SchedulerType, Trainer

from bfo_tune._find.tuning import Tuning
from bfo_tune.curve import Curve, describe, nearest_config
from bfo_tune.huggingface._arguments import SHAPE, assign, put, schedule_arguments
from bfo_tune.huggingface._checkpoints import MarkCheckpoints, MarkedLR, with_present_arguments
from bfo_tune.huggingface._optimizers import note_optimizer, replace_rate, untune_optimizer

# Under this name, the arguments keep the user's value and the tuned one of each that has changed.
# It is theirs and not the trainer's, because a notebook builds new trainers on the same arguments.
_CHANGES = "_find_schedule_changes"
# The changes that were made for each trainer.
_CHANGES_BY_TRAINER: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()
# A curve is one of Trainer's schedules if it is this near to it, as a share of its peak.
SAME = 1e-3


def restore_schedule(trainer: Trainer) -> None:
    """Give a trainer back the schedule and the arguments that `find_schedule` has replaced.

    An argument that you have set since then keeps your value. If the trainer is not tuned, nothing
    happens.

    Args:
        trainer: The trainer that was tuned.
    """
    _separate_others(trainer)
    changes = dict(vars(trainer.args).get(_CHANGES, {}))
    _stop_following(trainer, list(changes))
    if vars(trainer.args).pop(_CHANGES, None) is not None:
        own_rate, tuned_rate = changes.get("learning_rate", (None, None))
        untune_optimizer(trainer, own_rate, tuned_rate)


def own_schedule(curve: Curve, steps: int) -> dict[str, Any] | None:
    """Return the arguments of the schedule that Trainer has for this curve, if it has one."""
    arguments, gap = nearest_config(curve, steps, "transformers")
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
    note_optimizer(trainer)
    args = trainer.args
    curve = tuning.curve
    wanted = dict(schedule or _description(curve))
    # Arguments that already say the same stay as the user wrote them.
    if args.get_warmup_steps(steps) == round(curve.warmup * steps):
        del wanted["warmup_steps"]
    if not (args.lr_scheduler_kwargs or wanted["lr_scheduler_kwargs"]):
        del wanted["lr_scheduler_kwargs"]
    before = put(trainer, wanted)
    before |= assign(trainer, tuning.arguments)
    _record(trainer, before)
    changed = {name for name in before if getattr(args, name) != before[name]}
    if schedule is None:
        trainer.create_scheduler = _CreateScheduler(trainer, tuning)
    elif changed - {"learning_rate"}:
        # A scheduler's state has the peak, but neither the shape nor any other argument.
        trainer.add_callback(MarkCheckpoints(tuning, args))


def follow_peak(trainer: Any, peak: float) -> None:
    """Make a trainer's `train()` follow the user's own schedule, with another peak."""
    restore_schedule(trainer)
    note_optimizer(trainer)
    _record(trainer, put(trainer, {"learning_rate": peak}))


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
        self.trainer = trainer
        self.tuning = tuning
        self.settings = _settings(trainer)
        self.rate = trainer.args.learning_rate
        # The rest records what a tuned run would replace or change, so that `remove` can undo it.
        names = ("create_scheduler", "lr_scheduler", "_created_lr_scheduler")
        self.attributes = {name: vars(trainer)[name] for name in names if name in vars(trainer)}
        self.optimizer = trainer.optimizer
        changing = {"lr", *(name for group in tuning.groups for name in group.settings)}
        self.groups = [
            {name: deepcopy(group[name]) for name in changing & group.keys()}
            for group in getattr(self.optimizer, "param_groups", [])
        ]

    def __call__(self, num_training_steps: int, optimizer: Any = None) -> Any:
        trainer = self.trainer
        if _settings(trainer) != self.settings:
            _stop_following(trainer, SHAPE)
            replace_rate(trainer, self.rate, trainer.args.learning_rate)
            return trainer.create_scheduler(num_training_steps, optimizer)
        optimizer = optimizer or trainer.optimizer
        tuning = with_present_arguments(self.tuning, trainer.args)
        trainer.lr_scheduler = MarkedLR(optimizer, tuning, num_training_steps, self._adopt)
        # Without this, Trainer would take the scheduler for the user's and reuse it.
        trainer._created_lr_scheduler = True
        return trainer.lr_scheduler

    def _adopt(self, curve: Curve) -> None:
        """Make the arguments state the curve of a checkpoint, which the run now follows."""
        if curve != self.tuning.curve:
            _record(self.trainer, put(self.trainer, _description(curve)))
            self.tuning = replace(self.tuning, curve=curve)
            self.settings = _settings(self.trainer)

    def remove(self) -> None:
        trainer = self.trainer
        del trainer.create_scheduler
        if "create_scheduler" in self.attributes:
            trainer.create_scheduler = self.attributes["create_scheduler"]
        if self.attributes["lr_scheduler"] and not self.attributes["_created_lr_scheduler"]:
            vars(trainer).update(self.attributes)  # It is the user's own scheduler.
        # Accelerate replaces the groups' dicts when it prepares the optimizer.
        groups = getattr(self.optimizer, "param_groups", [])
        for group, settings in zip(groups, self.groups, strict=False):
            group.update(settings)


def _description(curve: Curve) -> dict[str, Any]:
    """Return arguments that state a curve for the records. The scheduler does not read them."""
    # Any other trainer that is given these arguments shows this name in its error.
    name = f"bfo-tune curve ({describe(curve)}) [set by find_schedule, undone by restore_schedule]"
    return {
        "learning_rate": curve.peak,
        "lr_scheduler_type": _CurveName(name),
        "lr_scheduler_kwargs": curve.to_dict(),
        "warmup_steps": curve.warmup,
    }


def _settings(trainer: Any) -> list[Any]:
    """Return all by which a user, or a later search, can ask for another schedule."""
    curves = [vars(trainer).get(name) for name in ("_curve", "_trial_curve")]
    return [*schedule_arguments(trainer.args), *curves]


def _record(trainer: Any, before: dict[str, Any]) -> None:
    """Note that these arguments have been tuned. One that already was keeps its first value."""
    changes = vars(trainer.args).setdefault(_CHANGES, {})
    _CHANGES_BY_TRAINER[trainer] = changes
    for name, value in before.items():
        own = changes[name][0] if name in changes else value
        changes[name] = (own, getattr(trainer.args, name))


def _separate_others(trainer: Any) -> None:
    """Give a copy of the arguments to any other trainer that they were tuned for."""
    for other, changes in list(_CHANGES_BY_TRAINER.items()):
        is_shared = other is not trainer and other.args is trainer.args
        if is_shared and changes is vars(trainer.args).get(_CHANGES):
            other.args = copy(other.args)
            copied_changes = dict(changes)
            vars(other.args)[_CHANGES] = copied_changes
            _CHANGES_BY_TRAINER[other] = copied_changes


def _stop_following(trainer: Any, names: Any) -> None:
    """Remove the curve's scheduler, and put back those of these arguments that are still tuned."""
    create_scheduler = vars(trainer).get("create_scheduler")
    if isinstance(create_scheduler, _CreateScheduler):
        create_scheduler.remove()
    trainer.pop_callback(MarkCheckpoints)
    changes = vars(trainer.args).get(_CHANGES, {})
    restored = {}
    for name in names:
        if name in changes:
            own, tuned = changes.pop(name)
            if getattr(trainer.args, name) == tuned:
                restored[name] = own
    if restored:
        put(trainer, restored)
