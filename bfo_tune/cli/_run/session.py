"""One call of `bfo-tune run`: the search's file, the trials' folders, and what the user sees."""

import math
import signal
import sys
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from bfo_tune._formats import search as search_format
from bfo_tune._progress import COST_BAR
from bfo_tune._text import plain
from bfo_tune._trials import History, Trial, classify
from bfo_tune.cli._run.process import Launch, Outcome
from bfo_tune.cli._run.template import Template
from bfo_tune.curve import Curve

# Seeds stay below this, which every framework accepts.
_SEED_LIMIT = 2**31 - 2**16


class Session:
    """What running on this machine and running on a cluster have in common.

    Attributes:
        history: The search as it was last saved.
        stop_signal: The signal that has asked the runner to stop, if one has.
    """

    def __init__(self, path: Path, history: History, template: Template) -> None:
        assert history.script is not None
        self.history = history
        self.stop_signal: int | None = None
        self._path = path
        self._template = template
        self._metric = history.script.metric
        self._runs = path.absolute().with_name(f"{path.stem}-runs")
        self._launches: dict[int, Launch] = {}
        # Until the command has given a result, its failure says that it is broken.
        self._first_id = None if has_results(history) else len(history.trials)

    def __enter__(self) -> "Session":
        from tqdm import tqdm  # The other commands start sooner without it.

        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # It is ignored under nohup.
            numbers.append(signal.SIGHUP)
        self._earlier_handlers = {number: signal.getsignal(number) for number in numbers}
        self.catch_signals()
        self._bar = tqdm(total=self._total_cost(), initial=self.history.spent, bar_format=COST_BAR)
        return self

    def __exit__(self, *error: object) -> None:
        """Save the search without its unfinished runs, which then cost nothing."""
        try:
            self.save(without_unfinished(self.history).trials)
        finally:
            self._bar.close()
            for number, handler in self._earlier_handlers.items():
                signal.signal(number, handler)

    def launch(self, trial: Trial) -> Launch:
        """Return how to run a trial, in a folder that is new."""
        folder = self._unused_folder(f"trial-{trial.id}")
        command = self._template.fill(trial.params, self._seed(trial.id), folder)
        log = folder.with_name(f"{folder.name}.log")
        self._launches[trial.id] = Launch(command, Path.cwd(), folder, log, self._metric)
        return self._launches[trial.id]

    def final_command(self, params: dict[str, object]) -> list[str]:
        """Return the command for the run that follows the search."""
        folder = self._unused_folder("final")
        folder.mkdir(parents=True, exist_ok=True)
        return self._template.fill(params, self._seed(len(self.history.trials)), folder)

    def result(self, trial_id: int, outcome: Outcome) -> float | None:
        """Show how a run ended, and return its result, or None if it failed.

        Raises:
            ValueError: If it was the first run, and failed.
        """
        fault = _fault(outcome, self._metric)
        log = self._launches[trial_id].log
        is_first = trial_id == self._first_id
        has_worked = has_results(self.history)
        if fault and is_first and not has_worked:
            raise ValueError(_first_failure(fault, outcome, log))
        if has_worked and outcome.value is not None and not math.isfinite(outcome.value):
            fault = ""  # A script may well exit with an error after it has diverged.
        params = self.history.trials[trial_id].params
        settings = ", ".join(f"{name} {_shown(value)}" for name, value in params.items())
        ending = f"{fault}; see {log}" if fault else f"{self._metric} {outcome.value:.6g}"
        self._bar.write(plain(f"Trial {trial_id} ({settings}): {ending}"), file=sys.stderr)
        if is_first and not fault:
            self._bar.write(
                plain(f"That was read from: {outcome.context.strip()}"), file=sys.stderr
            )
        return None if fault else outcome.value

    def save(self, trials: Iterable[Trial]) -> None:
        """Write the search with these trials."""
        self.history = replace(self.history, trials=tuple(trials))
        search_format.save(self.history, self._path)
        costs = zip(self.history.trials, self.history.costs, strict=True)
        finished = sum(cost for trial, cost in costs if trial.state != "pending")
        self._bar.update(min(finished, self._total_cost()) - self._bar.n)

    def catch_signals(self) -> None:
        """Have signals set `stop_signal`. An exception could strike in the middle of a save."""
        for number in self._earlier_handlers:
            signal.signal(number, self._note_signal)

    def _note_signal(self, number: int, frame: object) -> None:
        self.stop_signal = number

    def _total_cost(self) -> float:
        settings = self.history.settings
        return max((settings.budget or 0) + 2 * settings.confirm, self.history.spent)

    def _seed(self, number: int) -> int:
        rng = np.random.default_rng([self.history.settings.seed, number])
        return int(rng.integers(_SEED_LIMIT))

    def _unused_folder(self, name: str) -> Path:
        """Return a folder in which a script finds no checkpoint of an earlier search."""
        for attempt in count(1):
            folder = self._runs / (name if attempt == 1 else f"{name}-{attempt}")
            is_empty = not folder.exists() or not any(folder.iterdir())
            if is_empty and not folder.with_name(f"{folder.name}.log").exists():
                break
        return folder


def has_results(history: History) -> bool:
    """Whether any run of the search has given a finite number."""
    return any(trial.state == "complete" for trial in history.trials)


def without_unfinished(history: History) -> History:
    """Cancel the running trials. Without any result, the failures are the command's fault too."""
    lost = ("pending",) if has_results(history) else ("pending", "failed")
    trials = [classify(t, "interrupted") if t.state in lost else t for t in history.trials]
    return history.only(trials)


def _fault(outcome: Outcome, metric: str) -> str:
    """Say what went wrong with a run, if anything did."""
    if outcome.status is None:
        return "was ended from outside, or its log could not be written"
    if outcome.status < 0:
        return f"was ended by signal {-outcome.status} ({signal.strsignal(-outcome.status)})"
    if outcome.status > 0:
        return f"failed with exit status {outcome.status}"
    return f"never printed {metric!r} with a number" if outcome.value is None else ""


def _first_failure(fault: str, outcome: Outcome, log: Path) -> str:
    output = f"Its output ends:\n\n{outcome.tail}" if outcome.tail else "It printed nothing."
    return (
        f"The first trial {fault}, so the search has stopped. {output}\n\n"
        f"The command and all its output are in {log}. Mend the cause, and run this again."
    )


def _shown(value: object) -> str:
    number = value.peak if isinstance(value, Curve) else value
    return f"{number:.3g}" if isinstance(number, float) else str(number)
