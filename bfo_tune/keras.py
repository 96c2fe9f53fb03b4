"""A Keras 3 learning-rate schedule that follows a curve."""

from __future__ import annotations

import warnings
from math import comb
from typing import Any

from bfo_tune._checks import needs
from bfo_tune._formats import codec
from bfo_tune._frameworks import inputs
from bfo_tune.curve import CurveLike

try:
    with needs("keras"):
        import keras
        from keras import ops
except ImportError as error:
    if (error.name or "").partition(".")[0] not in ("jax", "tensorflow", "torch"):
        raise
    raise type(error)(
        f"Keras is installed, but its backend is not ({error.__cause__}). Install it, or choose "
        "another with the environment variable KERAS_BACKEND: torch, jax or tensorflow.",
        name=error.name,
    ) from error.__cause__

__all__ = ["BernsteinSchedule"]

# The format version of the config. Version 1 has no warm-up and no hold.
_CONFIG_VERSION = 2


@keras.saving.register_keras_serializable(package="bfo_tune")
class BernsteinSchedule(keras.optimizers.schedules.LearningRateSchedule):  # type: ignore[misc]
    """Follow `curve.steps(total_steps)`, one value for each batch, then hold the last.

    Pass it as an optimizer's `learning_rate`. It is saved with the model: import this module
    before `keras.saving.load_model`.

    Args:
        curve: A `Curve`, or any form of one that `Curve.parse` reads.
        total_steps: Epochs times batches per epoch. Keras counts batches, not updates, even with
            `gradient_accumulation_steps`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the curve goes below zero, or `total_steps` is below 1.
    """

    _warned = False

    def __init__(self, curve: CurveLike, total_steps: int) -> None:
        super().__init__()
        self.curve = inputs.checked_curve(curve)
        self.total_steps = inputs.checked_steps(total_steps)

    def __call__(self, step: Any) -> Any:
        """The rate at `step`, in tensor operations so that a compiled step can trace it."""
        self._warn_past_the_end(step)
        total = float(self.total_steps)
        middle = ops.expand_dims(ops.cast(step, "float32"), -1) + 0.5
        done = ops.clip(middle, 0.5, total - 0.5)

        # The polynomial's own time t runs from 0 to 1 after the warm-up and the hold.
        start = (self.curve.warmup + self.curve.hold) * total
        t = ops.maximum(done - start, 0.0) / (total - start)
        # In float32, 1 - t would lose the small rates at the end of a long run.
        rest = ops.minimum(ops.maximum(total - done, 0.5) / (total - start), 1.0)

        # The rate is the sum over v of c_v * comb(n, v) * t**v * (1 - t)**(n - v).
        n = self.curve.order
        weights = [c * comb(n, v) for v, c in enumerate(self.curve.coefficients)]
        v = ops.arange(n + 1, dtype="float32")
        basis = ops.power(t, v) * ops.power(rest, n - v)
        if self.curve.warmup:
            basis = basis * ops.minimum(done / (self.curve.warmup * total), 1.0)
        return ops.sum(ops.convert_to_tensor(weights, "float32") * basis, axis=-1)

    def get_config(self) -> dict[str, Any]:
        """The schedule as plain JSON."""
        return {
            "version": _CONFIG_VERSION,
            "curve": str(self.curve),
            "total_steps": self.total_steps,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> BernsteinSchedule:
        """Read what `get_config` wrote."""
        codec.check_version(config.get("version", 1), _CONFIG_VERSION, "This saved schedule")
        return cls(config["curve"], config["total_steps"])

    def _warn_past_the_end(self, step: Any) -> None:
        """Warn once if an optimizer's count has passed the curve. A compiled step hides it."""
        if self._warned or keras.backend.backend() != "torch":
            return
        from torch.compiler import is_compiling

        # An optimizer passes its variable. Keras checks shapes on the "meta" device.
        if is_compiling() or not hasattr(step, "value") or step.value.is_meta:
            return
        # Keras reads the rate at step `total_steps` for its logs, after the last update.
        if int(step.value) > self.total_steps:
            self._warned = True
            warnings.warn(
                f"BernsteinSchedule is past its total_steps={self.total_steps}, and holds its last "
                "rate. Pass epochs * batches. An optimizer's count goes on from one fit() to the "
                "next, so compile with a new optimizer to start the curve again.",
                stacklevel=2,
            )
