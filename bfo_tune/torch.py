"""A PyTorch learning-rate scheduler that follows a curve."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune._frameworks import inputs
from bfo_tune._frameworks.optimizers import check_optimizer
from bfo_tune.curve import Curve, CurveLike, as_curve

with _checks.needs("torch"):
    from torch import Tensor
    from torch.optim import Optimizer
    from torch.optim.lr_scheduler import LRScheduler
    from torch.serialization import add_safe_globals

__all__ = ["BernsteinLR"]

# A curve among a model's hyperparameters is pickled into checkpoints. Loading one only checks
# numbers, so `weights_only=True` may allow it.
add_safe_globals([Curve, as_curve])

# The format version of the saved state. Version 1 has no warm-up and no hold.
_STATE_VERSION = 2
# Reading a rate from a GPU makes the CPU wait, so it is done for only this many steps.
_STEPS_CHECKED_ON_GPU = 2
_OVERWRITTEN = (
    "BernsteinLR overwrote a learning rate that something else had changed. It sets rates rather "
    "than scaling them, so combine it with other schedulers through SequentialLR, not "
    "ChainedScheduler. When resuming, load its state as well."
)


class BernsteinLR(LRScheduler):
    """Follow `curve.steps(total_steps)`, one value for each `step()`, then hold the last.

    The curve is the rate of the group with the highest initial rate, or of `reference_lr`, and each
    group keeps its ratio to that. So the size of the optimizer's own `lr` does not matter.

    A group that is added later joins at the next `step()`, and moves no other group. Its initial
    rate is its "initial_lr", or the optimizer's default if it was added without a rate. A group
    with only an "lr" is refused, because that could be an initial rate or a current one.

    Rates are set, not scaled: combine schedulers with `SequentialLR`, not `ChainedScheduler`.

    >>> import torch
    >>> optimizer = torch.optim.SGD(torch.nn.Linear(1, 1).parameters())
    >>> BernsteinLR(optimizer, Curve([0.5, 0.0]), total_steps=2).get_last_lr()
    [0.375]

    Args:
        optimizer: The optimizer whose rates are set.
        curve: A `Curve`, or any form of one that `Curve.parse` reads.
        total_steps: How often `step()` will be called: the number of epochs, or of updates.
        last_epoch: The index of the last step already taken.
        reference_lr: The initial rate that the curve stands for. A group that starts at twice this
            rate runs at twice the curve. Under muP, pass the base rate, since the highest group
            changes with the width.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the curve goes below zero, or the optimizer takes no rate.
    """

    # These defaults also serve instances that were pickled before the attributes existed.
    _calls = 0
    # The rates that were last set. `_last_lr` is handed to callers, who may change it.
    _rates: Sequence[float] = ()
    # The curve and length that a checkpoint has replaced.
    _planned: tuple[Curve, int] | None = None
    # Whether nothing else has changed a rate that this scheduler set.
    _was_followed = True

    def __init__(
        self,
        optimizer: Optimizer,
        curve: CurveLike,
        total_steps: int,
        last_epoch: int = -1,
        *,
        reference_lr: float | None = None,
    ) -> None:
        if not isinstance(optimizer, Optimizer):
            raise TypeError(
                f"optimizer must be a torch Optimizer, got {optimizer!r:.80}. "
                "The order is BernsteinLR(optimizer, curve, total_steps)."
            )
        self.curve = inputs.checked_curve(curve)
        self.total_steps = inputs.checked_steps(total_steps)
        last_epoch = _checks.whole("last_epoch", last_epoch, -1)
        if reference_lr is not None and _checks.finite("reference_lr", reference_lr) <= 0:
            raise ValueError(f"reference_lr must be above 0, got {reference_lr}.")
        check_optimizer(optimizer, strict=False)
        self._initial = [_enrol(optimizer, group) for group in optimizer.param_groups]
        self._reference = max(self._initial) if reference_lr is None else float(reference_lr)
        self._warned: set[str] = set()
        super().__init__(optimizer, last_epoch)

    @property
    def _step_count(self) -> int:
        # Accelerate stops stepping a scheduler, in silence, once this exceeds its `total_steps`,
        # and also adds every batch of an accumulation to it. So it is capped.
        return min(self._calls, self.total_steps)

    @_step_count.setter
    def _step_count(self, count: int) -> None:
        self._calls = count

    def get_lr(self) -> list[float | Tensor]:
        """The rate of each group at the current step."""
        self._enrol_new_groups()
        rate = self.curve(self._time())
        self._rates = [rate * factor for factor in self._factors()]
        return list(self._rates)

    def step(self, epoch: int | None = None) -> None:
        """Move to the next rate. Call it after `optimizer.step()`."""
        changed = self._was_changed()
        super().step(epoch)
        # At step 0, SequentialLR is handing over from another scheduler.
        if changed and self.last_epoch > 0:
            self._was_followed = False
            self._warn_once(_OVERWRITTEN)
        # An ordinary loop ends on step `total_steps`, whose rate it never uses.
        if self.last_epoch > self.total_steps:
            if self._planned and self.last_epoch <= self._planned[1]:
                self._warn_if_replaced()
            else:
                self._warn_once(
                    f"BernsteinLR was stepped more than total_steps={self.total_steps} times, and "
                    "holds its last rate. If you step once per batch, pass epochs * batches. "
                    "Accelerate steps a prepared scheduler once per process: leave it out of "
                    "accelerator.prepare(), or multiply total_steps by accelerator.num_processes."
                )

    def state_dict(self) -> dict[str, Any]:
        """The state in builtin types only, so that it loads with `weights_only=True`."""
        self._enrol_new_groups()
        return {
            "version": _STATE_VERSION,
            "coefficients": list(self.curve.coefficients),
            "warmup": self.curve.warmup,
            "hold": self.curve.hold,
            "total_steps": self.total_steps,
            "last_epoch": int(self.last_epoch),
            "initial_lrs": list(self._initial),
            "reference_lr": self._reference,
            # The optimizer's rates, not the curve's: SequentialLR also loads the state of
            # schedulers that are not in charge, and these must put back the same values.
            "lrs": [float(group["lr"]) for group in self.optimizer.param_groups],
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Restore the curve, its length, the position and the optimizer's current rates."""
        groups = self.optimizer.param_groups
        _check_state(state_dict, len(groups))
        shares = {name: state_dict.get(name, 0.0) for name in ("warmup", "hold")}
        curve = inputs.checked_curve(Curve(state_dict["coefficients"], **shares))
        total_steps = inputs.checked_steps(state_dict["total_steps"])
        last_epoch = _checks.whole("last_epoch", state_dict["last_epoch"])
        self._planned = self._planned or (self.curve, self.total_steps)
        self.curve = curve
        self.total_steps = total_steps
        self.last_epoch = last_epoch
        self._step_count = last_epoch + 1
        self._initial = list(state_dict["initial_lrs"])
        self._reference = state_dict["reference_lr"]
        self.base_lrs = list(self._initial)
        self._set_rates(state_dict["lrs"])

    def _time(self) -> float:
        """Return the middle of the current step, as a fraction of the run."""
        step = min(max(self.last_epoch, 0), self.total_steps - 1)
        return (step + 0.5) / self.total_steps

    def _factors(self) -> list[float]:
        """Return each group's rate over the curve's. If all began at 0, all follow the curve."""
        if not self._reference:
            return [1.0] * len(self._initial)
        return [lr / self._reference for lr in self._initial]

    def _set_rates(self, rates: Sequence[float | Tensor]) -> None:
        groups = self.optimizer.param_groups
        for group, lr in zip(groups, rates, strict=False):
            if isinstance(group["lr"], Tensor):
                group["lr"].fill_(lr)
            else:
                group["lr"] = lr
        self._rates = [float(lr) for lr in rates]
        self._last_lr = [_copy(group["lr"]) for group in groups]

    def _was_changed(self) -> bool:
        """Whether something else has changed a rate since this scheduler set it."""
        for ours, group in zip(self._rates, self.optimizer.param_groups, strict=False):
            is_on_cpu = getattr(group["lr"], "is_cpu", True)
            is_checked = is_on_cpu or self.last_epoch < _STEPS_CHECKED_ON_GPU
            if is_checked and group["lr"] != ours:
                return True
        return False

    def _enrol_new_groups(self) -> None:
        """Take on the groups that have been added to the optimizer since the last step."""
        known = len(self._initial)
        added = self.optimizer.param_groups[known:]
        for number, group in enumerate(added, known):
            self._check_new_group(number, group)
        for group in added:
            self._initial.append(_enrol(self.optimizer, group))
            self.base_lrs.append(_copy(group["initial_lr"]))

    def _check_new_group(self, number: int, group: dict[str, Any]) -> None:
        """Refuse a new group whose ratio to the curve is not known."""
        if "initial_lr" in group:
            if not self._reference:
                raise ValueError(
                    f"The new parameter group {number} can keep no ratio to the others, because "
                    "their initial rates are all 0. Build the optimizer with an lr above 0."
                )
        # `add_param_group` gives a group without a rate the very object that is the default.
        elif group.get("lr") is not self.optimizer.defaults.get("lr"):
            raise ValueError(
                f"The new parameter group {number} has lr={group.get('lr')}, and BernsteinLR "
                "cannot tell whether that is an initial rate or a current one. Give the group an "
                '"initial_lr". For a tenth of the first group\'s rate, that is '
                'optimizer.param_groups[0]["initial_lr"] / 10.'
            )

    @contextmanager
    def _at_initial_rates(self) -> Iterator[None]:
        """Give the groups their initial rates during a block that makes no update.

        A group that the block adds then has an initial rate, whether that is a constant or was
        computed from another group's rate.
        """
        was_changed = self._was_changed()
        self._enrol_new_groups()
        self._set_rates(self._initial)
        try:
            yield
        finally:
            was_changed = was_changed or self._was_changed()
            for group in self.optimizer.param_groups[len(self._initial) :]:
                group.setdefault("initial_lr", _copy(group["lr"]))
            self._set_rates(self.get_lr())
        if was_changed:
            self._was_followed = False
            self._warn_once(_OVERWRITTEN)

    def _warn_if_replaced(self) -> None:
        """Warn if a checkpoint has put another curve or length in the place of the planned one."""
        curve, total_steps = self._planned or (self.curve, self.total_steps)
        if curve != self.curve:
            self._warn_once(
                f"BernsteinLR resumed from a checkpoint and follows the saved {self.curve!r}, not "
                f"{curve!r}. To follow another curve, start a new run from the saved weights."
            )
        if total_steps != self.total_steps:
            self._warn_once(
                f"BernsteinLR resumed from a checkpoint whose curve spans {self.total_steps} "
                f"steps, and keeps that length although this run has {total_steps}. Past its end "
                "the last rate holds. Start a new run from the saved weights or, to stretch the "
                f"curve, set the scheduler's total_steps to {total_steps} once it is loaded."
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, stacklevel=3)


