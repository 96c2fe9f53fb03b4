"""The user's command, with placeholders such as {lr} that each trial fills in."""

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bfo_tune._text import decimal, listing
from bfo_tune._trials import FidelitySpace
from bfo_tune.curve import Curve
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Schedule, Space

# Text in single or doubled braces. "${name}" belongs to a shell or to Hydra.
_BRACES = re.compile(r"\{\{(?P<doubled>[^{}]+)\}\}|(?<!\$)\{(?P<name>[^{}]+)\}")
# An argument whose whole value is one name in braces, as in "{rate}" or "--lr={rate}".
_WHOLE_VALUE = re.compile(r"(?:[-+\w.]+=)?\{(?P<name>[^\W\d][-\w.]*)\}")
# Quotes, or a colon and a space, show that the braces hold JSON or YAML.
_MAPPING = re.compile(r"[\"']|: ")
# A name that is at least this similar to a placeholder's is taken for a misspelling of it.
_SIMILAR = 0.75


class Template:
    """A command for the trials of a space.

    Raises:
        ValueError: If a placeholder is misspelt, or something is searched that the command would
            never be told.
    """

    def __init__(self, words: Sequence[str], space: Space) -> None:
        self._words = list(words)
        self._space = space
        self._length = FidelitySpace(space).length_name
        self._known = self._placeholders()
        self._used = {match["name"] for word in words for match in _BRACES.finditer(word)}
        for word in words:
            self._check_spelling(word)
        for name in space:
            self._check_use(name)

    @property
    def peak_only(self) -> tuple[str, ...]:
        """The schedules of which the script gets no curve, so that it decays in its own way."""
        schedules = [name for name, x in self._space.items() if isinstance(x, Schedule)]
        return tuple(name for name in schedules if f"{name}.curve" not in self._used)

    @property
    def uses_seed(self) -> bool:
        """Whether each trial's seed reaches the script."""
        return "seed" in self._used

    def fill(self, params: Mapping[str, Any], seed: int, folder: Path) -> list[str]:
        """Return the arguments for one run. No value is ever split or read as a placeholder."""
        values: dict[str, Any] = {"seed": seed, "dir": folder, **params}
        for name, curve in params.items():
            if isinstance(curve, Curve):
                values[name] = curve.peak
                values[f"{name}.curve"] = curve
                if self._length is not None:
                    values[f"{name}.warmup_steps"] = round(curve.warmup * params[self._length])

        def replacement(match: re.Match[str]) -> str:
            if match["name"] in values:
                return as_argument(values[match["name"]])
            return match[0][1:-1] if self._is_escaped(match) else match[0]

        return [_BRACES.sub(replacement, word) for word in self._words]

    def _is_escaped(self, match: re.Match[str]) -> bool:
        """Whether these braces are doubled because single ones would be filled in or refused."""
        if match["doubled"] is None:
            return False
        with_single_braces = match.string.replace(match[0], match[0][1:-1])
        return bool(self._resembled(match["doubled"]) or _WHOLE_VALUE.fullmatch(with_single_braces))

    def _placeholders(self) -> list[str]:
        names = []
        for name, variable in self._space.items():
            names.append(name)
            if isinstance(variable, Schedule):
                names.append(f"{name}.curve")
                if self._length is not None:
                    names.append(f"{name}.warmup_steps")
        return list(dict.fromkeys([*names, "seed", "dir"]))

    def _resembled(self, name: str) -> str | None:
        """Return the placeholder that `name` is, or seems to be meant for."""
        lowered = {known.lower(): known for known in self._known}
        stem = re.split(r"[.:!]", name)[0]  # As in {lr.peak} and {lr:.3g}.
        for text in (name, stem):
            if close := difflib.get_close_matches(text.strip().lower(), lowered, 1, _SIMILAR):
                return lowered[close[0]]
        return None

    def _check_spelling(self, word: str) -> None:
        known = listing([f"{{{name}}}" for name in self._known])
        for match in _BRACES.finditer(word):
            name = match["name"]
            if name is None or name in self._known or _MAPPING.search(name):
                continue
            if name.endswith(".warmup_steps") and self._length is None:
                raise ValueError(f"{match[0]} needs the length of a run. Give --steps.")
            if meant := self._resembled(name):
                raise ValueError(
                    f"{match[0]} is no placeholder. Did you mean {{{meant}}}? The placeholders "
                    f"are {known}. To pass {match[0]} itself, write {{{match[0]}}}."
                )
        whole = _WHOLE_VALUE.fullmatch(word)
        if whole and whole["name"] not in self._known:
            raise ValueError(
                f"{{{whole['name']}}} is no placeholder. The placeholders are {known}. To search "
                f"it, add an option such as --float {whole['name']} LOW HIGH. To pass it as it is, "
                "double its braces."
            )

    def _check_use(self, name: str) -> None:
        """Refuse a parameter, or a part of a schedule, that would not reach the script."""
        variable = self._space[name]
        if isinstance(variable, Schedule) and f"{name}.curve" in self._used:
            return
        if name not in self._used:
            raise ValueError(
                f"The command never uses {{{name}}}, so searching {name} would have no effect. "
                f"Put {{{name}}} where the script takes that value."
            )
        if not isinstance(variable, Schedule):
            return
        if not SHAPES[variable.shape].fixed or isinstance(variable.hold, tuple):
            raise ValueError(
                f"The shape of {name} is searched, but {{{name}}} is only its peak. Pass "
                f"{{{name}.curve}} to a script that follows the curve, or search the shape linear "
                "or cosine without a range for hold=."
            )
        if isinstance(variable.warmup, tuple) and f"{name}.warmup_steps" not in self._used:
            raise ValueError(
                f"The warm-up of {name} is searched, but the command never uses "
                f"{{{name}.warmup_steps}}. Add that, or fix the warm-up."
            )


def as_argument(value: Any) -> str:
    """Return a value as the script gets it."""
    return decimal(value) if isinstance(value, float) else str(value)
