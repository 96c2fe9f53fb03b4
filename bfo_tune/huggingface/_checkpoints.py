"""Keep a tuned run from being resumed along another schedule.

A scheduler of PyTorch's loads any state by making its entries attributes. So the state of a tuned
run has an entry "step", which takes the place of that method in whatever scheduler loads it, and
stops the run with an explanation. A trainer that has been tuned in the same way removes it again.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from torch.serialization import add_safe_globals
from transformers import TrainerCallback

from bfo_tune._find.tuning import TunedLR, Tuning
from bfo_tune.curve import Curve
from bfo_tune.huggingface._arguments import schedule_arguments


class _Mark:
    """The entry "step" in a tuned run's scheduler.pt, with the text of the run's tuning."""

    def __init__(self, tuning: str) -> None:
        self.tuning = tuning

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        raise _another_schedule()

    get = __call__  # GreedyLR takes the mark for a dict.

    def __reduce__(self) -> tuple[Any, ...]:
        return call_resume_schedule_or_find_schedule_before_train, (self.tuning,)


def call_resume_schedule_or_find_schedule_before_train(tuning: str) -> _Mark:
    """Load a mark. Stored checkpoints name this function.

    A script that has not imported this module gets an error from `torch.load`, which shows nothing
    of ours but this name.
    """
    return _Mark(tuning)


add_safe_globals([call_resume_schedule_or_find_schedule_before_train])


class MarkedLR(TunedLR):
    """The scheduler of a tuned run whose curve is none of Trainer's own.

    Like any `BernsteinLR`, it takes the curve of a state that it loads. It tells `on_load` which.
    """

    def __init__(
        self, optimizer: Any, tuning: Tuning, total_steps: int, on_load: Callable[[Curve], None]
    ) -> None:
        super().__init__(optimizer, tuning, total_steps)
        self._tuning = tuning
        self._on_load = on_load

    def state_dict(self) -> dict[str, Any]:
        marks = _marks(replace(self._tuning, curve=self.curve))
        # Without the lists, LambdaLR and SequentialLR would raise a bare KeyError first.
        return {**super().state_dict(), **marks, "lr_lambdas": [], "_schedulers": []}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if "coefficients" not in state_dict:
            raise _another_schedule()
        if "step" in state_dict:
            saved_curve = Tuning.from_scheduler_state(state_dict).curve
            _check(state_dict["step"], replace(self._tuning, curve=saved_curve))
        super().load_state_dict(state_dict)
        self._warn_if_replaced()
        self._on_load(self.curve)


class MarkCheckpoints(TrainerCallback):
    """Marks the checkpoints of a tuned run that uses one of Trainer's own schedules."""

    def __init__(self, tuning: Tuning, args: Any) -> None:
        self.tuning = tuning
        self.schedule = schedule_arguments(args)

    def on_train_begin(self, args: Any, *others: Any, **kwargs: Any) -> None:
        if schedule_arguments(args) != self.schedule:  # The user has set another.
            return
        scheduler = kwargs["lr_scheduler"]
        tuning = with_present_arguments(self.tuning, args)
        if scheduler.last_epoch > 0:  # It has loaded a checkpoint's state.
            _check(vars(scheduler).pop("step", None), tuning)
        scheduler.state_dict = partial(_marked_state, scheduler, tuning)


def with_present_arguments(tuning: Tuning, args: Any) -> Tuning:
    """Return the tuning as a run has it now. The user may have set a searched argument since."""
    return replace(tuning, arguments={name: getattr(args, name) for name in tuning.arguments})


def _check(mark: Any, tuning: Tuning) -> None:
    """Raise an error unless the run that left this mark had this curve and these arguments."""
    if not isinstance(mark, _Mark):
        raise _another_schedule()
    saved = Tuning.from_text(mark.tuning)
    present = Tuning.from_text(tuning.to_text())  # Its values get the types that stored ones have.
    if saved.curve != present.curve or saved.arguments != present.arguments:
        raise _another_schedule()


def _another_schedule() -> ValueError:
    return ValueError(
        "This checkpoint's run followed another schedule than this trainer would, because of "
        "find_schedule. To go on along the checkpoint's, call bfo_tune.huggingface."
        "resume_schedule(trainer, checkpoint) before train()."
    )


def _marked_state(scheduler: Any, tuning: Tuning) -> dict[str, Any]:
    state = type(scheduler).state_dict(scheduler)
    state.pop("state_dict", None)  # It is this function.
    return {**state, **_marks(tuning)}


def _marks(tuning: Tuning) -> dict[str, _Mark]:
    """Return a state's marks.

    `ReduceLROnPlateau` and `GreedyLR` are stepped only after an evaluation, so each gets a mark
    under a name that it uses while it loads a state.
    """
    return dict.fromkeys(("step", "_init_is_better", "_streaming_avg"), _Mark(tuning.to_text()))
