"""Trial numbers and scores, as people write and read them."""

import math

from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import classify
from bfo_tune.cli._sheets import cells
from bfo_tune.cli._sheets.cells import CANCELLED, RUINED
from bfo_tune.cli._sheets.columns import shortest


def outcome(trial: Trial) -> str:
    """A trial's score, or the word that stands in its place."""
    if trial.state == "complete" and trial.value is not None:
        return " / ".join(map(shortest, trial.values or [trial.value]))
    return RUINED if trial.state == "diverged" else trial.state


def require_one_score(history: History) -> None:
    """Refuse a search with several objectives: a sheet has one column of scores."""
    if len(history.modes) > 1:
        raise ValueError(
            f"This search has {len(history.modes)} objectives, and this command handles one score "
            "for each run. Use Python for it, or bfo-tune status to see the best trade-offs."
        )


def trial_named(history: History, text: str) -> Trial:
    """The trial with the number in `text`."""
    if not text:
        raise ValueError(
            "The score has no trial number. If the row is a summary, label it with a word such "
            "as mean. For a run that was not asked for, use bfo-tune add."
        )
    cells.check_saved(text)
    numbers = cells.readings(text).values()
    ids = {int(x) for x in numbers if x == int(x) and 0 <= x < len(history.trials)}
    if len(ids) > 1:
        raise ValueError(f"{text!r} could be trial {min(ids)} or {max(ids)}. Write digits alone.")
    if ids:
        return history.trials[ids.pop()]
    known = f"trials 0 to {len(history.trials) - 1}" if history.trials else "no trials yet"
    raise ValueError(f"There is no trial {text.strip()!r:.40}. This search has {known}.")


def scored(trial: Trial, text: str, mark: str | None = ".") -> Trial:
    """The trial with the score in a cell. `mark` is the decimal mark, if it is known."""
    if cells.readings(text):
        return classify(trial, "finished", float(cells.number(text, mark)))
    word = cells.key(text).removesuffix(".")
    if word in (RUINED, "diverged"):
        return classify(trial, "finished", math.nan)
    if word in (CANCELLED, "canceled"):
        return classify(trial, "withdrawn")
    cells.check_saved(text)
    raise ValueError(
        f"The score {text!r:.40} is not a number. Write a number alone, {RUINED} (the settings "
        f"spoilt the run), {CANCELLED} (it does not count), or nothing yet."
    )


def scored_by_script(trial: Trial, text: str) -> Trial:
    """The trial with the score of --score, where NaN and infinity mean that the run diverged.

    A sheet may not say so, because programs also write NaN for a cell that was left empty.
    """
    if text.strip().lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return classify(trial, "finished", float(text.strip()))
    return scored(trial, text)
