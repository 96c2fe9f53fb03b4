"""What a report is about, worked out once for all its parts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from bfo_tune._sources import Found, Result
from bfo_tune._text import PROCESS, TRAINING, Words
from bfo_tune._trials import History, Trial
from bfo_tune.plot import _trials
from bfo_tune.summary import Summary


@dataclass(frozen=True)
class Subject:
    """A search to report on.

    Attributes:
        history: Its space, settings and trials.
        saved: Whether it comes from a saved search, which the command can edit.
        declared: Whether the space is the user's, rather than the span of what was tried.
        judge: As in `Found`.
    """

    history: History
    saved: bool = False
    declared: bool = True
    judge: Callable[[], Result] | None = None

    @property
    def is_process(self) -> bool:
        """Whether it is a saved search without a learning rate, which is a schedule on a log scale.

        The command's schedules are linear unless the user says otherwise, and Python's are not.
        """
        return self.saved and not any(v.log for v in _trials.schedules(self.history).values())

    @property
    def words(self) -> Words:
        """What its reader calls things."""
        return PROCESS if self.is_process else TRAINING

    @property
    def has_several_objectives(self) -> bool:
        """Whether it has a front in place of a recommendation."""
        return len(self.history.modes) > 1

    @cached_property
    def result(self) -> Result | None:
        """The recommendation with its summary. It needs one objective and a usable result."""
        return Found(self.history, judge=self.judge).result

    @property
    def recommended(self) -> Trial | None:
        """The trial to repeat, or a prediction with the id -1."""
        return None if self.result is None else self.result.trial

    @property
    def summary(self) -> Summary | None:
        """The summary, if there is a recommendation."""
        return None if self.result is None else self.result.summary
