"""Search a schedule from Ray Tune."""

from bfo_tune._checks import needs

with needs("ray"):
    import ray.tune  # noqa: F401

from bfo_tune.ray._domains import length, schedule, size
from bfo_tune.ray._labels import trial_name
from bfo_tune.ray._results import recommended_result
from bfo_tune.ray._scheduler import HopelessScheduler
from bfo_tune.ray._searcher import BFOSearch

__all__ = [
    "BFOSearch",
    "HopelessScheduler",
    "length",
    "recommended_result",
    "schedule",
    "size",
    "trial_name",
]
