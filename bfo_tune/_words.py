"""The vocabulary and the advice that suit each kind of user."""

from dataclasses import dataclass, replace

from bfo_tune._text import better


@dataclass(frozen=True)
class Words:
    """What a reader calls things: someone who trains networks, or someone who scores a process.

    Attributes:
        trial: The name of a trial.
        value: The name of its result.
        complete: The name of the state "complete".
        diverged: The name of the state "diverged".
        ties: Why repeats may be identical, and what to do about it.
        overfitting: What to do if a shorter run beats the full one.
        going_on: How to go on with a search that has budget left.
        command: Whether advice names the command's options rather than Python's arguments.
    """

    trial: str
    value: str
    complete: str
    diverged: str
    ties: str
    overfitting: str
    going_on: str
    command: bool = False

    @property
    def confirm(self) -> str:
        """How to ask for three confirming runs."""
        return "--confirm 3" if self.command else "confirm=3"

    def kind(self, kind: str) -> str:
        """The name of a kind of trial."""
        return {"complete": self.complete, "diverged": self.diverged}.get(kind, kind)

    def axis(self, mode: str, objective: int | None = None) -> str:
        """The label of an axis of values, such as "Value (lower is better)"."""
        return f"{self.objective(objective)} ({better(mode)} is better)"

    def objective(self, index: int | None) -> str:
        """The name of the only objective, or of one of several."""
        name = self.value.title()
        return name if index is None else f"{name} {index + 1}"


# For a search in Python, which as a rule trains a model.
TRAINING = Words(
    trial="trial",
    value="value",
    complete="complete",
    diverged="diverged",
    ties="Either the metric is too coarse to show the noise, or the seed is fixed: use a finer "
    "metric, such as the loss, and give each run its own seed.",
    overfitting="The full run probably overfits. Train for the shorter length, or search a "
    "regulariser such as weight decay with a budget of 5 or more.",
    going_on="If n_trials, num_samples or a time limit ended the search, lift it and go on.",
)
# For a search whose runs are made and scored by hand.
PROCESS = Words(
    trial="run",
    value="score",
    complete="scored",
    diverged="ruined",
    ties="Score more finely, or raise --confirm.",
    overfitting="Consider running for the shorter length.",
    going_on="Go on with bfo-tune ask.",
    command=True,
)
# For the search of `bfo-tune run`.
SCRIPT = replace(
    TRAINING,
    ties="Either the metric is too coarse to show the noise, or the seed is fixed: print more "
    "digits, and pass {seed} to the script.",
    going_on="Run the same command again to go on.",
    command=True,
)
