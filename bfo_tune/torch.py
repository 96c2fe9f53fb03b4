"""A PyTorch learning-rate scheduler that follows a curve."""

import math
from collections.abc import Sequence
from typing import Any

from bfo_tune import _checks
from bfo_tune._frameworks import inputs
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


class BernsteinLR(LRScheduler):
    """Follow `curve.steps(total_steps)`, one value for each `step()`, then hold the last.

    The curve is the rate of the group with the highest initial rate, or of `reference_lr`, and each
    group keeps its ratio to that. So the size of the optimizer's own `lr` does not matter. A group
    added later joins at the next `step()`, and moves no other group. If its rate was derived from a
    current one, such as a tenth of it, the group keeps that ratio; a constant or `initial_lr`
    counts as an initial rate.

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
    # How to read a new group's rate when the number does not tell.
    _unclear_origin = "constant"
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
        inputs.check_optimizer(optimizer, strict=False)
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
            self._warn_once(
                "BernsteinLR overwrote a learning rate that something else had changed. It sets "
                "rates rather than scaling them, so combine it with other schedulers through "
                "SequentialLR, not ChainedScheduler. When resuming, load its state as well."
            )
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
            "version": inputs.STATE_VERSION,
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
        self.curve, self.total_steps, self.last_epoch = curve, total_steps, last_epoch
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
        """Return each group's rate over the curve's."""
        return [lr / self._reference if self._reference else 1.0 for lr in self._initial]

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
        return any(
            group["lr"] != ours
            for ours, group in zip(self._rates, self.optimizer.param_groups, strict=False)
            # Reading a tensor waits for its GPU, so those are only checked at the start.
            if getattr(group["lr"], "is_cpu", True) or self.last_epoch < 2
        )

    def _enrol_new_groups(self) -> None:
        known = len(self._initial)
        for group in self.optimizer.param_groups[known:]:
            if "initial_lr" not in group:
                self._anchor_if_derived(group, known)
            self._initial.append(_enrol(self.optimizer, group))
            self.base_lrs.append(_copy(group["initial_lr"]))

    def _anchor_if_derived(self, group: dict[str, Any], known: int) -> None:
        """Give a group whose rate came from a current one the `initial_lr` that keeps its ratio."""
        lrs = [other["lr"] for other in self.optimizer.param_groups[:known]]
        current = [float(lr) for lr in lrs]
        rate, top = _checks.finite("Each parameter group's lr", group.get("lr")), max(current)
        top_initial = self._initial[current.index(top)]
        if rate <= 0 or top <= 0 or math.isclose(top, top_initial):
            return
        constants = [*self._initial, self.optimizer.defaults.get("lr")]
        if any(group["lr"] is constant for constant in constants):
            return
        rounded = any(isinstance(lr, Tensor) for lr in (*lrs, group["lr"]))
        tolerance = inputs.SINGLE if rounded else inputs.DOUBLE
        origin: str = inputs.origin_of(rate, self._initial, current, tolerance)
        if origin == "unclear":
            origin = self._unclear_origin
            ratio = rate / top if origin == "current" else rate / (top_initial or rate)
            self._warn_once(
                f"BernsteinLR cannot tell whether the new parameter group's lr={rate:.6g} is a "
                f"constant or was derived from the current rate {top:.6g}, and runs it at "
                f"{ratio:.3g} times the highest rate. To choose the ratio, give the group an "
                '"initial_lr": the ratio times the highest "initial_lr" of the other groups.'
            )
        if origin == "current":
            if not self._reference:
                # Initial rates of zero can express no ratio.
                self._initial, self._reference, top_initial = [1.0] * len(self._initial), 1.0, 1.0
            group["initial_lr"] = group["lr"] / top * top_initial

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
            inputs.warn(message, depth=2)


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
        inputs.check_version(state)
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
