"""A Hugging Face `Trainer` that follows a curve, and can search for one."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, cast

from bfo_tune._extras import needs

with needs("huggingface"):
    import accelerate  # noqa: F401
    from torch.optim import Optimizer
    from torch.optim.lr_scheduler import LRScheduler, SequentialLR
    from transformers import Trainer

from bfo_tune._rates import checked_curve
from bfo_tune.curve import Curve, CurveLike
from bfo_tune.torch import BernsteinLR

__all__ = ["BernsteinTrainer"]


class BernsteinTrainer(Trainer):
    """A `Trainer` whose learning rate follows a curve, one value for each optimizer update.

    The curve replaces the training arguments `learning_rate` and `lr_scheduler_type`. With
    `warmup_steps`, the rate first rises in a line to the curve's start, and the curve spans the
    rest of the run. In `hyperparameter_search`, give "learning_rate" a schedule in `hp_space`.

    It mixes into other trainers: `class Mine(BernsteinTrainer, Seq2SeqTrainer)`.

    Args:
        curve: A `Curve` or its text, for runs that are not given one by `hp_space`. It can also be
            assigned later, as `trainer.curve`. All other arguments are those of `Trainer`.
    """

    # Trainer declares these more narrowly than it uses them.
    lr_scheduler: Any
    optimizer: Any

    def __init__(self, *args: Any, curve: CurveLike | None = None, **kwargs: Any) -> None:
        self.curve = curve
        self._trial_curve: Curve | None = None
        super().__init__(*args, **kwargs)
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
        """Search as `Trainer` does. `hp_space` may give "learning_rate" a schedule."""
        # An earlier run in this process leaves weak references to its data loaders in Accelerate's
        # shared state, and Ray could then not pickle the trainer.
        self.accelerator.gradient_state.dataloader_references = [None]
        return super().hyperparameter_search(*args, **kwargs)

    def train(
        self, resume_from_checkpoint: Any = None, trial: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Train as `Trainer` does. In a search, take the curve out of the trial's params first."""
        if trial is None or self.hp_search_backend is None:
            return super().train(resume_from_checkpoint, trial, *args, **kwargs)
        # Trainer would cast the curve to a float. It reads Ray's params from the trial itself,
        # and Optuna's by calling hp_space.
        hp_space = self.hp_space
        is_config = isinstance(trial, Mapping)
        self._trial_curve, rest = _split(trial if is_config else hp_space(trial))
        self.hp_space = lambda _: rest
        try:
            trial = rest if is_config else trial
            return super().train(resume_from_checkpoint, trial, *args, **kwargs)
        finally:
            self.hp_space, self._trial_curve = hp_space, None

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
            self.lr_scheduler = _scheduler(
                self.optimizer if optimizer is None else optimizer,
                curve,
                self.args.get_warmup_steps(num_training_steps),
                num_training_steps,
            )
            # Without this, Trainer would take the scheduler for the user's and reuse it.
            self._created_lr_scheduler = True
        return cast(LRScheduler, self.lr_scheduler)


def _split(params: Mapping[str, Any]) -> tuple[Curve | None, dict[str, Any]]:
    """Part a trial's params into its curve and the ordinary training arguments."""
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
    return None if curve is None else checked_curve(curve), rest


def _scheduler(optimizer: Optimizer, curve: Curve, warmup: int, total: int) -> LRScheduler:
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
    return SequentialLR(optimizer, [rise, BernsteinLR(optimizer, curve, total - warmup)], [warmup])
