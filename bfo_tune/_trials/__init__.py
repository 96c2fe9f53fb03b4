"""The record of a run, the one rule that classifies it, and the history of a search."""

from bfo_tune._trials.history import (
    METHODS,
    History,
    Mode,
    Settings,
    check_room,
    checked_baseline,
    checked_mode,
)
from bfo_tune._trials.record import Ending, State, Trial

__all__ = [
    "METHODS",
    "Ending",
    "History",
    "Mode",
    "Settings",
    "State",
    "Trial",
    "check_room",
    "checked_baseline",
    "checked_mode",
]
