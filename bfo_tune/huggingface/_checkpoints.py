"""Keep a tuned run from being resumed along another schedule.

A scheduler of PyTorch's loads any state by making its entries attributes. So the state of a tuned
run has an entry "step", which takes the place of that method in whatever scheduler loads it, and
stops the run with an explanation. A trainer that has been tuned in the same way removes it again.
"""

from functools import partial
from typing import Any

from torch.serialization import add_safe_globals
from transformers import TrainerCallback

from bfo_tune._find.tuning import TunedLR, Tuning


class NeedsResumeSchedule:
    """The mark in a tuned run's scheduler.pt. Stored checkpoints name this class."""

    def __init__(self, tuning: str) -> None:
        self.tuning = tuning

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        raise another_schedule()

    def __reduce__(self) -> tuple[Any, ...]:
        return NeedsResumeSchedule, (self.tuning,)

    def check(self, tuning: Tuning) -> None:
        """Raise an error unless the checkpoint's run had this curve and these arguments."""
        saved, present = Tuning.from_text(self.tuning), Tuning.from_text(tuning.to_text())
        if (saved.curve, saved.arguments) != (present.curve, present.arguments):
            raise another_schedule()


add_safe_globals([NeedsResumeSchedule])


class MarkedLR(TunedLR):
    """The scheduler of a tuned run whose curve is none of Trainer's own."""

    def __init__(self, optimizer: Any, tuning: Tuning, total_steps: int) -> None:
        super().__init__(optimizer, tuning, total_steps)
        self._tuning = tuning

    def state_dict(self) -> dict[str, Any]:
        # Without "lr_lambdas", Trainer's own schedulers would raise a bare KeyError first.
        mark = {"step": NeedsResumeSchedule(self._tuning.to_text()), "lr_lambdas": []}
        return {**super().state_dict(), **mark}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if "coefficients" not in state_dict:
            raise another_schedule()
        if "step" in state_dict:
            state_dict["step"].check(self._tuning)
        super().load_state_dict(state_dict)
        self._warn_if_replaced()


class MarkCheckpoints(TrainerCallback):
    """Marks the checkpoints of a tuned run that uses one of Trainer's own schedules."""

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning

    def on_train_begin(self, args: Any, *others: Any, **kwargs: Any) -> None:
        scheduler = kwargs["lr_scheduler"]
        if isinstance(mark := vars(scheduler).get("step"), NeedsResumeSchedule):
            mark.check(self.tuning)
            del scheduler.step
        if args.learning_rate == self.tuning.curve.peak:  # Otherwise the user has set another.
            scheduler.state_dict = partial(_marked_state, scheduler, self.tuning)


def another_schedule() -> ValueError:
    return ValueError(
        "This checkpoint's run followed another schedule than this trainer would, because of "
        "find_schedule. To go on along the checkpoint's, call bfo_tune.huggingface."
        "resume_schedule(trainer, checkpoint) before train()."
    )


def _marked_state(scheduler: Any, tuning: Tuning) -> dict[str, Any]:
    state = type(scheduler).state_dict(scheduler)
    state.pop("state_dict", None)  # It is this function.
    return {**state, "step": NeedsResumeSchedule(tuning.to_text())}
