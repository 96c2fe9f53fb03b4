"""Recognising a table: what each heading stands for, and which rows are runs.

People add units and notes to headings, so a heading is matched again as each note is dropped.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from bfo_tune._text import plain
from bfo_tune.cli._sheets import cells, columns
from bfo_tune.cli._sheets.cells import MAX_HEADINGS, Row
from bfo_tune.cli._sheets.columns import PHASES, SCORE, SET_POINT, TRIAL, Column, Listed
from bfo_tune.cli._sheets.files import Table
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
# The label of a row that sums up the runs above it.
_SUMMARY = re.compile(
    r"\W*((grand|sub|overall|round)\W*)?"
    r"(means?|averages?|avg|median|totals?|sum|count|min(imum)?|max(imum)?|best|worst|range|sd|sem"
    r"|std|stdev|st\W+dev|standard (dev|err)\w*|var(iance)?|mittelwert|summe|gesamt|moyenne|media"
    r"|promedio|n)(\W+(scores?|values?|dev(iation)?))?(\s*(\(|\u00b1|\+/-|\sof\s).*)?\W*",
    re.IGNORECASE,
)

# A heading's meaning, and how many notes had to be dropped to find it.
Match = tuple[str | Column, int]


class Headings:
    """Recognises the headings of one search's sheets.

    A header needs a score's heading and one more. With `needs_trial`, that must be the trial's.
    """

    def __init__(self, space: Space, needs_trial: bool) -> None:
        self._space, self._needs_trial = space, needs_trial
        called = columns.headings(space)
        self._names = {cells.key(plain(heading)): name for name, heading in called.items()}
        # People also drop the unit from a name such as "T (K)".
        bare = [(stem, name) for name in called for stem in islice(_stems(called[name]), 1, None)]
        self._bare = {s: name for s, name in bare if len({n for x, n in bare if x == s}) == 1}
        # A longer heading cannot be an accented name in another code page, even with a note.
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

    def count(self, row: Iterable[str]) -> int:
        """Count the known headings in a row, or return 0 if it lacks what a header needs."""
        row = list(row)
        roles = {stem for cell in row if _OURS.search(cell[:40]) for stem in _stems(cell)}
        if SCORE not in roles or (self._needs_trial and TRIAL not in roles):
            return 0
        known = sum(self.match(cell) is not None for cell in row)
        return known if self._needs_trial or known > 1 else 0

    def _match(self, heading: str) -> Match | None:
        timed = _TIMED.fullmatch(heading[: cells.MAX_NAME].replace("_", " "))
        for dropped, stem in enumerate(_stems(heading)):
            if stem in (TRIAL, SCORE):
                return stem, dropped
            name = self._names.get(stem, None if dropped else self._bare.get(stem))
            # "flow, at 50%" is a set-point, not the whole schedule with a note.
            is_timed = timed and dropped and isinstance(self._space.get(name or ""), Schedule)
            if name is not None and not is_timed:
                return Column(heading, name, self._space[name]), dropped + (stem not in self._names)
            parts = [(stem.removesuffix(x), _PHASES[x]) for x in _PHASES if stem.endswith(x)]
            for start, part in parts + SET_POINT.findall(stem):
                if column := self._schedule(heading, self._names.get(start), part):
                    return column, dropped
        for dropped, stem in enumerate(_stems(timed[1]) if timed else ()):
            name = self._names.get(stem, None if dropped else self._bare.get(stem))
            if timed and (column := self._schedule(heading, name, timed[2])):
                return column, _MOST_NOTES
        return None

    def _schedule(self, heading: str, name: str | None, text: str) -> Column | None:
        """The column of a schedule's phase or of its time in percent, if there is such a one."""
        part = text if text in PHASES else float(text.replace(",", "."))
        is_late = isinstance(part, float) and part > 100
        if name is None or not isinstance(self._space[name], Schedule) or is_late:
            return None
        return Column(heading, name, self._space[name], part)


