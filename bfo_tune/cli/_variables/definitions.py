"""Building a space from options such as --schedule and --float, and editing one with them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._variables import syntax
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Size, Space, Variable

# For each kind of variable that has a range: its class, the words that must follow its name, and
# the keys that may follow those as KEY=VALUE. `syntax.FORMS` shows users the same.
_CLASSES = {"schedule": Schedule, "float": Float, "int": Int, "length": Length}
_REQUIRED = {
    "schedule": ("LOW", "HIGH", "SHAPE"),
    "float": ("LOW", "HIGH"),
    "int": ("LOW", "HIGH"),
    "length": ("SHORTEST", "FULL"),
}
_KEYS = {
    "schedule": ("start", "end", "step", *syntax.PHASES),
    "float": ("step",),
    "int": ("step",),
    "length": (),
}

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
        with syntax.explained(kind, name):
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
        name = syntax.named(old, given)
        variable = found[name]
        if isinstance(variable, Size):
            raise ValueError(f"{name} is the size of the model, whose options cannot be changed.")
        its_kind = type(variable).__name__.lower()
        if kind != its_kind:
            raise ValueError(f"{name} is no {kind}. Use --{its_kind} for it.")
        with syntax.explained(kind, name):
            found[name] = _variable(kind, rest, variable)
    return found


def _variable(kind: str, words: list[str], old: Any = None) -> Variable:
    """Build a variable. With `old`, change only what the words name."""
    if kind == "choice":
        return _choice(words, old)
    if kind == "size":
        return _size(words)
    if isinstance(old, Schedule) and len(words) > 1:
        words = _with_shape(old, words)
    arguments = _range_arguments(kind, words)
    if kind != "length":
        # Unlike a learning rate, a flow or a temperature is searched on a linear scale by default.
        arguments.setdefault("log", old is not None and old.log)
        low = arguments["low"]
        suits_log = low > 0 or (low == 0 and kind == "schedule")
        if arguments["log"] and not suits_log:
            instead = "leave out log" if old is None else "add the word linear"
            raise ValueError(f"log does not suit LOW = {words[0]}. Raise LOW or {instead}.")
    if old is None:
        return cast(Variable, _CLASSES[kind](**arguments))
    return cast(Variable, replace(old, **arguments))


def _with_shape(old: Schedule, words: list[str]) -> list[str]:
    """Put the schedule's own shape after LOW and HIGH, since `edit` lets it be left out.

    The word "linear" also undoes log. If it is the shape too, its first use names the shape.
    """
    low, high, *rest = words
    lowered = [word.lower() for word in rest]
    if lowered and lowered[0] in SHAPES and lowered[0] not in (old.shape, "linear"):
        raise ValueError(f"Its shape is {old.shape}, which cannot be changed.")
    if old.shape in lowered:
        del rest[lowered.index(old.shape)]
    return [low, high, old.shape, *rest]


def _range_arguments(kind: str, words: list[str]) -> dict[str, Any]:
    """Return the arguments that the words give for a variable with a range."""
    required = _REQUIRED[kind]
    missing = required[len(words) :]
    if missing:
        raise ValueError(f"It lacks {' and '.join(missing)}.")
    read_number = cells.whole if kind in ("int", "length") else cells.real
    arguments: dict[str, Any] = {"low": read_number(words[0]), "high": read_number(words[1])}
    if kind == "schedule":
        arguments["shape"] = words[2].lower()
    for word in words[len(required) :]:
        key, _, value = word.lower().partition("=")
        if word.lower() in ("log", "linear") and kind != "length":
            arguments["log"] = key == "log"
        elif not value or key not in _KEYS[kind]:
            raise ValueError(f"{word!r} has no meaning here.")
        elif key in arguments:
            raise ValueError(f"{key}= is given twice.")
        elif key in syntax.PHASES:
            arguments[key] = syntax.share_or_range(value)
        else:
            arguments[key] = read_number(value)
    return arguments


def _choice(words: list[str], old: Choice | None = None) -> Choice:
    """Build a choice. With `old`, add the options that it lacks."""
    if old is None and len(words) < 2:
        raise ValueError("It needs two options or more, with spaces between them.")
    if not words:
        raise ValueError("Name the options to add.")
    kept = () if old is None else old.options
    added = []
    seen = set()
    for word in words:
        if any(cells.says(word, str(option)) for option in kept):
            continue
        key = cells.key(word)
        if not key or key in seen:
            raise ValueError(f"The option {word!r} is empty or given twice.")
        seen.add(key)
        added.append(_option(word))
    return Choice([*kept, *added])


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
