"""Reading a trial's number and its score, from a cell or from the command line."""

import math

from bfo_tune._trials import History, Trial, classify
from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.cells import CANCELLED, RUINED


def trial_named(history: History, text: str) -> Trial:
    """Return the trial with the number in `text`."""
    if not text:
        raise ValueError(
            "The score has no trial number. If the row is a summary, label it with a word such "
            "as mean. For a run that was not asked for, use bfo-tune add."
        )
    cells.check_readable(text)
    whole = {int(number) for number in cells.readings(text).values() if number == int(number)}
    ids = {number for number in whole if 0 <= number < len(history.trials)}
    if len(ids) > 1:
        raise ValueError(f"{text!r} could be trial {min(ids)} or {max(ids)}. Write digits alone.")
    if ids:
        return history.trials[ids.pop()]
    known = f"trials 0 to {len(history.trials) - 1}" if history.trials else "no trials yet"
    raise ValueError(f"There is no trial {text.strip()!r:.40}. This search has {known}.")


def scored(trial: Trial, text: str, mark: str | None = ".") -> Trial:
    """Return the trial with the score in a cell. `mark` is the decimal mark, if it is known."""
    if cells.readings(text):
        return classify(trial, "finished", float(cells.number(text, mark)))
    word = cells.key(text).removesuffix(".")
    if word in (RUINED, "diverged"):
        return classify(trial, "finished", math.nan)
    if word in (CANCELLED, "canceled"):
        return classify(trial, "withdrawn")
    cells.check_readable(text)
    raise ValueError(
        f"The score {text!r:.40} is not a number. Write a number alone, {RUINED} (the settings "
        f"spoilt the run), {CANCELLED} (it does not count), or nothing yet."
    )