class SheetLayout:
    """The places of a table's columns. Of two headings for one thing, the plainer one counts.

    Attributes:
        table: The table.
        trial: The index of the trial numbers, or -1 if there are none.
        score: The index of the scores.
        settings: The columns of settings by their index.
        mark: The decimal mark of the table's numbers, or None if they leave it open.
        shadowed: Ignored headings, such as "score (old)" beside "score".
    """

    def __init__(self, headings: Headings, table: Table) -> None:
        rivals: dict[object, list[tuple[int, int, str | Column]]] = {}
        for index, heading in table.header.cells.items():
            if match := headings.match(heading):
                meaning, dropped = match
                what = meaning if isinstance(meaning, str) else (meaning.name, meaning.part)
                rivals.setdefault(what, []).append((dropped, index, meaning))
        places: dict[int, str | Column] = {}
        self.shadowed: list[str] = []
        for (dropped, index, meaning), *others in map(sorted, rivals.values()):
            if ties := [table.header[other[1]] for other in others if other[0] == dropped]:
                shown = meaning if isinstance(meaning, str) else table.header[index]
                raise ValueError(
                    f"{len(ties) + 1} columns are headed {shown!r:.60}, units and notes apart. "
                    "Keep one, or give the others another name."
                )
            places[index] = meaning
            self.shadowed += [table.header[other[1]] for other in others]
        roles = {meaning: index for index, meaning in places.items() if isinstance(meaning, str)}
        if SCORE not in roles:
            raise ValueError(f"No column is headed {SCORE!r}. Add one.")
        self.table, self.trial, self.score = table, roles.get(TRIAL, -1), roles[SCORE]
        self.settings = {index: x for index, x in sorted(places.items()) if isinstance(x, Column)}
        self.mark = _decimal_mark(table, self.settings, self.score)

    def runs(self, notes: list[str]) -> Iterator[Row]:
        """Yield the rows that stand for runs, and add a note on those that are left out."""
        if self.shadowed:
            more = f" and {len(self.shadowed) - 1} more" if self.shadowed[1:] else ""
            reason = "since a plainer heading names the same thing"
            notes.append(f"Ignored the column {self.shadowed[0]!r:.60}{more}, {reason}.")
        for row in self.table.rows:
            if not self.names_trial(row) and (label := self._summary_label(row)):
                notes.append(f"Skipped {row.place}, which is a summary ({label!r:.30}), not a run.")
            elif self.names_trial(row) or not self._is_units(row):
                yield row

    def names_trial(self, row: Row) -> bool:
        """Whether a row has a trial number, also in a cell such as "3;7" that was never split."""
        number = row[self.trial]
        return number[:1].isdigit() or _is_number(number)

    def check_spill(self, row: Row) -> None:
        """Refuse a row whose score was split at its decimal comma, or typed one cell too far."""
        beside, header = row[self.score + 1], self.table.header
        spilt = not header[self.score + 1] or max(row.cells) > max(header.cells)
        if spilt and cells.readings(beside):
            raise ValueError(
                f"The number {beside} stands to the right of the score. Move or remove it; "
                "if it is the score's decimals, write them after a point."
            )

    def foreign_set_points(self) -> list[str]:
        """The headings that have the form of a set-point's, but name none of this search's."""
        shadowed = set(self.shadowed)
        others = (x for k, x in self.table.header.cells.items() if k not in self.settings)
        return [x for x in others if x not in shadowed and any(map(SET_POINT.fullmatch, _stems(x)))]

    def _summary_label(self, row: Row) -> str | None:
        """Return a label such as "mean", if one is first in the row or in place of a number."""
        first = min(row.cells)
        for index, cell in row.cells.items():
            column = self.settings.get(index)
            if (index in (first, self.trial) or column) and _SUMMARY.fullmatch(cell[:80]):
                variable = column.variable if column else None
                options = variable.options if isinstance(variable, Listed) else ()
                if index != self.score and cells.key(cell) not in map(cells.key, map(str, options)):
                    return cell
        return None

    def _is_units(self, row: Row) -> bool:
        """Whether this is a row of units under the header: it has neither a number nor a score."""
        return (
            row is self.table.rows[0]
            and not any(map(_is_number, row.cells.values()))
            and cells.key(row[self.score]) not in (cells.RUINED, cells.CANCELLED)
            and not any(
                isinstance(c.variable, Listed) and columns.option(c.variable, row[k]) is not None
                for k, c in self.settings.items()
            )
        )


def _decimal_mark(table: Table, settings: dict[int, Column], score: int) -> str | None:
    numeric = {i: c.variable for i, c in settings.items() if not isinstance(c.variable, Listed)}
    # A setting that stays below 1000 has no thousands, so its 1,250 shows a decimal comma.
    small = {index for index, x in numeric.items() if max(abs(x.low), abs(x.high)) < 1000}
    marks = set()
    for row in table.rows:
        for index in (score, *numeric):
            cell = row[index]
            if not isinstance(cell, cells.Numeral) and (found := cells.readings(cell)):
                if len(found) == 1:
                    marks |= {*found}
                elif index in small:
                    marks |= {mark for mark in ".," if mark in cell}
    if not marks and table.separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def _is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that will be refused, such as 90%."""
    return isinstance(cell, cells.Unreadable) or bool(cells.readings(cell.rstrip("%")))


def _stems(heading: str) -> Iterator[str]:
    """Yield the `cells.key` of a heading, and then of what is left as each last note is dropped."""
    heading = heading[: cells.MAX_NAME]
    yield cells.key(heading)
    spaced = heading.replace("_", " ")
    starts = [note.start() for note in islice(_NOTE.finditer(spaced, 1), _MOST_NOTES)]
    for start in reversed(starts):
        yield cells.key(heading[:start].rstrip("_"))
    if spaced != heading:
        yield cells.key(spaced)
