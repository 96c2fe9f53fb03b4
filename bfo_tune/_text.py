"""Names, numbers and words as readers see them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    """Spell out the characters that would steer a terminal, break a line or fail to encode."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def label(text: str, most: int = 40) -> str:
    """Shorten a name in the middle: nested names differ at either end."""
    text = plain(text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"


def digits(values: Iterable[float]) -> int:
    """How many significant digits tell these values apart: at least 4, at most 10."""
    distinct = {float(f"{x:.10g}") for x in values}
    enough = (n for n in range(4, 10) if len({f"{x:.{n}g}" for x in distinct}) == len(distinct))
    return next(enough, 10)


def decimal(number: float) -> str:
    """A float's exact text without an exponent, since many YAML readers take 1e-05 for a word."""
    return np.format_float_positional(number, trim="0")


def percent(share: float) -> str:
    """Such as "3%" or "6.25%"."""
    return f"{100 * share:.3g}%"


def count(n: float, noun: str) -> str:
    """Such as "1 trial", "2 trials" or "0.125 full runs"."""
    number = f"{n:.3g}" if n < 1 else f"{round(n, 2):.12g}"
    return f"{number} {noun}{'' if number == '1' else 's'}"


def listing(items: Sequence[str]) -> str:
    """Such as "a", "a and b" or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def bounds(interval: tuple[float, float], whole: bool = False) -> str:
    """Such as "0.0012 to 0.034", or "128 to 512" for a parameter of `whole` numbers."""
    low, high = (str(round(x)) if whole else f"{x:.2g}" for x in interval)
    return f"about {low}" if low == high else f"{low} to {high}"


@dataclass(frozen=True)
class Words:
    """What a reader calls things: someone who trains networks, or someone who scores a process.

    Attributes:
        trial: The name of a trial.
        value: The name of its result.
        complete: The name of that state.
        diverged: The name of that state.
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
        return self.value.title() + ("" if index is None else f" {index + 1}")


TRAINING = Words(
    "trial",
    "value",
    "complete",
    "diverged",
    ties="Either the metric is too coarse to show the noise, or the seed is fixed: use a finer "
    "metric, such as the loss, and give each run its own seed.",
    overfitting="The full run probably overfits. Train for the shorter length, or search a "
    "regulariser such as weight decay with a budget of 5 or more.",
    going_on="If n_trials, num_samples or a time limit ended the search, lift it and go on.",
)
PROCESS = Words(
    "run",
    "score",
    "scored",
    "ruined",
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


def better(mode: str) -> str:
    """Which values are better: "lower" or "higher" ones."""
    return "lower" if mode == "min" else "higher"
