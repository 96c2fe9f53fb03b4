"""Find a schedule for a `LightningModule`, and follow one."""

from bfo_tune._checks import needs

# This comes first, so that it is Lightning's extra that the error names if PyTorch is missing too.
with needs("lightning"):
    from bfo_tune.lightning import _package  # noqa: F401

from bfo_tune.lightning._find import find_schedule

# A pickled trainer names `_CurveCheck` in this module.
from bfo_tune.lightning._scheduler import _CurveCheck, scheduler_config  # noqa: F401
from bfo_tune.lightning._tuned import restore_schedule, resume_schedule

__all__ = ["find_schedule", "restore_schedule", "resume_schedule", "scheduler_config"]
