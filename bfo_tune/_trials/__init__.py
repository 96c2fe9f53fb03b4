"""The record of a run, the one rule that classifies it, and the history of a search."""

from bfo_tune._trials.fidelity import Fidelity, Level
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
from bfo_tune._trials.result import Candidate, Prediction, Reason, Result

__all__ = [
    "METHODS",
    "Candidate",
    "Ending",
    "Fidelity",
    "History",
    "Level",
    "Mode",
    "Prediction",
    "Reason",
    "Result",
    "Settings",
    "State",
    "Trial",
    "check_room",
    "checked_baseline",
    "checked_mode",
]