def _enrol(optimizer: Optimizer, group: dict[str, Any]) -> float:
    """Give a group its `initial_lr`, unless an earlier scheduler has, and return it."""
    lr = group.get("lr")
    initial = _checks.finite("Each parameter group's lr", group.get("initial_lr", lr))
    if initial < 0:
        raise ValueError(f"Each parameter group's lr must be 0 or more, got {initial}.")
    if isinstance(lr, Tensor):
        if not lr.is_floating_point():
            raise TypeError(f"A tensor lr needs a floating-point dtype, got {lr.dtype}.")
        group.setdefault("initial_lr", lr.clone())
        # Tensor rates change in place, and a group added later must still get the default.
        if "lr" in optimizer.defaults and optimizer.defaults["lr"] is lr:
            optimizer.defaults["lr"] = lr.new_full(lr.shape, initial)
    else:
        # A NumPy scalar here would keep the optimizer's state from loading with weights_only.
        group["initial_lr"] = initial
    return initial


def _check_state(state: dict[str, Any], n_groups: int) -> None:
    fields = {"coefficients", "total_steps", "last_epoch", "initial_lrs", "reference_lr", "lrs"}
    if isinstance(state, dict):
        codec.check_version(state.get("version", 1), _STATE_VERSION, "This saved schedule")
        if state.get("version") == 2:
            fields |= {"warmup", "hold"}
    if not isinstance(state, dict) or not fields <= state.keys():
        raise ValueError(
            f"{state!r:.80} is not from BernsteinLR.state_dict(). To take over from another "
            "scheduler, pass last_epoch to BernsteinLR instead."
        )
    if len(state["lrs"]) > n_groups:
        raise ValueError(
            f"This state has {len(state['lrs'])} parameter groups and the optimizer has "
            f"{n_groups}. Add the missing groups before loading."
        )


def _copy(lr: float | Tensor) -> float | Tensor:
    return lr.clone() if isinstance(lr, Tensor) else lr
