"""Reading the variables and the baseline from the options of `init`, `edit` and `run`."""

from bfo_tune.cli._variables.baseline import baseline_values, whole_baseline
from bfo_tune.cli._variables.definitions import Definition, edited, space
from bfo_tune.cli._variables.syntax import FORMS

__all__ = ["FORMS", "Definition", "baseline_values", "edited", "space", "whole_baseline"]
