"""A search that was read from somewhere, as the pictures and the report get it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from bfo_tune import engine
from bfo_tune._text import digits
from bfo_tune._trials import Candidate, History, Result, Sweep, Trial
from bfo_tune._words import PROCESS, SCRIPT, TRAINING, Words
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule

SAVED = "Saved search"
KINDS = ("complete", "infeasible", "diverged", "stopped", "failed", "pending", "cancelled")
# With fewer results, a band or advice would show the model's prior and look like a finding.
LEAST_RESULTS = 3
# Values are shown with enough digits to tell this many of the best apart.
_TOLD_APART = 3


@dataclass(frozen=True)
class Source(History):
    """A search to show: its history, where that came from, and the ways to group and name it.

    Attributes:
        title: A name for it that is safe to show.
        origin: The kind of place that it came from.
        declared: Whether the space is the user's. Tune keeps no other searcher's ranges, and the
            space then merely spans what was tried.
        snapshot: An Optuna study's trials. With conditional parameters, `trials` holds only some
            of them, and the result rests on all.
    """

    title: str = ""
    origin: str = ""
    declared: bool = True
    snapshot: Any = None

    @classmethod
    def of(cls, history: History, **about: Any) -> Source:
        """Return a history as a source, with any of the attributes above."""
        return cls(*(getattr(history, field.name) for field in fields(History)), **about)

    @classmethod
    def of_study(cls, study: Any) -> Source:
        """Read an Optuna study. Its storage may be closed afterwards."""
        from bfo_tune.optuna import _results, _study_reader

        snapshot = _study_reader.StudySnapshot.of(study)
        history = _results.read_study(snapshot)
        return cls.of(history, title=study.study_name, origin="Optuna study", snapshot=snapshot)

    @cached_property
    def result(self) -> Result | None:
        """What the search found. None with several objectives, or while no trial has a value."""
        if len(self.modes) > 1 or not self.ranked():
            return None
        if self.snapshot is None:
            return engine.result(self)
        from bfo_tune.optuna._results import result

        return result(self.snapshot)

    @property
    def swept(self) -> list[str]:
        """The names that have a sweep, the main rate's first. They need a length or size."""
        roles = self.result.roles if self.result else self.active_roles
        return list(roles) if self.fidelity_space.variables else []

    def sweep(self, name: str) -> Sweep | None:
        """The best value of one of the `swept` names at each rung. None without a result."""
        found = self.result and engine.sweep(self.result.history, name)
        if not found:
            return None
        # The engine gives a placeholder to a study's trial that never asked for the parameter.
        rungs = []
        for rung in found.rungs:
            asked = tuple(trial for trial in rung.trials if name not in trial._unused)
            if asked:
                rungs.append(replace(rung, trials=asked))
        return replace(found, rungs=tuple(rungs)) if rungs else None

    @property
    def is_process(self) -> bool:
        """Whether this is a laboratory's search: a saved one that does not tune a model."""
        return self.origin == SAVED and not self.is_training and self.script is None

    @property
    def words(self) -> Words:
        """What its reader calls things."""
        if self.script is not None:
            return SCRIPT
        return PROCESS if self.is_process else TRAINING

    def schedules(self) -> dict[str, Schedule]:
        """The schedules of the space, by name."""
        return {
            name: variable
            for name, variable in self.space.items()
            if isinstance(variable, Schedule)
        }

    def results(self) -> list[Trial]:
        """The feasible, complete trials of every fidelity."""
        return [trial for trial in self.trials if kind(trial) == "complete"]

    def by_kind(self) -> dict[str, list[Trial]]:
        """The trials of each kind that occurs, in the order of `KINDS`."""
        groups = {name: [trial for trial in self.trials if kind(trial) == name] for name in KINDS}
        return {name: trials for name, trials in groups.items() if trials}

    def by_fidelity(self) -> list[Source]:
        """The trials of each length and size as a search of their own, the costliest first."""
        groups: dict[tuple[float, ...], list[Trial]] = {}
        for trial in self.trials:
            groups.setdefault(self.fidelity_space.key(trial.params), []).append(trial)
        return [replace(self, trials=tuple(groups[key])) for key in sorted(groups, reverse=True)]

    def fidelity_text(self) -> str:
        """The fidelity of such a group, such as "steps = 200". Empty without a length or size."""
        return self.fidelity_space.label(self.trials[0].params)

    def fidelity_noun(self) -> str:
        """What to call a fidelity: a "length", a "size", or a "rung" if the search has both."""
        nouns = [
            type(variable).__name__.lower() for variable in self.fidelity_space.variables.values()
        ]
        return nouns[0] if len(nouns) == 1 else "rung"

    def value_format(self) -> str:
        """A format for values that tells the best trial from the runners-up."""
        return f".{digits(map(self.loss, self.ranked()[:_TOLD_APART]))}g"

    def best_text(self) -> str:
        """Such as "best: 0.3 (trial 2)", with the fidelity that it is the best of."""
        best = self.best()
        what = "best full run" if self.fidelity_space.variables else "best"
        if not self.fidelity_space.is_target(best.params):
            what = f"best at {self.fidelity_space.label(best.params)}"
        return f"{what}: {best.value:{self.value_format()}} ({self.words.trial} {best.id})"

    def compared(self) -> Candidate | None:
        """Return the baseline to show beside the recommendation, if there is one.

        A baseline that the user did not give says nothing beside an untested prediction.
        """
        result = self.result
        if result is None or (result.history.baseline is None and result.value is None):
            return None
        return result.baseline

    def recommended(self, name: str) -> Curve | None:
        """The recommended curve of this name, if there is one."""
        return curve_of(self.result.recommended, name) if self.result else None


def recommends_baseline(result: Result) -> bool:
    """Whether the recommended params are those of the baseline."""
    return result.baseline is not None and same(result.recommended.params, result.baseline.params)


def kind(trial: Trial) -> str:
    """The trial's state, or "infeasible" for a complete one that breaks a constraint."""
    broken = trial.state == "complete" and not trial.feasible
    return "infeasible" if broken else trial.state


def same(params: Mapping[str, Any], others: Mapping[str, Any]) -> bool:
    """Whether these params are equal."""
    try:
        return params == others
    except (ValueError, RuntimeError):  # Two different options are arrays or tensors.
        return False


def curve_of(run: Candidate | None, name: str) -> Curve | None:
    """A run's curve of this name. In a study with conditional parameters, it may have none."""
    found = None if run is None else run.params.get(name)
    return found if isinstance(found, Curve) else None
