"""The forms of the options, and the words that variables and baselines both use."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from bfo_tune.cli._sheets import cells
from bfo_tune.space import Share, Space

FORMS = {
    "schedule": "--schedule NAME LOW HIGH SHAPE [start=X] [end=X] [step=X] [warmup=S] [hold=S] [log]",  # noqa: E501
    "float": "--float NAME LOW HIGH [step=X] [log]",
    "int": "--int NAME LOW HIGH [step=N] [log]",
    "choice": "--choice NAME OPTION OPTION ...",
    "length": "--length NAME SHORTEST FULL",
    "size": "--size NAME OPTION=COST OPTION=COST ... [drift=X]",
}
PHASES = ("warmup", "hold")
# A hyphen separates two ends only after a digit or a percent sign, so 1e-3 is one number.
_RANGE_SEPARATOR = re.compile(r"\.\.|:|(?<=[\d%])-")


def named(space: Space, word: str) -> str:
    """Return the name of the variable that `word` stands for, in any letter case."""
    if word in space:
        return word
    found = [name for name in space if cells.key(name) == cells.key(word)]
    if len(found) != 1:
        raise ValueError(f"This search has no setting {word!r}. It varies {', '.join(space):.200}.")
    return found[0]


def share(word: str) -> float:
    """Read a share of the run, such as 0.1 or 10%."""
    number = cells.number(word.removesuffix("%"))
    if word.endswith("%"):
        return float(number / 100)
    return float(number)


def share_or_range(word: str) -> Share:
    """Read a share of the run, or a range of them such as 0..0.2, 0:0.2 or 5-20%."""
    ends = _RANGE_SEPARATOR.split(word)
    if len(ends) != 2:
        return share(word)
    low, high = ends
    if high.endswith("%") and not low.endswith("%"):
        low += "%"
    return share(low), share(high)


@contextmanager
def explained(kind: str, name: str) -> Iterator[None]:
    """Start any error in the block with the option that caused it, and end it with its form."""
    try:
        yield
    except ValueError as error:
        form = f"\nThe form is {FORMS[kind]}" if kind in FORMS else ""
        raise ValueError(f"--{kind} {name}: {error}{form}") from None
