"""The limits on a sheet, which bound the time and the memory that reading one can take."""

MAX_MEBIBYTES = 16
MAX_BYTES = MAX_MEBIBYTES * 2**20
# A spreadsheet may save every row that it has, so up to this many empty ones are skipped.
MAX_LINES = 2**20
# This is enough for a batch of 1024 runs with 100 set-points each. It is read in a few seconds.
MAX_CELLS = 150_000
MAX_HEADINGS = 5_000
# Fitting one curve takes milliseconds.
MAX_CURVES = 500


class LimitError(ValueError):
    """A sheet is past a limit, so reading it further is pointless."""


def too_large(limit: str) -> LimitError:
    """Return the error for a sheet that is past a limit."""
    return LimitError(f"It is above the limit of {limit} for a sheet. Split it, or remove columns.")
