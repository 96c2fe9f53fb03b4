"""Keep trials in half precision from spending their updates on the search for a loss scale.

A `GradScaler` starts high, and skips each update whose gradients overflow until it has halved its
scale often enough. A full run hardly notices that, but a short trial may make no update at all.
"""

from typing import Any

# Gradients that overflow even at this scale would do so at any.
_LEAST_SCALE = 2.0**-10
# Later trials start lower by this factor, since other batches often overflow at the scale found.
_MARGIN = 4


class UnusableGradients(ValueError):
    """No trial can train, since the gradients at the starting weights are not finite."""


class LossScale:
    """Carries the scale at which the first update succeeds from each trial to the next.

    Attributes:
        skipped: How many updates the present trial lost before it made its first.
    """

    def __init__(self) -> None:
        self._scale: float | None = None
        self.skipped = 0

    def watch(self, scaler: Any) -> None:
        """Start a trial's scaler at the scale found so far, and count what it skips from there."""
        self.skipped = 0
        if scaler is None or not scaler.is_enabled():
            return
        if self._scale is not None:
            scaler.load_state_dict({**scaler.state_dict(), "scale": self._scale})
        update = scaler.update

        def count_skips(*args: Any, **kwargs: Any) -> None:
            before = scaler.get_scale()
            update(*args, **kwargs)
            if scaler.get_scale() >= before:  # The update was made, so the counting ends.
                scaler.update = update
                return
            self.skipped += 1
            self._scale = scaler.get_scale() / _MARGIN
            if scaler.get_scale() < _LEAST_SCALE:
                raise UnusableGradients(
                    "In half precision, the gradients at the starting weights overflow at every "
                    "loss scale, so no update is ever made. Use bf16 or full precision."
                )

        scaler.update = count_skips
