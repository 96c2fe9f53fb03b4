"""Find a schedule for a `LightningModule`, and follow one."""

from importlib.util import find_spec

from bfo_tune._checks import needs

with needs("lightning"):
    # Lightning is published under two names, and either will do.
    if find_spec("lightning"):
        import lightning.pytorch as pl
    else:
        import pytorch_lightning as pl  # type: ignore[no-redef]  # noqa: F401

from bfo_tune.lightning._find import find_schedule

# A pickled trainer names `_CurveCheck` in this module.
from bfo_tune.lightning._scheduler import _CurveCheck, scheduler_config  # noqa: F401
from bfo_tune.lightning._tuned import restore_schedule, resume_schedule

__all__ = ["find_schedule", "restore_schedule", "resume_schedule", "scheduler_config"]
