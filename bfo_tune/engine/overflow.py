"""Arithmetic on losses that may be as large as any float, as those of an unstable run are."""

from bfo_tune._curves.bernstein import Array

# This leaves room to subtract losses, add them up and divide them by small distances. Dividing by a
# power of two is exact, so it changes no ratio of losses.
_HEADROOM = 2**12


def shrunk(losses: Array) -> Array:
    """Return the losses in a larger unit, in which their differences and slopes stay finite."""
    return losses / _HEADROOM
