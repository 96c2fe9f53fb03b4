"""Go on along the schedule that a checkpoint's run followed."""

import os
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from transformers import Trainer, TrainerState
from transformers.trainer_utils import get_last_checkpoint

from bfo_tune._find.tuning import Tuning
from bfo_tune.huggingface._checkpoints import MarkCheckpoints
from bfo_tune.huggingface._tuned import follow, follow_peak, own_schedule, restore_schedule


def resume_schedule(trainer: Trainer, checkpoint: str | os.PathLike[str] | None = None) -> None:
    """Tune a trainer as the run that wrote a checkpoint was, without searching again.

    Call it before `train(resume_from_checkpoint=...)` in a script that does not call
    `find_schedule`.

    Args:
        trainer: A trainer that is set up as the one that was tuned.
        checkpoint: The checkpoint's folder. By default, the last one in the `output_dir`.

    Raises:
        ValueError: If there is no such checkpoint, or it has no scheduler's state.
    """
    folder = Path(checkpoint or _last_checkpoint(trainer))
    state = _scheduler_state(folder)
    steps = TrainerState.load_from_json(str(folder / "trainer_state.json")).max_steps
    restore_schedule(trainer)
    is_marked = "step" in state  # See `_checkpoints`.
    is_curve = "coefficients" in state
    if is_marked and is_curve:
        follow(trainer, Tuning.from_text(state["step"].tuning), steps)
    elif is_marked:
        tuning = Tuning.from_text(state["step"].tuning)
        follow(trainer, tuning, steps, own_schedule(tuning.curve, steps))
        # This callback takes the mark out of the loaded state. `follow` adds it only if it changes
        # an argument, but it is needed in any case.
        trainer.pop_callback(MarkCheckpoints)
        trainer.add_callback(MarkCheckpoints(tuning, trainer.args))
    elif is_curve:
        follow(trainer, Tuning.from_scheduler_state(state), steps)
    elif "base_lrs" in state and trainer.args.learning_rate not in state["base_lrs"]:
        follow_peak(trainer, max(state["base_lrs"]))


def may_resume_a_curve(trainer: Trainer) -> bool:
    """Whether the last checkpoint has a `BernsteinLR`'s state without a mark.

    Only another `BernsteinLR` can go on from such a state.
    """
    with suppress(ValueError, OSError, EOFError, RuntimeError, pickle.UnpicklingError):
        state = _scheduler_state(_last_checkpoint(trainer))
        return "coefficients" in state and "step" not in state
    return False


def _last_checkpoint(trainer: Trainer) -> Path:
    """Return the last checkpoint in the trainer's output folder, or else that folder."""
    output = Path(trainer.args.output_dir or "")
    if not output.is_dir():
        return output
    return Path(get_last_checkpoint(output) or output)


def _scheduler_state(folder: Path) -> dict[str, Any]:
    file = folder / "scheduler.pt"
    if not file.is_file():
        raise ValueError(f"{folder} is no checkpoint that can be resumed: it has no scheduler.pt.")
    return dict(torch.load(file, "cpu", weights_only=True))
