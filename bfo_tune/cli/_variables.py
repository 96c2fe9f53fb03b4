"""Reading the variables and the baseline from the options of `init`, `edit` and `run`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bfo_tune._trials import checked_baseline, feasible
from bfo_tune.cli import _describe
from bfo_tune.cli._sheets import cells, columns, fit
from bfo_tune.curve import Curve
from bfo_tune.shapes import SHAPES
from bfo_tune.space import (
    Choice,
    FidelityVariable,
    Float,
    Int,
    Length,
    Schedule,
    Share,
    Size,
    Space,
    Variable,
)

FORMS = {
    "schedule": "--schedule NAME LOW HIGH SHAPE [start=X] [end=X] [step=X] [warmup=S] [hold=S] [log]",  # noqa: E501
    "float": "--float NAME LOW HIGH [step=X] [log]",
    "int": "--int NAME LOW HIGH [step=N] [log]",
    "choice": "--choice NAME OPTION OPTION ...",
    "length": "--length NAME SHORTEST FULL",
    "size": "--size NAME OPTION=COST OPTION=COST ... [drift=X]",
}
_PHASES = ("warmup", "hold")
_CLASSES = {"schedule": Schedule, "float": Float, "int": Int, "length": Length}

# An option's kind, such as "float", and its words.
Definition = tuple[str, Sequence[str]]


def space(definitions: Sequence[Definition]) -> Space:
    """Build a space from the options of `init`."""
    if not definitions:
        raise ValueError(
            "Say what can vary, such as: --schedule flow 10 100 increasing. "
            "See bfo-tune init --help."
        )
    found: dict[str, Variable] = {}
    for kind, words in definitions:
        name, *rest = map(str.strip, words)
        with _explained(kind, name):
            if not cells.key(name):
                raise ValueError("The name is empty.")
            if cells.key(name) in map(cells.key, found):
                raise ValueError("That name is in use already. Choose another.")
            found[name] = _variable(kind, rest)
    for name, heading in columns.headings(found).items():
        if heading != name:
            raise ValueError(
                f"The name {name!r} would be taken for another column of the sheet. Choose another."
            )
    return found


def edited(old: Space, definitions: Sequence[Definition]) -> Space:
    """Apply the options of `edit` to a space. Whatever they leave out stays as it is."""
    found = dict(old)
    for kind, words in definitions:
        given, *rest = map(str.strip, words)
        name = _named(old, given)
        if isinstance(variable := found[name], Size):
            raise ValueError(f"{name} is the size of the model, whose options cannot be changed.")
        if kind != (right := type(variable).__name__.lower()):
            raise ValueError(f"{name} is no {kind}. Use --{right} for it.")
        with _explained(kind, name):
            found[name] = _variable(kind, rest, variable)
    return found


def baseline_values(
    space: Space, options: Sequence[Sequence[str]]
) -> tuple[dict[str, Any], list[str]]:
    """Return the values of --baseline, and a line on each curve that had to be fitted."""
    params: dict[str, Any] = {}
    lines = []
    for words in options:
        given, *rest = map(str.strip, words)
        with _explained("baseline", given):
            if (name := _named(space, given)) in params:
                raise ValueError("It is given twice.")
            if not isinstance(variable := space[name], Schedule):
                params[name] = _baseline_value(variable, rest)
                continue
            params[name], miss = _baseline_curve(variable, rest)
        if miss > 1e-4 * (variable.high - variable.low):
            lines.append(f"The curve fitted to the baseline's {name} is off by at most {miss:.3g}.")
    return params, lines


def whole_baseline(space: Space, params: dict[str, Any]) -> dict[str, Any] | None:
    """Return the baseline with these values, or None if there are none."""
    wanted = [
        name for name, variable in space.items() if not isinstance(variable, FidelityVariable)
    ]
    if params and (missing := [name for name in wanted if name not in params]):
        raise ValueError(
            f"The baseline lacks {', '.join(missing)}. Give --baseline NAME VALUE for each setting."
        )
    return checked_baseline(space, params or None)


def _named(space: Space, word: str) -> str:
    """The name of the variable that `word` stands for, in any letter case."""
    found = [word] if word in space else [x for x in space if cells.key(x) == cells.key(word)]
    if len(found) != 1:
        raise ValueError(f"This search has no setting {word!r}. It varies {', '.join(space):.200}.")
    return found[0]


def _share(word: str) -> float:
    """Read a share of the run, such as 0.1 or 10%."""
    number = cells.number(word.removesuffix("%"))
    return float(number / 100 if word.endswith("%") else number)


@contextmanager
def _explained(kind: str, name: str) -> Iterator[None]:
    """Start any error in the block with the option that caused it."""
    try:
        yield
    except ValueError as error:
        form = f"\nThe form is {FORMS[kind]}" if kind in FORMS else ""
        raise ValueError(f"--{kind} {name}: {error}{form}") from None


def _variable(kind: str, words: list[str], old: Any = None) -> Variable:
    """Build a variable. With `old`, change only what the words name."""
    if kind == "choice":
        return _choice(words, old)
    if kind == "size":
        return _size(words)
    needed = FORMS[kind].partition(" [")[0].split()[2:]
    if isinstance(old, Schedule) and len(words) > 1:
        # The shape may be left out. The word "linear" also undoes log, so a linear decay needs it
        # twice for that.
        shape, rest = "".join(words[2:3]).lower(), words[2:]
        if shape in SHAPES and shape not in (old.shape, "linear"):
            raise ValueError(f"Its shape is {old.shape}, which cannot be changed.")
        if old.shape in (lowered := [word.lower() for word in rest]):
            del rest[lowered.index(old.shape)]
        words = [*words[:2], old.shape, *rest]
    if len(words) < len(needed):
        raise ValueError(f"It lacks {' and '.join(needed[len(words) :])}.")
    read: Any = cells.whole if kind in ("int", "length") else cells.real
    given: dict[str, Any] = {"low": read(words[0]), "high": read(words[1])}
    if kind == "schedule":
        given["shape"] = words[2].lower()
    for word in words[len(needed) :]:
        key, _, value = word.lower().partition("=")
        if word.lower() in ("log", "linear") and kind != "length":
            given["log"] = key == "log"
        elif value and f"[{key}=" in FORMS[kind]:
            if key in given:
                raise ValueError(f"{key}= is given twice.")
            given[key] = _shares(value) if key in _PHASES else read(value)
        else:
            raise ValueError(f"{word!r} has no meaning here.")
    if kind != "length":
        # Unlike a learning rate, a flow or a temperature is searched on a linear scale.
        log, low = given.setdefault("log", old is not None and old.log), given["low"]
        if log and (low < 0 or (low == 0 and kind != "schedule")):
            instead = "leave out log" if old is None else "add the word linear"
            raise ValueError(f"log does not suit LOW = {words[0]}. Raise LOW or {instead}.")
    return cast(Variable, _CLASSES[kind](**given) if old is None else replace(old, **given))


def _shares(word: str) -> Share:
    """A share of the run, or a range of them such as 0..0.2, 0:0.2 or 5-20%."""
    ends = re.split(r"\.\.|:|(?<=[\d%])-", word)
    if len(ends) != 2:
        return _share(word)
    low, high = ends
    return _share(low.removesuffix("%") + "%" if high.endswith("%") else low), _share(high)


def _choice(words: list[str], old: Choice | None = None) -> Choice:
    """Build a choice. With `old`, add the options that it lacks."""
    if len(words) < (1 if old else 2):
        needs = "It needs two options or more, with spaces between them."
        raise ValueError("Name the options to add." if old else needs)
    kept, seen = old.options if old else (), {""}
    new = [word for word in words if not any(cells.says(word, str(x)) for x in kept)]
    for word in new:
        if cells.key(word) in seen:
            raise ValueError(f"The option {word!r} is empty or given twice.")
        seen.add(cells.key(word))
    return Choice([*kept, *map(_option, new)])


def _size(words: list[str]) -> Size:
    """Build a size from words such as 128=3e6."""
    numbers = {}
    for word in words:
        name, _, number = word.rpartition("=")
        if not name:
            raise ValueError(
                f"{word!r} lacks its cost. Write {word}=COST, with its parameter count."
            )
        if name in numbers:
            raise ValueError(f"{name}= is given twice.")
        numbers[name] = cells.real(number)
    drift = numbers.pop("drift", None)
    if len(numbers) < 2:
        raise ValueError("It needs two options or more.")
    return Size({_option(name): cost for name, cost in numbers.items()}, drift=drift)


def _option(word: str) -> Any:
    """Return a number if it prints as `word` does, so that 200 is a number and 007 stays text."""
    for kind in (int, float):
        with suppress(ValueError):
            if str(kind(word)) == word and cells.readings(word):
                return kind(word)
    return word


def _baseline_value(variable: Variable, words: list[str]) -> Any:
    if isinstance(variable, FidelityVariable):
        raise ValueError("A baseline has no length or size: it is compared on full runs.")
    if len(words) != 1:
        raise ValueError(f"It needs one value, got {len(words)}.")
    if isinstance(variable, Choice):
        if (index := columns.option(variable, words[0])) is not None:
            return variable.options[index]
    elif feasible.contains(variable, value := cells.real(words[0])):
        return value
    raise ValueError(f"{words[0]} is not {_describe.variable(variable)}.")


def _baseline_curve(schedule: Schedule, words: list[str]) -> tuple[Curve, float]:
    """Fit set-points that are evenly spaced after any warm-up and hold. Also return the miss."""
    shares = {name: getattr(schedule, name) for name in _PHASES}
    numbers = []
    for word in words:
        key, _, value = word.lower().partition("=")
        if key in shares:
            shares[key] = _share(value)
        else:
            numbers.append(cells.real(word))
    if searched := next((name for name, x in shares.items() if isinstance(x, tuple)), None):
        raise ValueError(f"The search varies {searched}, so add the baseline's: {searched}=S.")
    if not numbers:
        raise ValueError("It needs one value for a constant, or set-points from start to end.")
    shape, last = SHAPES[schedule.shape], schedule.low if schedule.end is None else schedule.end
    if len(numbers) == 1:  # The peak of a fixed shape, or else a constant.
        numbers.append(last if shape.fixed else numbers[0])
    values, times = np.array(numbers), np.linspace(0, 1, len(numbers))
    pins = (schedule.start, values[0]), (last if shape.fixed else schedule.end, values[-1])
    in_range = schedule.low <= values.min() <= values.max() <= schedule.high
    if in_range and all(pin in (None, value) for pin, value in pins):
        body = fit.inside(schedule, times, values, (schedule.order, schedule.max_order))
        miss = float(np.abs(body(times) - values).max())
        if miss <= fit.CLOSE * np.ptp(values) if shape.fixed else shape.holds(values):
            return Curve(body.coefficients, **shares), miss
    peak = f" It ends at {last:g}, and its peak alone will do." if shape.fixed else ""
    raise ValueError(f"These values are no {_describe.variable(schedule)}.{peak}")
