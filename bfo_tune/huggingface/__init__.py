"""Find a schedule for a Hugging Face `Trainer`, and follow one."""

from bfo_tune._checks import needs

with needs("huggingface"):
    import accelerate  # noqa: F401
    from transformers import Trainer  # noqa: F401

from bfo_tune.huggingface._find import find_schedule
from bfo_tune.huggingface._resume import resume_schedule

# A pickled trainer names `_CurveCheck` in this module.
from bfo_tune.huggingface._trainer import BernsteinTrainer, _CurveCheck  # noqa: F401
from bfo_tune.huggingface._tuned import restore_schedule

__all__ = ["BernsteinTrainer", "find_schedule", "restore_schedule", "resume_schedule"]
