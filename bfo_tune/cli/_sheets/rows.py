"""The rows of a sheet, whatever kind of file they came from, and the limits on their number."""

from dataclasses import dataclass

MAX_BYTES = 16 * 2**20
# A spreadsheet may save every row that it has, so up to this many empty ones are skipped.
MAX_LINES = 2**20
# Enough for a batch of 1024 runs with 100 set-points each. It is read in a few seconds.
MAX_CELLS = 150_000
MAX_HEADINGS = 5_000


@dataclass(frozen=True)
class Row:
    """The filled cells of a row by their column, and its place, such as "line 3"."""

    place: str
    cells: dict[int, str]

    def __getitem__(self, index: int) -> str:
        return self.cells.get(index, "")


def too_large(limit: str) -> ValueError:
    """The error for a sheet that is past a limit."""
    return ValueError(f"It is above the limit of {limit} for a sheet. Split it, or remove columns.")
