"""A search in words: what it varies, its scores, and what it has spent."""

from dataclasses import replace

from bfo_tune._text import better, count
from bfo_tune._trials import CONFIRMING, History, Result, Trial
from bfo_tune._trials.set_points import shortest
from bfo_tune._words import PROCESS, SCRIPT, TRAINING, Words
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
    metric = (history.script.metric, history.modes[0])
    summary = replace(result.summary(SCRIPT), _metric=metric)
    return str(summary).split("\n")


def variable(variable: Variable) -> str:
    """A variable in a phrase."""
    if isinstance(variable, Choice):
        return f"one of {', '.join(map(str, variable.options))}"
    if isinstance(variable, Size):
        *smaller, full = variable.options
        return f"the size of the model: {', '.join(map(str, smaller))}, or {full} in a full run"
    if isinstance(variable, Length):
        return f"the length of a run, from {variable.low} to a full run of {variable.high}"
    span = f"between {shortest(variable.low)} and {shortest(variable.high)}"
    if isinstance(variable, Schedule):
        parts = [f"{variable.shape} schedule {span}", *_schedule_details(variable)]
    else:
        parts = [span]
    if variable.step is not None:
        parts.append(f"in steps of {shortest(variable.step)}")
    if variable.log:
        parts.append("on a log scale")
    return ", ".join(parts)


def _schedule_details(schedule: Schedule) -> list[str]:
    """A phrase for each pinned end of a schedule, for its warm-up and for its hold."""
    parts = []
    if schedule.start is not None:
        parts.append(f"starting at {shortest(schedule.start)}")
    if schedule.end is not None:
        parts.append(f"ending at {shortest(schedule.end)}")
    for phase, share in (("warm-up", schedule.warmup), ("hold", schedule.hold)):
        ends = set(share) if isinstance(share, tuple) else {share}
        if any(ends):
            percentages = " to ".join(f"{100 * end:g}%" for end in sorted(ends))
            parts.append(f"{phase} of {percentages}")
    return parts


def space(history: History) -> list[str]:
    """A table of what the search varies, with the roles that have an effect."""
    phrases = {name: variable(each) for name, each in history.space.items()}
    for name, role in history.active_roles.items():
        is_main_schedule = name == history.main_rate and isinstance(history.space[name], Schedule)
        if not is_main_schedule:
            phrases[name] += f", as a {role.replace('_', ' ')}"
    return _console.table([[name, phrase] for name, phrase in phrases.items()])


def outcome(trial: Trial) -> str:
    """A trial's score, or its state if it has none."""
    if trial.state == "complete" and trial.value is not None:
        return " / ".join(map(shortest, trial.values or [trial.value]))
    return RUINED if trial.state == "diverged" else trial.state


def direction(history: History) -> str:
    """Which scores are better. It is said beside all scores, to expose a wrong --mode."""
    directions = " / ".join(map(better, history.modes))
    if len(history.modes) > 1:
        return f"A run has {len(history.modes)} scores, which are better {directions}."
    return f"{directions.capitalize()} scores are better."


def pending(history: History) -> list[Trial]:
    """The trials that wait for a score."""
    return [trial for trial in history.trials if trial.state == "pending"]


def leader(history: History) -> Trial | None:
    """The trial with the best score, if any has one and there is a single objective."""
    if len(history.modes) > 1:
        return None
    ranked = history.ranked()
    return ranked[0] if ranked else None


def runs(history: History, amount: float) -> str:
    """A cost, such as "3 runs" or "2.25 full runs"."""
    noun = "full run" if history.fidelity_space.variables else "run"
    return count(amount, noun)


def spending(history: History) -> str:
    """The cost of the search and of the confirming runs, unscored ones included, and the budget."""
    budget = history.settings.budget
    confirm = history.settings.confirm
    search_cost, confirming_cost = history.split_cost()
    confirming = sum(
        trial.stage in CONFIRMING and trial.state != "cancelled" for trial in history.trials
    )
    text = runs(history, search_cost)
    if budget is not None:
        text += f" of a budget of {budget:g}"
    if confirming:
        text += f", and {count(confirming, 'confirming run')}"
        if confirming_cost != confirming:  # Some were stopped, or had another full length.
            text += f" at a cost of {runs(history, confirming_cost)}"
    elif confirm:
        text += f", which {2 * confirm} confirming runs will follow"
    return f"Spent: {text}."


def progress(history: History) -> list[str]:
    """The best score so far, and the runs that still lack one."""
    lines = [f"{direction(history)} {_best_so_far(history)}"]
    waiting = [trial.id for trial in pending(history)]
    if waiting:
        lines.append(f"Waiting for a score: {_console.trials(waiting)}.")
    return lines


def _best_so_far(history: History) -> str:
    best = leader(history)
    if best is not None:
        heading = "Best so far"
        if history.fidelity_space.variables:
            heading += f" at {history.fidelity_space.label(best.params)}"
        return f"{heading}: {outcome(best)}, in trial {best.id}."
    front = [trial.id for trial in history.front()]
    if front:
        return f"Not beaten in all of them: {_console.trials(front)}."
    return "No score yet."
