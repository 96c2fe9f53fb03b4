"""A search in words: what it varies, its scores, and what it has spent."""

from dataclasses import replace

from bfo_tune._text import PROCESS, SCRIPT, TRAINING, Words, better, count
from bfo_tune._trials import CONFIRMING, History, Result, Trial
from bfo_tune._trials.set_points import shortest
from bfo_tune.cli import _console
from bfo_tune.cli._sheets.cells import RUINED
from bfo_tune.cli._sheets.columns import TRIAL
from bfo_tune.space import Choice, Length, Schedule, Size, Variable


def words(history: History) -> Words:
    """What the command calls things in this search."""
    if history.script is not None:
        return SCRIPT
    found = replace(PROCESS, trial=TRIAL)
    if history.is_training:  # The command keeps its words, but the advice suits a model.
        found = replace(found, ties=TRAINING.ties, overfitting=TRAINING.overfitting)
    return found


def script_summary(result: Result) -> list[str]:
    """The lines of the summary of a search that `run` has made."""
    history = result.history
    assert history.script is not None
    summary = replace(result.summary(SCRIPT), _metric=(history.script.metric, history.modes[0]))
    return [f"{heading}: {text}" for heading, text in summary._lines(SCRIPT).items()]


def variable(variable: Variable) -> str:
    """A variable in a phrase."""
    if isinstance(variable, Choice):
        return f"one of {', '.join(map(str, variable.options))}"
    if isinstance(variable, Size):
        *smaller, full = variable.options
        return f"the size of the model: {', '.join(map(str, smaller))}, or {full} in a full run"
    if isinstance(variable, Length):
        return f"the length of a run, from {variable.low} to a full run of {variable.high}"
    parts = [f"between {shortest(variable.low)} and {shortest(variable.high)}"]
    if isinstance(variable, Schedule):
        parts[0] = f"{variable.shape} schedule {parts[0]}"
        pins = {"starting": variable.start, "ending": variable.end}
        parts += [f"{word} at {shortest(pin)}" for word, pin in pins.items() if pin is not None]
        for word, *ends in zip(("warm-up", "hold"), *variable._shares(), strict=True):
            if any(ends):
                parts.append(f"{word} of {' to '.join(f'{100 * x:g}%' for x in sorted({*ends}))}")
    if variable.step is not None:
        parts.append(f"in steps of {shortest(variable.step)}")
    return ", ".join([*parts, "on a log scale"] if variable.log else parts)


def space(history: History) -> list[str]:
    """A table of what the search varies, with the roles that have an effect."""
    phrases = {name: variable(v) for name, v in history.space.items()}
    for name, role in history.active_roles.items():
        if name != history.main_rate or not isinstance(history.space[name], Schedule):
            phrases[name] += f", as a {role.replace('_', ' ')}"
    return _console.table([[name, phrase] for name, phrase in phrases.items()])


def outcome(trial: Trial) -> str:
    """A trial's score, or its state if it has none."""
    if trial.state == "complete" and trial.value is not None:
        return " / ".join(map(shortest, trial.values or [trial.value]))
    return RUINED if trial.state == "diverged" else trial.state


def direction(history: History) -> str:
    """Which scores are better. It is said beside all scores, to expose a wrong --mode."""
    words = " / ".join(map(better, history.modes))
    if len(history.modes) > 1:
        return f"A run has {len(history.modes)} scores, which are better {words}."
    return f"{words.capitalize()} scores are better."


def pending(history: History) -> list[Trial]:
    """The trials that wait for a score."""
    return [trial for trial in history.trials if trial.state == "pending"]


def leader(history: History) -> Trial | None:
    """The trial with the best score, if any has one and there is a single objective."""
    return next(iter(history.ranked()), None) if len(history.modes) == 1 else None


def runs(history: History, amount: float) -> str:
    """A cost, such as "3 runs" or "2.25 full runs"."""
    return count(amount, "full run" if history.fidelity_space.variables else "run")


def spending(history: History) -> str:
    """The cost of the search and of the confirming runs, unscored ones included, and the budget."""
    budget, confirm = history.settings.budget, history.settings.confirm
    search_cost, confirming_cost = history.split_cost()
    confirming = sum(t.stage in CONFIRMING and t.state != "cancelled" for t in history.trials)
    text = runs(history, search_cost)
    if budget is not None:
        text += f" of a budget of {budget:g}"
    if confirming:
        text += f", and {count(confirming, 'confirming run')}"
        if confirming_cost != confirming:  # Some were cut short, or had another full length.
            text += f" at a cost of {runs(history, confirming_cost)}"
    elif confirm:
        text += f", which {2 * confirm} confirming runs will follow"
    return f"Spent: {text}."


def progress(history: History) -> list[str]:
    """The best score so far, and the runs that still lack one."""
    best, waiting, so_far = leader(history), [t.id for t in pending(history)], "No score yet."
    if best:
        fidelity = (
            f" at {history.fidelity_space.label(best.params)}"
            if history.fidelity_space.variables
            else ""
        )
        so_far = f"Best so far{fidelity}: {outcome(best)}, in trial {best.id}."
    elif front := history.front():
        so_far = f"Not beaten in all of them: {_console.trials(t.id for t in front)}."
    unscored = f"Waiting for a score: {_console.trials(waiting)}." if waiting else ""
    return [f"{direction(history)} {so_far}", unscored]
