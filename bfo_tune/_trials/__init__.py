"""The record of a run, the one rule that classifies it, and the history of a search."""

from bfo_tune._trials.fidelity import Fidelity, FidelitySpace
from bfo_tune._trials.history import History, Mode, check_room, checked_baseline
from bfo_tune._trials.reasons import ABOUT_THE_PEAK, Reason
from bfo_tune._trials.record import ADDED, BASELINE, CONFIRMING, GIVEN, Ending, Trial, classify
from bfo_tune._trials.result import Candidate, Prediction, Result
from bfo_tune._trials.settings import Settings
from bfo_tune._trials.sweep import Sweep, SweepRung
