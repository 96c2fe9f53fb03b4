"""What a heading stands for, once people have added units and notes to it."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from bfo_tune._text import plain
from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._sheets.columns import PHASES, SCORE, SET_POINT, TRIAL, Column
from bfo_tune.cli._sheets.rows import MAX_HEADINGS
from bfo_tune.space import Schedule, Space

# Where a unit or a note starts: "T (K)", "T, K", "T in K", "flow mL/min", "score 1-10", "trial #".
# A bare word is no note, since "temperature error" is not the temperature.
_NOTE = re.compile(
    r"[(\[{\uff08,:/*#%\u00b0\u2116\n=]|\s[-\u2013\u2014]\s|\s(in|out of|from)\s"
    r"|\s\d+\s?([-\u2013]|to)\s?\d|\s[^\s/]{1,6}/|\s(no|nr|number|id)\.?$",
    re.IGNORECASE,
)
_TIMED = re.compile(r"(.*?)(?:at|@)\s*(\d{1,3}(?:[.,]\d+)?)\s*%(.*)", re.IGNORECASE | re.DOTALL)
_OURS = re.compile(f"{TRIAL}|{SCORE}", re.IGNORECASE)
_PHASES = {cells.key(text): x for x in PHASES for text in (x, x.replace("(%)", "%"))}
_MOST_NOTES, _LONGEST_NOTE = 4, 60

# A heading's meaning, and how many notes had to be dropped to find it.
Match = tuple[str | Column, int]


class Headings:
    """Recognises the headings of one search's sheets."""

    def __init__(self, space: Space) -> None:
        self._space = space
        called = columns.headings(space)
        self._names = {cells.key(plain(heading)): name for name, heading in called.items()}
        # People also drop the unit from a name such as "T (K)".
        bare = [(stem, name) for name in called for stem in islice(_stems(called[name]), 1, None)]
        self._bare = {s: name for s, name in bare if len({n for x, n in bare if x == s}) == 1}
        # How long a heading can be that is one of ours in another code page, with a note.
        accented = [len(plain(x).encode()) for x in called.values() if not x.isascii()]
        self._longest = max(accented) + _LONGEST_NOTE if accented else 0
        self._matches: dict[str, Match | None] = {}

    def match(self, heading: str) -> Match | None:
        """Return TRIAL, SCORE or a column of settings, or None for any other heading."""
        if heading not in self._matches:
            # Trying every code page is slow, and a sheet has only so many real headings.
            plainly = len(heading) > self._longest or len(self._matches) > MAX_HEADINGS
            texts = (heading,) if plainly else cells.spellings(heading)
            found = filter(None, map(self._match, texts))
            self._matches[heading] = min(found, key=lambda match: match[1], default=None)
        return self._matches[heading]

    def of_round(self, row: Iterable[str]) -> int:
        """Count a row's known headings if a trial's and a score's are among them."""
        row = list(row)
        return self._count(row) if {TRIAL, SCORE} <= _roles(row) else 0

    def of_runs(self, row: Iterable[str]) -> int:
        """Count a row's known headings if a score's and one more are among them."""
        row = list(row)
        return count if SCORE in _roles(row) and (count := self._count(row)) > 1 else 0

    def _count(self, row: list[str]) -> int:
        return sum(self.match(cell) is not None for cell in row)

    def _match(self, heading: str) -> Match | None:
        timed = _TIMED.fullmatch(heading[: cells.MAX_NAME].replace("_", " "))
        for dropped, stem in enumerate(_stems(heading)):
            if stem in (TRIAL, SCORE):
                return stem, dropped
            name = self._names.get(stem, None if dropped else self._bare.get(stem))
            too_short = timed and dropped and isinstance(self._space.get(name or ""), Schedule)
            if name is not None and not too_short:
                return Column(heading, name, self._space[name]), dropped + (stem not in self._names)
            for ending, phase in _PHASES.items():
                name = self._names.get(stem.removesuffix(ending)) if stem.endswith(ending) else None
                if name is not None and isinstance(self._space[name], Schedule):
                    return Column(heading, name, self._space[name], phase), dropped
            exact = SET_POINT.fullmatch(stem)
            if exact and (column := self._set_point(heading, self._names.get(exact[1]), exact[2])):
                return column, dropped
        for dropped, stem in enumerate(_stems(timed[1]) if timed else ()):
            name = self._names.get(stem, None if dropped else self._bare.get(stem))
            if timed and (column := self._set_point(heading, name, timed[2])):
                return column, _MOST_NOTES
        return None

    def _set_point(self, heading: str, name: str | None, time: str) -> Column | None:
        percent = float(time.replace(",", "."))
        if name is None or not isinstance(self._space[name], Schedule) or percent > 100:
            return None
        return Column(heading, name, self._space[name], percent)


def is_set_point(heading: str) -> bool:
    """Whether a heading has the form of a set-point's, in this search or another."""
    return any(SET_POINT.fullmatch(stem) for stem in _stems(heading))


def _roles(row: list[str]) -> set[str]:
    return {stem for cell in row if _OURS.search(cell[:40]) for stem in _stems(cell)}


def _stems(heading: str) -> Iterator[str]:
    """The key of a heading, and then of what is left as its notes are dropped from the end."""
    heading = heading[: cells.MAX_NAME]
    yield cells.key(heading)
    spaced = heading.replace("_", " ")
    starts = [note.start() for note in islice(_NOTE.finditer(spaced, 1), _MOST_NOTES)]
    for start in reversed(starts):
        yield cells.key(heading[:start].rstrip("_"))
    if spaced != heading:
        yield cells.key(spaced)
