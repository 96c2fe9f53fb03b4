"""A PyTorch learning-rate scheduler that follows a curve."""

from __future__ import annotations

import warnings
from typing import Any

from bfo_tune import _checks
from bfo_tune._extras import needs
from bfo_tune._rates import check_version, checked_curve, checked_steps, format_version
from bfo_tune.curve import Curve, CurveLike, as_curve

with needs("torch"):
    from torch import Tensor
    from torch.optim import Optimizer
    from torch.optim.lr_scheduler import LRScheduler
    from torch.serialization import add_safe_globals

__all__ = ["BernsteinLR"]

# A curve among a model's hyperparameters is pickled into checkpoints. Loading one only checks
# numbers, so `weights_only=True` may allow it.
add_safe_globals([Curve, as_curve])


class BernsteinLR(LRScheduler):
    """Follow `curve.steps(total_steps)`, one value for each `step()`, then hold the last.

    The curve is the rate of the group with the highest initial rate, and other groups keep their
    ratio to it, so the size of the optimizer's own `lr` does not matter. A group added later joins
    at the next `step()`, and moves no other group.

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
    """

    def __init__(
        self, optimizer: Optimizer, curve: CurveLike, total_steps: int, last_epoch: int = -1
    ) -> None:
        if not isinstance(optimizer, Optimizer):
            raise TypeError(
                f"optimizer must be a torch Optimizer, got {optimizer!r:.80}. "
                "The order is BernsteinLR(optimizer, curve, total_steps)."
            )
        self.curve = checked_curve(curve)
        self.total_steps = checked_steps(total_steps)
        last_epoch = _checks.whole("last_epoch", last_epoch, -1)
        self._initial = [_enrol(optimizer, group) for group in optimizer.param_groups]
        self._reference = max(self._initial)
        self._last_lr = []
        self._warned: set[str] = set()
        super().__init__(optimizer, last_epoch)

    def get_lr(self) -> list[float | Tensor]:
        """The rate of each group at the current step."""
        self._enrol_new_groups()
        step = min(max(self.last_epoch, 0), self.total_steps - 1)
        rate = self.curve((step + 0.5) / self.total_steps)
        return [rate * (lr / self._reference if self._reference else 1) for lr in self._initial]

    def step(self, epoch: int | None = None) -> None:
        """Move to the next rate. Call it after `optimizer.step()`."""
        # Comparing tensors would wait for the GPU at every step.
        changed = any(
            isinstance(ours, float) and ours != group["lr"]
            for ours, group in zip(self._last_lr, self.optimizer.param_groups, strict=False)
        )
        super().step(epoch)
        # At step 0, SequentialLR is handing over from another scheduler.
        if changed and self.last_epoch > 0:
            self._warn_once(
                "BernsteinLR overwrote a learning rate that something else had changed. It sets "
                "rates rather than scaling them, so combine it with other schedulers through "
                "SequentialLR, not ChainedScheduler. When resuming, load its state as well."
            )
        # An ordinary loop ends on step `total_steps`, whose rate it never uses.
        if self.last_epoch > self.total_steps:
            self._warn_once(
                f"BernsteinLR was stepped more than total_steps={self.total_steps} times, and "
                "holds its last rate. If you step once per batch, pass epochs * batches."
            )

    def state_dict(self) -> dict[str, Any]:
        """The state in builtin types only, so that it loads with `weights_only=True`."""
        self._enrol_new_groups()
        version = format_version(self.curve)
        shares = {"warmup": self.curve.warmup, "hold": self.curve.hold} if version > 1 else {}
        return {
            "version": version,
            "coefficients": list(self.curve.coefficients),
            **shares,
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
        curve = checked_curve(Curve(state_dict["coefficients"], **shares))
        total_steps = checked_steps(state_dict["total_steps"])
        last_epoch = _checks.whole("last_epoch", state_dict["last_epoch"])
        self.curve, self.total_steps, self.last_epoch = curve, total_steps, last_epoch
        self._step_count = last_epoch + 1
        self._initial = list(state_dict["initial_lrs"])
        self._reference = state_dict["reference_lr"]
        self.base_lrs = list(self._initial)
        for group, lr in zip(groups, state_dict["lrs"], strict=False):
            if isinstance(group["lr"], Tensor):
                group["lr"].fill_(lr)
            else:
                group["lr"] = lr
        self._last_lr = [_copy(group["lr"]) for group in groups]

    def _enrol_new_groups(self) -> None:
        for group in self.optimizer.param_groups[len(self._initial) :]:
            self._initial.append(_enrol(self.optimizer, group))
            self.base_lrs.append(_copy(group["initial_lr"]))

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, UserWarning, stacklevel=3)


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
        check_version(state)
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
