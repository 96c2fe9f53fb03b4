"""Recognising what a heading stands for: the trial, the score or a setting.

People add units and notes to headings, so a heading is matched again as each note is dropped.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from bfo_tune._text import plain
from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._sheets.columns import PHASES, SCORE, SET_POINT, TRIAL, Column
from bfo_tune.space import Schedule, Space

# Matches the start of a note: "T (K)", "T, K", "T in K", "flow mL/min", "score 1-10", "trial #".
# A bare word is no note, since "temperature error" is not the temperature.
_NOTE = re.compile(
    r"[(\[{\uff08,:/*#%\u00b0\u2116\n=]|\s[-\u2013\u2014]\s|\s(in|out of|from)\s"
    r"|\s\d+\s?([-\u2013]|to)\s?\d|\s[^\s/]{1,6}/|\s(no|nr|number|id)\.?$",
    re.IGNORECASE,
)
# At most this many notes are dropped from one heading.
_MOST_NOTES = 4
# Matches a set-point's heading that has notes anywhere, such as "flow (mL/min) @ 50% of the run".
_NOTED_SET_POINT = re.compile(
    r"(?P<name>.*?)(?:at|@)\s*(?P<percent>\d{1,3}(?:[.,]\d+)?)\s*%.*", re.IGNORECASE | re.DOTALL
)
# Only a cell that has one of these words near its start is examined as the trial's or the score's.
_TRIAL_OR_SCORE = re.compile(f"{TRIAL}|{SCORE}", re.IGNORECASE)
_NEAR_START = 40
# Each phase by the ends of a heading that name it, with and without the brackets around "%".
_PHASE_ENDINGS = {
    cells.key(ending): phase for phase in PHASES for ending in (phase, phase.replace("(%)", "%"))
}


@dataclass(frozen=True)
class Match:
    """What a heading stands for.

    Attributes:
        meaning: TRIAL, SCORE or a column of settings.
        changes: How many notes had to be dropped or supplied. The plainest heading has the fewest.
    """

    meaning: str | Column
    changes: int


class Headings:
    """Recognises the headings of one search's sheets.

    A header needs a score's heading and one more. With `needs_trial`, that must be the trial's.
    """

    def __init__(self, space: Space, needs_trial: bool) -> None:
        self._space = space
        self._needs_trial = needs_trial
        called = columns.headings(space)
        self._names = {cells.key(plain(heading)): name for name, heading in called.items()}
        self._shortened_names = _shortened_names(called)
        self._matches: dict[str, Match | None] = {}

    def match(self, heading: str) -> Match | None:
        """Return what a heading stands for, or None if it is not one of this search's."""
        if heading not in self._matches:
            self._matches[heading] = self._match(heading)
        return self._matches[heading]

    def count(self, row: Iterable[str]) -> int:
        """Count the known headings in a row, or return 0 if it lacks what a header needs."""
        row = list(row)
        likely = [cell for cell in row if _TRIAL_OR_SCORE.search(cell[:_NEAR_START])]
        found = {stem for cell in likely for stem in stems(cell)}
        if SCORE not in found or (self._needs_trial and TRIAL not in found):
            return 0
        known = sum(self.match(cell) is not None for cell in row)
        return known if self._needs_trial or known > 1 else 0

    def _match(self, heading: str) -> Match | None:
        set_point = _NOTED_SET_POINT.fullmatch(heading[: cells.MAX_NAME].replace("_", " "))
        for dropped, stem in enumerate(stems(heading)):
            if stem in (TRIAL, SCORE):
                return Match(stem, dropped)
            name = self._name(stem, dropped)
            if name is not None:
                variable = self._space[name]
                # "flow, at 50%" is a set-point, not the whole schedule with a note.
                is_set_point = set_point and dropped and isinstance(variable, Schedule)
                if not is_set_point:
                    changes = dropped if stem in self._names else dropped + 1
                    return Match(Column(heading, name, variable), changes)
            for start, part in _splits(stem):
                if column := self._schedule_column(heading, self._names.get(start), part):
                    return Match(column, dropped)
        if set_point:  # A note may stand between the name and the time.
            for dropped, stem in enumerate(stems(set_point["name"])):
                name = self._name(stem, dropped)
                if column := self._schedule_column(heading, name, set_point["percent"]):
                    return Match(column, _MOST_NOTES)
        return None

    def _name(self, stem: str, dropped: int) -> str | None:
        """Return the variable that a stem names, once `dropped` notes were taken off a heading."""
        if stem in self._names:
            return self._names[stem]
        # "T" stands for "T (°C)", but "T (°F)" does not.
        return None if dropped else self._shortened_names.get(stem)

    def _schedule_column(self, heading: str, name: str | None, part: str) -> Column | None:
        """Return the column of a schedule's phase, or of its time in percent, if there is one."""
        if name is None or not isinstance(self._space[name], Schedule):
            return None
        if part in PHASES:
            return Column(heading, name, self._space[name], part)
        percent = float(part.replace(",", "."))
        return Column(heading, name, self._space[name], percent) if percent <= 100 else None


def _shortened_names(called: dict[str, str]) -> dict[str, str]:
    """Map each heading without its unit, such as "T" for "T (K)", to its variable if it has one."""
    owners: dict[str, set[str]] = {}
    for name, heading in called.items():
        for stem in islice(stems(heading), 1, None):
            owners.setdefault(stem, set()).add(name)
    return {stem: names.pop() for stem, names in owners.items() if len(names) == 1}


def _splits(stem: str) -> Iterator[tuple[str, str]]:
    """Yield each way to read a stem as a schedule's name and then a phase or a percentage."""
    for ending, phase in _PHASE_ENDINGS.items():
        if stem.endswith(ending):
            yield stem.removesuffix(ending), phase
    yield from SET_POINT.findall(stem)


def stems(heading: str) -> Iterator[str]:
    """Yield the `cells.key` of a heading, and then of what is left as each last note is dropped."""
    heading = heading[: cells.MAX_NAME]
    yield cells.key(heading)
    spaced = heading.replace("_", " ")
    starts = [note.start() for note in islice(_NOTE.finditer(spaced, 1), _MOST_NOTES)]
    for start in reversed(starts):
        yield cells.key(heading[:start].rstrip("_"))
    if spaced != heading:
        yield cells.key(spaced)
