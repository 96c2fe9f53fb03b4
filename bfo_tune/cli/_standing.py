"""What several commands say about a search: what it varies, its best score and its budget."""

from collections.abc import Sequence

from bfo_tune._text import count
from bfo_tune._trials import History, Trial, cost
from bfo_tune._trials.record import CONFIRMING
from bfo_tune.cli import _console, _variables
from bfo_tune.cli._scores import outcome
from bfo_tune.cli._sheets.columns import shortest

# A score draws a warning if it lies this many times the others' spread beyond them.
FAR = 8


def direction(history: History) -> str:
    """Said by every command that shows scores, so that a wrong --mode is noticed."""
    words = ["higher" if mode == "max" else "lower" for mode in history.modes]
    if len(words) > 1:
        return f"A run has {len(words)} scores, which are better {' / '.join(words)}."
    return f"{words[0].capitalize()} scores are better."


def pending(history: History) -> list[Trial]:
    """The trials that wait for a score."""
    return [trial for trial in history.trials if trial.state == "pending"]


def leader(history: History) -> Trial | None:
    """The trial with the best score, if any has one and there is a single objective."""
    return next(iter(history.ranked()), None) if len(history.modes) == 1 else None


def definition(history: History) -> list[str]:
    """What the search varies."""
    return _console.table([[name, _variables.describe(v)] for name, v in history.space.items()])


def runs(history: History, amount: float) -> str:
    """A cost, such as "3 runs" or "2.25 full runs"."""
    number = f"{round(amount, 2):g}"
    return f"{number} {'full ' * (history.length is not None)}run{'s' * (number != '1')}"


def spending(history: History) -> str:
    """What is spent, counting the runs that wait for a score, and what the budget allows."""
    budget, confirm = history.settings.budget, history.settings.confirm
    confirming = sum(t.stage in CONFIRMING and t.state != "cancelled" for t in history.trials)
    text = runs(history, cost.spent(history) - confirming)
    if budget is not None:
        text += f" of a budget of {budget:g}"
    if confirming:
        text += f", and {count(confirming, 'confirming run')}"
    elif confirm:
        text += f", which {2 * confirm} confirming runs will follow"
    return f"Spent: {text}."


def standing(history: History) -> list[str]:
    """The best score so far, and the runs that still lack one."""
    best, waiting, so_far = leader(history), pending(history), "No score yet."
    if best:
        length = f" at {history.length_name} {best.params.get(history.length_name or '')}"
        so_far = f"Best so far{length * bool(history.length)}: {outcome(best)}, in trial {best.id}."
    elif front := history.front():
        so_far = f"Not beaten in all of them: {_console.trials(t.id for t in front)}."
    lines = [f"{direction(history)} {so_far}"]
    if waiting:
        lines.append(f"Waiting for a score: {_console.trials(t.id for t in waiting)}.")
    return lines


def surprises(history: History, told: Sequence[Trial]) -> list[str]:
    """Warnings about new scores that look like slips of the finger, such as 77 for 7."""
    by_length: dict[float, list[tuple[float, int]]] = {}
    for trial in history.trials:
        if trial.state == "complete" and trial.value is not None:
            by_length.setdefault(history.share(trial), []).append((trial.value, trial.id))
    new, lines = {trial.id for trial in told}, []
    for scores in (sorted(scores) for scores in by_length.values() if len(scores) >= 5):
        for (value, number), others in ((scores[0], scores[1:]), (scores[-1], scores[:-1])):
            low, high = others[0][0], others[-1][0]
            if max(low - value, value - high) > FAR * (high - low) > 0 and number in new:
                lines.append(
                    f"Trial {number}'s score, {shortest(value)}, is far from the others "
                    f"({shortest(low)} to {shortest(high)}). If it is mistyped, correct it with "
                    "bfo-tune tell and --overwrite."
                )
    return lines
