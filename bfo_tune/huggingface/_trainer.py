"""A Hugging Face `Trainer` that follows a curve, and can search for one."""

import math
import warnings
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any, cast

import numpy as np
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, SequentialLR
from transformers import Trainer, TrainerCallback
from transformers.hyperparameter_search import default_hp_search_backend

from bfo_tune._checks import needs
from bfo_tune._frameworks.divergence import diverged
from bfo_tune._frameworks.inputs import checked_curve
from bfo_tune._frameworks.optimizers import unwrapped
from bfo_tune.curve import Curve, CurveLike
from bfo_tune.huggingface._arguments import assign
from bfo_tune.torch import BernsteinLR

# The positions of two arguments of `Trainer.hyperparameter_search`.
_N_TRIALS_POSITION = 2
_BACKEND_POSITION = 4


class BernsteinTrainer(Trainer):
    """A `Trainer` whose learning rate follows a curve, one value for each optimizer update.

    The curve replaces the training arguments `learning_rate` and `lr_scheduler_type`. With
    `warmup_steps`, the rate first rises in a line to the curve's start, and the curve spans the
    rest of the run; a curve with a warm-up of its own is then refused. In `hyperparameter_search`,
    give "learning_rate" a schedule in `hp_space`.

    It mixes into other trainers: `class Mine(BernsteinTrainer, Seq2SeqTrainer)`.

    Args:
        curve: A `Curve`, or any form of one that `Curve.parse` reads, for runs that are not given
            one by `hp_space`. It can also be assigned later, as `trainer.curve`. All other
            arguments are those of `Trainer`.

    Raises:
        ValueError: If it is given a scheduler, or the curve goes below zero.
    """

    # Trainer declares these more narrowly than it uses them.
    lr_scheduler: Any
    optimizer: Any
    compute_objective: Any
    # The step at which the running trial was last scored, if it has been.
    _scored_at: int | None = None

    def __init__(self, *args: Any, curve: CurveLike | None = None, **kwargs: Any) -> None:
        self.curve = curve
        self._trial_curve: Curve | None = None
        # What a search keeps until it ends: the arguments before any trial, and Optuna's study.
        self._own_arguments: dict[str, Any] = {}
        self._study: Any = None
        super().__init__(*args, **kwargs)
        self.add_callback(_CurveCheck(self))
        if self.lr_scheduler is not None:
            raise ValueError(
                f"BernsteinTrainer makes its own scheduler, but got {self.lr_scheduler!r:.80}. "
                "Pass optimizers=(optimizer, None)."
            )

    @property
    def curve(self) -> Curve | None:
        """The curve that `train()` follows. A search leaves it as it was."""
        return self._curve

    @curve.setter
    def curve(self, curve: CurveLike | None) -> None:
        self._curve = None if curve is None else checked_curve(curve)

    def hyperparameter_search(self, *args: Any, **kwargs: Any) -> Any:
        """Search as `Trainer` does. `hp_space` may give "learning_rate" a schedule.

        Optuna prunes no trial unless `pruner` is given, because a good schedule looks bad until it
        has decayed. The training arguments that were searched get their own values back afterwards.
        A sampler or searcher with a budget runs until that is spent, unless `n_trials` is given.
        That holds inside a wrapper too, such as `PartialFixedSampler` or `ConcurrencyLimiter`.
        Each trial is scored after its last step, whatever the evaluation arguments are.

        Returns:
            `Trainer`'s `BestRun`. With Optuna, its `run_summary` is the study.

        Raises:
            ValueError: If an Optuna sampler has a budget and training runs in several processes.
        """
        has_positional_backend = len(args) > _BACKEND_POSITION
        backend = args[_BACKEND_POSITION] if has_positional_backend else kwargs.get("backend")
        if (backend or default_hp_search_backend()) == "optuna" and kwargs.get("pruner") is None:
            with needs("optuna"):
                from optuna.pruners import NopPruner

            kwargs["pruner"] = NopPruner()
        budgeted = _has_budget(kwargs.get("sampler"))
        if budgeted and self.args.world_size > 1:
            raise ValueError(
                "With several processes, Trainer makes each of the others wait for exactly "
                "n_trials trials, so a budget cannot end the search. Pass n_trials and no budget, "
                'or use backend="ray".'
            )
        if len(args) <= _N_TRIALS_POSITION and "n_trials" not in kwargs:
            # Trainer's default of 20 trials could end a search before its first full run.
            if budgeted:
                kwargs["n_trials"] = None
            elif _has_budget(kwargs.get("search_alg")):
                kwargs["n_trials"] = -1  # This is Ray's way to say that there is no limit.
        # An earlier run in this process leaves weak references to its data loaders in Accelerate's
        # shared state, and Ray could then not pickle the trainer.
        self.accelerator.gradient_state.dataloader_references = [None]
        try:
            best: Any = super().hyperparameter_search(*args, **kwargs)
            if self._study is None:
                return best
            if isinstance(best, list):
                return [run._replace(run_summary=self._study) for run in best]
            return best._replace(run_summary=self._study)
        finally:
            assign(self, self._own_arguments)
            self._own_arguments = {}
            self._study = None

    def train(
        self, resume_from_checkpoint: Any = None, trial: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Train as `Trainer` does. In a search, take the curve out of the trial's params first."""
        if trial is None or self.hp_search_backend is None:
            # Trainer would keep the last trial's batch size, and with it the number of updates.
            self._train_batch_size = self.args.train_batch_size
            return super().train(resume_from_checkpoint, trial, *args, **kwargs)
        # Trainer would cast the curve to a float. It reads Ray's params from the trial itself,
        # and Optuna's by calling hp_space.
        hp_space = self.hp_space
        # The study is noted first, because `hp_space` raises an error once the budget is spent.
        self._study = getattr(trial, "study", None)
        if isinstance(trial, Mapping):
            curve, rest = _split(trial)
            trial = rest
        else:
            curve, rest = _split(hp_space(trial))
        self._assign_params(rest)
        if getattr(self.compute_objective, "func", None) != self._score:
            self.compute_objective = partial(self._score, self.compute_objective)
        self.hp_space = lambda _: rest
        self._trial_curve = curve
        self._scored_at = None
        try:
            output = super().train(resume_from_checkpoint, trial, *args, **kwargs)
        finally:
            self.hp_space = hp_space
            self._trial_curve = None
        if self._scored_at != self.state.global_step:
            self.objective = None  # Trainer then evaluates.
        if self.state.global_step < self.state.max_steps:
            warnings.warn(
                "A trial was stopped before its curve had decayed, but is scored as a whole run. "
                "Remove EarlyStoppingCallback, or whatever else stopped it, during the search.",
                stacklevel=2,
            )
        return output

    def create_scheduler(
        self, num_training_steps: int, optimizer: Optimizer | None = None
    ) -> LRScheduler:
        """Make the scheduler for a run of `num_training_steps` updates."""
        if self.lr_scheduler is None:
            curve = self._trial_curve or self.curve
            if curve is None:
                raise ValueError(
                    "BernsteinTrainer has no curve. Pass curve=, set trainer.curve to the winner "
                    'of a search, or give "learning_rate" a schedule in hp_space.'
                )
            warmup = self.args.get_warmup_steps(num_training_steps)
            length_varies = self._own_arguments.keys() & {"max_steps", "num_train_epochs"}
            fills_trial = self._trial_curve and warmup >= num_training_steps
            is_in_steps = self.args.warmup_steps >= 1  # Below 1, it is a share of the run.
            if is_in_steps and (length_varies or fills_trial):
                warnings.warn(
                    f"warmup_steps={warmup} does not shrink with a trial, so short trials spend "
                    "more of their run warming up, or all of it. Give it as a fraction, such as "
                    "warmup_steps=0.05, or give the schedule a warmup.",
                    stacklevel=2,
                )
            optimizer = optimizer or self.optimizer
            self.lr_scheduler = _scheduler(optimizer, curve, warmup, num_training_steps)
            # Without this, Trainer would take the scheduler for the user's and reuse it.
            self._created_lr_scheduler = True
        return cast(LRScheduler, self.lr_scheduler)

    def _assign_params(self, params: dict[str, Any]) -> None:
        """Give the training arguments a trial's values, in place of the last trial's.

        Trainer would assign them only after it has seeded the run and built the model.
        """
        assign(self, self._own_arguments)
        if "num_train_epochs" in params and params.get("max_steps", self.args.max_steps) > 0:
            raise ValueError(
                'hp_space gives "num_train_epochs", which has no effect while max_steps is set. '
                'Search "max_steps" instead, or leave max_steps at -1.'
            )
        arguments = {name: value for name, value in params.items() if hasattr(self.args, name)}
        self._own_arguments = assign(self, arguments)

    def _score(self, compute_objective: Any, metrics: dict[str, float]) -> Any:
        """Return a trial's objective, in a form that tells the search if the run diverged."""
        self._scored_at = self.state.global_step
        value = math.nan if diverged(self.model) else compute_objective(metrics)
        if self._study is None or not np.isnan(np.asarray(value, dtype=float)).any():
            return value
        # Optuna records NaN as a failed trial, and keeps an infinite value.
        worst_by_direction = {"MINIMIZE": math.inf, "MAXIMIZE": -math.inf}
        worst = [worst_by_direction[direction.name] for direction in self._study.directions]
        return worst if len(worst) > 1 else worst[0]


class _CurveCheck(TrainerCallback):
    """Carries the curve's rate to the optimizers that really update, or warns that it cannot."""

    def __init__(self, trainer: BernsteinTrainer) -> None:
        self.trainer = trainer

    def on_train_begin(self, *args: Any, **kwargs: Any) -> None:
        """Warn if another scheduler has taken the curve's place."""
        trainer = self.trainer
        if (trainer._trial_curve or trainer.curve) and not _curve_schedulers(trainer.lr_scheduler):
            warnings.warn(
                f"BernsteinTrainer's curve has no effect, because {trainer.lr_scheduler!r:.80} "
                'sets the learning rate. Remove the "scheduler" of a DeepSpeed config, any '
                "trainer.lr_scheduler, and any create_scheduler that overrides BernsteinTrainer's.",
                stacklevel=2,
            )

    def on_step_begin(self, *args: Any, **kwargs: Any) -> None:
        """Give layer-wise optimizers the rate of the placeholder that the scheduler acts on."""
        schedulers = _curve_schedulers(self.trainer.lr_scheduler)
        for scheduler in schedulers:
            scheduler._warn_if_replaced()
        optimizer = unwrapped(self.trainer.optimizer)
        if schedulers and getattr(optimizer, "optimizer_dict", None):
            for layer in optimizer.optimizer_dict.values():
                for group in layer.param_groups:
                    group["lr"] = optimizer.param_groups[0]["lr"]


def _has_budget(search: Any, outer: tuple[Any, ...] = ()) -> bool:
    """Whether a budget will end the search: that of a sampler or searcher, or of one it wraps."""
    if getattr(search, "budget", None) is not None:
        return True
    # A budget stops a study from `after_trial`, which this sampler does not pass on.
    after_trial = getattr(search, "after_trial", None)
    if getattr(after_trial, "__qualname__", None) == "BaseSampler.after_trial":
        return False
    outer = (*outer, search)
    for name, inner in getattr(search, "__dict__", {}).items():
        is_search = hasattr(inner, "sample_relative") or hasattr(inner, "suggest")
        # An `independent_sampler` is only a fallback, so most trials do not count for its budget.
        is_wrapped = is_search and "independent" not in name and inner not in outer
        if is_wrapped and _has_budget(inner, outer):
            return True
    return False


def _curve_schedulers(scheduler: Any) -> list[BernsteinLR]:
    """Return the schedulers of curves, from inside any wrapper or sequence."""
    if isinstance(scheduler, BernsteinLR):
        return [scheduler]
    if hasattr(scheduler, "scheduler"):
        return _curve_schedulers(scheduler.scheduler)
    parts = getattr(scheduler, "_schedulers", ())
    return [found for part in parts for found in _curve_schedulers(part)]


def _split(params: Mapping[str, Any]) -> tuple[Curve | None, dict[str, Any]]:
    """Split a trial's params into its curve and the ordinary training arguments."""
    rest = dict(params)
    curve = rest.pop("learning_rate", None)
    if isinstance(curve, Real):
        raise TypeError(
            f'hp_space gave "learning_rate" the number {curve}, which the curve would override. '
            "Give it a schedule, or search with a plain Trainer."
        )
    for name, value in rest.items():
        if isinstance(value, Curve):
            raise ValueError(
                f"hp_space has a schedule under {name!r}, which would have no effect. "
                'Only "learning_rate" can follow a curve.'
            )
    if curve is None:
        return None, rest
    return checked_curve(curve), rest


def _scheduler(optimizer: Optimizer, curve: Curve, warmup: int, total: int) -> LRScheduler:
    """Return a scheduler for `total` updates that rises to the curve over the first `warmup`."""
    if not warmup:
        return BernsteinLR(optimizer, curve, total)
    if curve.warmup:
        raise ValueError(
            f"The curve has its own warm-up, warmup={curve.warmup}, and the training arguments ask "
            f"for another of {warmup} steps. Leave warmup_steps (and warmup_ratio) at 0."
        )
    rise = BernsteinLR(optimizer, Curve([0.0, curve(0.0)]), warmup)
    if warmup >= total:
        return rise
    rest = BernsteinLR(optimizer, curve, total - warmup)
    return SequentialLR(optimizer, [rise, rest], milestones=[warmup])
