"""Search a whole learning-rate curve, together with ordinary hyperparameters, in few runs."""

from bfo_tune._trials import Trial
from bfo_tune.curve import Curve
from bfo_tune.search import Search
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Size
from bfo_tune.summary import Summary

__all__ = [
    "Choice",
    "Curve",
    "Float",
    "Int",
    "Length",
    "Schedule",
    "Search",
    "Size",
    "Summary",
    "Trial",
]
__version__ = "0.4.0"
