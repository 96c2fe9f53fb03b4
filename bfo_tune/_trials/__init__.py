"""The record of a run, the one rule that classifies it, and the history of a search."""

from bfo_tune._trials.history import METHODS, History, Settings, check_room
from bfo_tune._trials.record import Ending, State, Trial

__all__ = ["METHODS", "Ending", "History", "Settings", "State", "Trial", "check_room"]
