"""The sentences that a summary gets on trials without a score, and on a run that may be stopped."""

from collections.abc import Mapping

from bfo_tune._find.host import Setup
from bfo_tune._find.trials import Outcome
from bfo_tune._text import count
from bfo_tune.search import Search


def on_trials(search: Search, outcomes: Mapping[int, Outcome], setup: Setup) -> list[str]:
    """Return all such sentences. `outcomes` has the trials that were run in this call."""
    return [
        *on_unscored(search, outcomes),
        *_on_stoppers(search, setup),
        *_on_time_limit(search, outcomes, setup),
    ]


def on_unscored(search: Search, outcomes: Mapping[int, Outcome]) -> list[str]:
    """Say how many trials failed or were stopped, and what happened to the last of each."""
    sentences = []
    if failed := [trial.id for trial in search.trials if trial.state == "failed"]:
        cause = f" (the last: {outcomes[failed[-1]].cause})" if failed[-1] in outcomes else ""
        sentences.append(f"{count(len(failed), 'trial')} failed{cause}.")
    if stopped := [trial.id for trial in search.trials if trial.state == "stopped"]:
        cause = f", the last {outcomes[stopped[-1]].cause}" if stopped[-1] in outcomes else ""
        sentences.append(
            f"A callback or the end of the data stopped {count(len(stopped), 'trial')}{cause}. "
            "Those have no score. If your own run is stopped too, its rate will not have decayed, "
            "so set max_steps to the length that it really has."
        )
    return sentences


def _on_stoppers(search: Search, setup: Setup) -> list[str]:
    """Name the user's code that could stop a full run, if no trial has shown whether it does."""
    was_stopped = any(trial.state == "stopped" for trial in search.trials)
    has_full_run = any(trial.params["steps"] == setup.steps for trial in search.trials)
    if was_stopped or has_full_run or not setup.stoppers:
        return []
    return [
        f"{' and '.join(setup.stoppers)} can end a run early, and no trial was long enough to show "
        "whether that happens. The rate of a run that is stopped will not have decayed."
    ]


def _on_time_limit(search: Search, outcomes: Mapping[int, Outcome], setup: Setup) -> list[str]:
    """Say if a time limit would stop a full run, to judge by the speed of the longest trial."""
    trials = search.trials
    timed = [
        (trials[number].params["steps"], outcome.seconds)
        for number, outcome in outcomes.items()
        if outcome.seconds
    ]
    if setup.time_limit is None or not timed:
        return []
    steps, seconds = max(timed)
    fitting = int(steps * setup.time_limit / seconds)
    if fitting >= setup.steps:
        return []
    return [
        f"max_time will end the run after about {fitting} of its {setup.steps} updates, before the "
        "rate has decayed. Raise max_time, or lower max_steps and search again."
    ]
