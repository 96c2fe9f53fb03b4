"""A `Result` in sentences, for Python, the command and the report alike."""

from collections.abc import Callable

from bfo_tune._text import TRAINING, Words, count
from bfo_tune._trials.history import History
from bfo_tune._trials.record import Trial
from bfo_tune._trials.result import Prediction, Reason, Result
from bfo_tune.space import Schedule
from bfo_tune.summary import Summary

_WARNINGS = (Reason.SHORTER_RUN_WON, Reason.PEAK_AT_TOP)


def summarize(result: Result, words: Words = TRAINING) -> Summary:
    """Return the summary of a result. Its `_lines(words)` are the text, by heading."""
    remarks = {reason: _remark(reason, result, words) for reason in result.reasons}
    return Summary(
        dict(result.recommended.params),
        result.value,
        round(result.search_cost + result.confirming_cost, 12),
        result.gain,
        result.interval,
        result.verdict,
        None if result.baseline is None else dict(result.baseline.params),
        _against=against(result),
        _remarks=tuple(text for reason, text in remarks.items() if reason not in _WARNINGS),
        peak_interval=result.peak_interval,
        _warnings=tuple(text for reason, text in remarks.items() if reason in _WARNINGS),
        _confirming=result.confirming_cost,
    )


def is_training(history: History) -> bool:
    """Whether a search tunes a model: it has a `Size`, or a rate (a schedule with log=True)."""
    has_rate = any(isinstance(v, Schedule) and v.log for v in history.space.values())
    return has_rate or history.fidelity.size_name is not None


def against(result: Result) -> str:
    """Name what the choice is compared with."""
    return baseline_name(result.history)


def baseline_name(history: History) -> str:
    """Name the user's baseline, or the trial that stands in for one."""
    if history.baseline is not None:
        return "your baseline"
    shapes = {v.shape for v in history.space.values() if isinstance(v, Schedule)}
    linear = shapes <= {"decreasing", "linear"}
    return f"the search's best {'linear decay' if linear else 'starting curve'}"


def source(result: Result, words: Words) -> str:
    """Say where the recommended settings come from, for a reader who sees them in a table."""
    if result.keeps_baseline:
        other = "the baseline" if result.history.baseline is not None else against(result)
        return f"{other}, which did better in the confirming runs"
    if isinstance(result.choice, Prediction):
        return "the settings predicted for a full run"
    return f"the settings of {words.trial} {result.choice.id}"


def confirming_results(result: Result, shown: Callable[[Trial], str]) -> str:
    """List each side's confirming runs as `shown` words them. Empty if there are none."""
    sides = zip(("the search's choice", against(result)), result.confirming, strict=True)
    return "; ".join(f"{name}: {', '.join(map(shown, runs))}" for name, runs in sides if runs)


def _remark(reason: Reason, result: Result, words: Words) -> str:
    def each_side(counts: Callable[[Trial], bool]) -> list[int]:
        return [sum(map(counts, side)) for side in result.confirming]

    other = "the baseline" if result.history.baseline is not None else against(result)
    match reason:
        case Reason.CONFIRMED:
            ours, theirs = each_side(lambda run: run.value is not None)
            return f"It rests on {count(ours, 'fresh run')} of the choice and {theirs} of {other}."
        case Reason.SOME_UNUSABLE:
            ours, theirs = each_side(lambda run: run.state == "diverged" or not run.feasible)
            fault = f"were {words.diverged}" if words.diverged != "diverged" else "diverged"
            if any(each_side(lambda run: not run.feasible)):
                fault += " or broke a constraint"
            return f"Of those, {ours} and {theirs} {fault}; means leave them out."
        case Reason.SOME_CRASHED:
            ours, theirs = each_side(lambda run: run.state == "failed")
            return f"A further {ours} and {theirs} crashed."
        case Reason.ONE_RUN_EACH:
            return f"One result of each cannot show the noise: use {words.confirm} or more."
        case Reason.TIED_REPEATS:
            return f"The repeats are identical, so there is no interval. {words.ties}"
        case Reason.SAME_SIDES:
            advice = (
                "Raise the budget" if result.history.baseline else "Give your own as the baseline"
            )
            return f"The search's choice is {other} itself. {advice}."
        case Reason.BASELINE_AHEAD:
            return f"{other.capitalize()} did better, so it is what is recommended."
        case Reason.CHOICE_UNRELIABLE:
            return f"The choice failed more often, so {other} is what is recommended."
        case Reason.NOTHING_BETTER:
            return f"The search found nothing better than {against(result)}."
        case Reason.ESTIMATED_GAIN:
            return "The gain is only the model's estimate."
        case Reason.UNKNOWN_GAIN:
            return f"No full run of {other} has a {words.value}, so the gain is unknown."
        case Reason.NOT_CONFIRMED:
            return _way_to_a_verdict(result, words)
        case Reason.STILL_CONFIRMING:
            return f"The confirming runs do not all have a {words.value} yet."
        case Reason.SHORTER_RUN_WON:
            return _shorter_run_won(result, words)
        case Reason.PEAK_AT_TOP:
            return "The peak is at the top of its range, so a higher one may be better. Widen it."


def _way_to_a_verdict(result: Result, words: Words) -> str:
    history, options = result.history, []
    if history.settings.budget is None:
        options.append("--budget" if words.command else "a budget")
    if history.baseline is None and (words.command or result.baseline in (None, result.choice)):
        options.append("--baseline" if words.command else "your own settings as baseline=")
    needed = f"{', '.join(options)} and {words.confirm}" if options else words.confirm
    if words.command:
        return f"For a verdict, use bfo-tune edit with {needed}."
    return f"For a verdict, pass {needed}, which adds three fresh full runs of each side."


def _shorter_run_won(result: Result, words: Words) -> str:
    assert result.shorter is not None
    history, shorter = result.history, result.shorter
    return (
        f"A shorter run did better than any full one: {shorter.value:.4g} in {words.trial} "
        f"{shorter.id} ({history.fidelity.label(shorter.params)}), against "
        f"{history.best().value:.4g}. {words.overfitting}"
    )
