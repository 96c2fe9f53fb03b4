"""The outcome of a search: its choice, the baseline to compare it with, and the `Result`."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bfo_tune._trials import (
    Candidate,
    Fidelity,
    History,
    Prediction,
    Reason,
    Result,
    Sweep,
    SweepRung,
    Trial,
)
from bfo_tune._trials.record import ADDED, CONFIRM_BASELINE, CONFIRM_CHOICE, CONFIRMING
from bfo_tune.engine import budget, caveats, confirmation, intervals, proposal, recommendation
from bfo_tune.engine.choice import baseline_runs, choose, first_run
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.axes import has_usual_curves
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Schedule


class Outcome:
    """What a history says. Each part is worked out on first use, from one fit of the model."""

    def __init__(self, history: History, config: Config) -> None:
        history.require_one_objective("A recommendation")
        self._whole, self._fidelity_space = history, history.fidelity_space
        self.context = proposal.context(
            history, len(history.trials), self._fidelity_space.target, config
        )
        # This lacks any added results that the search's own contradict.
        self._history = self.context.history

    @cached_property
    def choice(self) -> Candidate:
        """What the search found. Once confirming runs have started, it is what they run."""
        if frozen := confirmation.runs(self._history, CONFIRM_CHOICE):
            return first_run(self.context, Prediction(frozen[0].params))
        return choose(self.context)

    @cached_property
    def baseline(self) -> Candidate | None:
        """The user's baseline, or else the best trial whose curves all have their usual profile."""
        history = self._history
        if frozen := confirmation.runs(history, CONFIRM_BASELINE):
            return first_run(self.context, Prediction(frozen[0].params))
        if history.baseline is not None:
            return first_run(
                self.context, Prediction(self._fidelity_space.at_target(history.baseline))
            )
        if frozen := confirmation.runs(history, CONFIRM_CHOICE):
            # Both sides are settled at once, so no confirming result has a say in either.
            earlier = history.only([t for t in history.trials if t.id < frozen[0].id])
            return Outcome(earlier, self.context.config).baseline
        usual = history.only(
            [t for t in history.trials if has_usual_curves(history.space, t.params)]
        )
        if not usual.ranked():
            return None
        if has_usual_curves(history.space, self.choice.params):
            return self.choice
        found = recommendation.ranked(usual, self.context.estimate)[0]
        if self._fidelity_space.is_target(found.params):
            return found
        # It was a cheap run, so it gets the same change of rate as the search's own curve would.
        x = self.context.estimate.aligned.carried(self.context.layout.encode([found]))[0]
        return Prediction(self.context.layout.decode(x))

    @cached_property
    def challenger(self) -> Candidate:
        """The choice; or, if that is the baseline itself, the best other full run."""
        history = self._history
        if confirmation.runs(history, CONFIRM_CHOICE):
            return self.choice
        if not history.ranked():  # Nothing has a result, so the latest trial is as good as any.
            return Prediction(self._fidelity_space.at_target(history.recent()[-1].params))
        if not self._is_baseline(self.choice):
            return self.choice
        others = (
            trial
            for trial in recommendation.ranked(history, self.context.estimate)
            if self._fidelity_space.is_target(trial.params) and history.in_space(trial)
        )
        return next((trial for trial in others if not self._is_baseline(trial)), self.choice)

    def result(self) -> Result:
        """Return the recommendation with its verdict. Raises ValueError without a usable trial."""
        self._history.best()
        return caveats.added_to(self._judged(), self.context)

    def _judged(self) -> Result:
        history = self._whole
        sides = (confirmation.runs(history, stage) for stage in CONFIRMING)
        layout, found_intervals = (
            self.context.layout,
            intervals.of(self.context, self.choice.params),
        )
        found = Result(
            history,
            self.choice,
            self.baseline,
            confirming=tuple(tuple(t for t in side if t.state != "cancelled") for side in sides),
            costs=history.split_cost(),
            intervals=found_intervals,
            peak_interval=found_intervals.get(str(layout.main)) if layout.has_peak else None,
        )
        compared = confirmation.compare(found)
        if compared is None:
            return self._estimated(found)
        if not self._is_baseline(self.choice):
            return compared
        values = [t.value for side in found.confirming for t in side if t.state == "complete"]
        value = float(np.mean(np.array(values))) if values else math.nan
        return replace(found, value=value, gain=0.0, reasons=(Reason.SAME_SIDES,))

    def sweep(self, name: str | None) -> Sweep | None:
        """Return a role's best value at each fidelity.

        Returns None without a length or size, the role or a result.
        """
        history, fidelity_space, layout = self._history, self._fidelity_space, self.context.layout
        name = name or (layout.main if layout.has_peak else next(iter(layout.roles), None))
        if (
            not fidelity_space.variables
            or name is None
            or name not in layout.roles
            or not history.ranked()
        ):
            return None
        finished = history.only(self.context.observed.finished)
        fidelities = {
            fidelity_space.key(t.params): fidelity_space.fidelity_of(t.params)
            for t in finished.trials
        }
        rungs = []
        for _, fidelity in sorted(fidelities.items()):
            low, best, high = self._best_values(name, fidelity)
            trials = tuple(finished.at_fidelity(fidelity))
            has_valley = any(map(self.context.is_informative, trials))
            rungs.append(
                SweepRung(
                    fidelity, fidelity_space.cost(fidelity), trials, best, (low, high), has_valley
                )
            )
        first = next((rung for rung in rungs if rung.has_valley), rungs[0])
        path = [
            x
            for x in [*budget.cheap_fidelities(history), fidelity_space.target]
            if fidelity_space.cost(x) > first.cost
        ]
        path.insert(0, first.fidelity)
        lows, peaks, highs = np.array([self._best_values(name, fidelity) for fidelity in path]).T
        costs = np.array([fidelity_space.cost(fidelity) for fidelity in path])
        return Sweep(name, tuple(rungs), costs, peaks, lows, highs)

    def _best_values(self, name: str, fidelity: Fidelity) -> tuple[float, float, float]:
        return intervals.best_values(self.context, self.choice.params, name, fidelity)

    def _estimated(self, result: Result) -> Result:
        """Add the model's estimates, which stand in until confirming runs give a verdict."""
        history, model, baseline = self._history, self.context.estimate, self.baseline
        loss, gain = recommendation.expected_loss(history, model, self.choice), None
        if loss is not None and baseline is not None:
            theirs = recommendation.expected_loss(history, model, baseline)
            gain = None if theirs is None or math.isinf(loss) else theirs - loss
        reasons = []
        if self._is_baseline(self.choice):
            shapes = (SHAPES[v.shape] for v in history.space.values() if isinstance(v, Schedule))
            untried = isinstance(self.choice, Prediction) or all(shape.fixed for shape in shapes)
            if history.baseline is not None or not untried:
                reasons.append(Reason.NOTHING_BETTER)
        elif gain is not None:
            reasons.append(Reason.ESTIMATED_GAIN)
        elif history.baseline is not None and isinstance(baseline, Prediction):
            reasons.append(Reason.UNKNOWN_GAIN)
            result = replace(result, comparison=self._cheap_comparison())
            reasons += [Reason.CHEAP_COMPARISON] if result.comparison else []
        reasons.append(
            Reason.STILL_CONFIRMING if history.settings.confirm else Reason.NOT_CONFIRMED
        )
        value = None if loss is None else history.sign * loss
        return replace(result, value=value, gain=gain, reasons=tuple(reasons))

    def _cheap_comparison(self) -> tuple[Trial, Trial] | None:
        """The baseline's run and the best other one, at the dearest fidelity that has both."""
        history = self._history
        own = baseline_runs(self.context)
        ids = {trial.id for trial in own}
        for run in reversed(own):
            others = [
                t for t in history.at_fidelity(run.params) if t.id not in ids and t.stage != ADDED
            ]
            if ranked := history.only(others).ranked():
                return run, ranked[0]
        return None

    def _is_baseline(self, candidate: Candidate) -> bool:
        if self.baseline is None:
            return False
        x = self.context.layout.encode([candidate, self.baseline])
        return bool(self.context.layout.same(x[:1], x[1:]).item())
