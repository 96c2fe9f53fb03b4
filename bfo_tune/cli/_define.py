"""The words of `bfo-tune init`, turned into a space."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bfo_tune.cli import _cells, _columns
from bfo_tune.space import Choice, Float, Int, Schedule, Space, Variable

FORMS = {
    "schedule": "--schedule NAME LOW HIGH SHAPE [start=X] [end=X] [log]",
    "float": "--float NAME LOW HIGH [step=X] [log]",
    "int": "--int NAME LOW HIGH [step=N] [log]",
    "choice": "--choice NAME OPTION OPTION ...",
}


def space(definitions: Sequence[tuple[str, Sequence[str]]]) -> Space:
    """Build a space from each option's kind and words."""
    if not definitions:
        raise ValueError(
            "Say what can vary, such as: --schedule flow 10 100 increasing. "
            "See bfo-tune init --help."
        )
    found: dict[str, Variable] = {}
    for kind, words in definitions:
        name, *rest = map(_text, words)
        try:
            if not _cells.key(name):
                raise ValueError("The name is empty.")
            if _cells.key(name) in map(_cells.key, found):
                raise ValueError("That name is in use already. Choose another.")
            found[name] = _choice(rest) if kind == "choice" else _ranged(kind, rest)
        except ValueError as error:
            raise ValueError(f"--{kind} {name}: {error}\nThe form is {FORMS[kind]}") from None
    for name, heading in _columns.headings(found).items():
        if heading != name:
            raise ValueError(
                f"The name {name!r} would be taken for another column of the sheet. Choose another."
            )
    return found


def _text(word: str) -> str:
    """Under an ASCII locale, Python hands over the bytes of other letters undecoded."""
    try:
        return word.encode(errors="surrogateescape").decode().strip()
    except UnicodeError:
        raise ValueError(f"{word!r} is not UTF-8 text. Use plain letters instead.") from None


def _ranged(kind: str, words: list[str]) -> Variable:
    needed = ["LOW", "HIGH", "SHAPE"] if kind == "schedule" else ["LOW", "HIGH"]
    if len(words) < len(needed):
        raise ValueError(f"It lacks {' and '.join(needed[len(words) :])}.")
    read: Any = _cells.whole if kind == "int" else _cells.real
    low, high = read(words[0]), read(words[1])
    # Unlike a learning rate, a flow or a temperature is searched on a linear scale.
    extras: dict[str, Any] = {"log": False}
    for word in words[len(needed) :]:
        key, _, value = word.lower().partition("=")
        if word.lower() == "log":
            extras["log"] = True
        elif value and key in (("start", "end") if kind == "schedule" else ("step",)):
            if key in extras:
                raise ValueError(f"{key}= is given twice.")
            extras[key] = read(value)
        else:
            raise ValueError(f"{word!r} has no meaning here.")
    if extras["log"] and (low < 0 or (low == 0 and kind != "schedule")):
        raise ValueError(f"log does not suit LOW = {words[0]}. Raise LOW or leave out log.")
    if kind == "schedule":
        return Schedule(low, high, words[2].lower(), **extras)
    return Int(low, high, **extras) if kind == "int" else Float(low, high, **extras)


def _choice(words: list[str]) -> Choice:
    if len(words) < 2:
        raise ValueError("It needs two options or more, with spaces between them.")
    seen = {""}
    for word in words:
        if _cells.key(word) in seen:
            raise ValueError(f"The option {word!r} is empty or given twice.")
        seen.add(_cells.key(word))
    return Choice([_option(word) for word in words])


def _option(word: str) -> Any:
    """A number where that loses nothing, so that 200 is a number and 007 stays text."""
    for kind in (int, float):
        with suppress(ValueError):
            if str(kind(word)) == word and _cells.readings(word):
                return kind(word)
    return word
