"""Tell from a model's weights whether its training has diverged."""

from typing import Any


def diverged(model: Any) -> bool:
    """Whether a weight is NaN or overflows, which a metric such as accuracy does not show."""
    trained = (weight for weight in model.parameters() if weight.requires_grad)
    return not all(weight.float().norm().isfinite() for weight in trained)
