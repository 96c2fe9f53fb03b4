"""Variables in words: reading those of `init` and `edit`, and describing a variable."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._sheets.columns import shortest
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Choice, Float, Int, Length, Schedule, Share, Space, Variable

FORMS = {
    "schedule": "--schedule NAME LOW HIGH SHAPE [start=X] [end=X] [step=X] [warmup=S] [hold=S] [log]",  # noqa: E501
    "float": "--float NAME LOW HIGH [step=X] [log]",
    "int": "--int NAME LOW HIGH [step=N] [log]",
    "choice": "--choice NAME OPTION OPTION ...",
    "length": "--length NAME SHORTEST FULL",
}
SHARES = ("warmup", "hold")
_CLASSES = {"schedule": Schedule, "float": Float, "int": Int, "choice": Choice, "length": Length}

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
        name, *rest = map(text, words)
        with _explained(kind, name):
            if not cells.key(name):
                raise ValueError("The name is empty.")
            if cells.key(name) in map(cells.key, found):
                raise ValueError("That name is in use already. Choose another.")
            found[name] = _choice(rest) if kind == "choice" else _ranged(kind, rest)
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
        given, *rest = map(text, words)
        name = named(old, given)
        variable = found[name]
        if not isinstance(variable, _CLASSES[kind]):
            right = next(kind for kind, cls in _CLASSES.items() if isinstance(variable, cls))
            raise ValueError(f"{name} is no {kind}. Use --{right} for it.")
        with _explained(kind, name):
            if isinstance(variable, Choice):
                found[name] = _extended(variable, rest)
            else:
                found[name] = _ranged(kind, rest, variable)
    return found


def named(space: Space, word: str) -> str:
    """The name of the variable that `word` stands for, in any letter case."""
    found = [word] if word in space else [x for x in space if cells.key(x) == cells.key(word)]
    if len(found) != 1:
        raise ValueError(f"This search has no setting {word!r}. It varies {', '.join(space):.200}.")
    return found[0]


def text(word: str) -> str:
    """Under an ASCII locale, Python hands over the bytes of other letters undecoded."""
    try:
        return word.encode(errors="surrogateescape").decode().strip()
    except UnicodeError:
        raise ValueError(f"{word!r} is not UTF-8 text. Use plain letters instead.") from None


def share(word: str) -> float:
    """Read a share of the run, such as 0.1 or 10%."""
    number = cells.number(word.removesuffix("%"))
    return float(number / 100 if word.endswith("%") else number)


def describe(variable: Variable) -> str:
    """A variable in a phrase."""
    if isinstance(variable, Choice):
        return f"one of {', '.join(map(str, variable.options))}"
    if isinstance(variable, Length):
        return f"the length of a run, from {variable.low} to a full run of {variable.high}"
    parts = [f"between {shortest(variable.low)} and {shortest(variable.high)}"]
    if isinstance(variable, Schedule):
        parts[0] = f"{variable.shape} schedule {parts[0]}"
        pins = {"starting": variable.start, "ending": variable.end}
        parts += [f"{word} at {shortest(pin)}" for word, pin in pins.items() if pin is not None]
        for word, given in {"warm-up": variable.warmup, "hold": variable.hold}.items():
            ends = given if isinstance(given, tuple) else (given,)
            parts += [f"{word} of {' to '.join(f'{100 * x:g}%' for x in ends)}"] * bool(given)
    if variable.step is not None:
        parts.append(f"in steps of {shortest(variable.step)}")
    return ", ".join(parts + ["on a log scale"] * variable.log)


@contextmanager
def _explained(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"--{kind} {name}: {error}\nThe form is {FORMS[kind]}") from None


def _ranged(kind: str, words: list[str], old: Any = None) -> Variable:
    """A variable with a range; given `old`, that variable with another range."""
    needed = FORMS[kind].partition(" [")[0].split()[2:]
    if isinstance(old, Schedule) and len(words) > 1:
        if words[2:] and words[2].lower() != old.shape and words[2].lower() in SHAPES:
            raise ValueError(f"Its shape is {old.shape}, which cannot be changed.")
        words = [*words[:2], old.shape, *(x for x in words[2:] if x.lower() != old.shape)]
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
            given[key] = _shares(value) if key in SHARES else read(value)
        else:
            raise ValueError(f"{word!r} has no meaning here.")
    if kind != "length":
        # Unlike a learning rate, a flow or a temperature is searched on a linear scale.
        log, low = given.setdefault("log", old is not None and old.log), given["low"]
        if log and (low < 0 or (low == 0 and kind != "schedule")):
            instead = "leave out log" if old is None else "add the word linear"
            raise ValueError(f"log does not suit LOW = {words[0]}. Raise LOW or {instead}.")
    variable: Variable = _CLASSES[kind](**given) if old is None else replace(old, **given)
    return variable


def _shares(word: str) -> Share:
    """A share of the run, or a range of them such as 0..0.2, 0:0.2 or 5-20%."""
    ends = re.split(r"\.\.|:|(?<=[\d%])-", word)
    if len(ends) != 2:
        return share(word)
    low, high = ends
    return share(low.removesuffix("%") + "%" if high.endswith("%") else low), share(high)


def _choice(words: list[str]) -> Choice:
    if len(words) < 2:
        raise ValueError("It needs two options or more, with spaces between them.")
    return Choice(_options(words))


def _extended(old: Choice, words: list[str]) -> Choice:
    if not words:
        raise ValueError("Name the options to add.")
    new = [x for x in words if not any(cells.says(x, str(option)) for option in old.options)]
    return Choice([*old.options, *_options(new)])


def _options(words: list[str]) -> list[Any]:
    seen = {""}
    for word in words:
        if cells.key(word) in seen:
            raise ValueError(f"The option {word!r} is empty or given twice.")
        seen.add(cells.key(word))
    return [_option(word) for word in words]


def _option(word: str) -> Any:
    """A number where that loses nothing, so that 200 is a number and 007 stays text."""
    for kind in (int, float):
        with suppress(ValueError):
            if str(kind(word)) == word and cells.readings(word):
                return kind(word)
    return word
