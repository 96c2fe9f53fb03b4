"""The record of a run, the one rule that classifies it, and the history of a search."""

from bfo_tune._trials.fidelity import Fidelity, FidelitySpace
from bfo_tune._trials.history import History, Mode, Settings, check_room, checked_baseline
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRMING, GIVEN, Ending, Trial, classify
from bfo_tune._trials.result import (
    ABOUT_THE_PEAK,
    Candidate,
    Prediction,
    Reason,
    Result,
    Sweep,
    SweepRung,
)
