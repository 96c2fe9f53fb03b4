"""The outcome of a search: its choice, the baseline to compare it with, and the `Result`."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bfo_tune._trials import Candidate, History, Prediction, Reason, Result, Sweep, Trial
from bfo_tune._trials.record import ADDED, CONFIRM_BASELINE, CONFIRM_CHOICE, CONFIRMING
from bfo_tune.engine import (
    caveats,
    confirmation,
    intervals,
    proposal,
    recommendation,
    sweeps,
    verdict,
)
from bfo_tune.engine.choice import baseline_runs, choose, first_run
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.axes import has_usual_curves
from bfo_tune.shapes import SHAPES
from bfo_tune.space import Schedule


class Outcome:
    """What a history says. Each part is worked out on first use, from one fit of the model."""

    def __init__(self, history: History, config: Config) -> None:
        history.require_one_objective("A recommendation")
        self._whole = history
        self._fidelity_space = history.fidelity_space
        target = history.fidelity_space.target
        self.context = proposal.context(history, len(history.trials), target, config)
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
            params = self._fidelity_space.at_target(history.baseline)
            return first_run(self.context, Prediction(params))
        if frozen := confirmation.runs(history, CONFIRM_CHOICE):
            # Both sides are settled at once, so no confirming result has a say in either.
            earlier = history.only([t for t in history.trials if t.id < frozen[0].id])
            return Outcome(earlier, self.context.config).baseline
        return self._best_usual_curve()

    def _best_usual_curve(self) -> Candidate | None:
        """What stands in for a baseline if the user gave none."""
        history = self._history
        trials = [t for t in history.trials if has_usual_curves(history.space, t.params)]
        usual = history.only(trials)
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
        self._history.best()  # This raises the error if there is no such trial.
        return caveats.added_to(self._judged(), self.context)

    def sweep(self, name: str | None) -> Sweep | None:
        """Return a role's best value at each fidelity, or None if there is nothing to draw."""
        name = sweeps.role_to_draw(self.context, name)
        return None if name is None else sweeps.of(self.context, self.choice, name)

    def _judged(self) -> Result:
        """The result with the verdict of the confirming runs, or else with estimates."""
        history = self._whole
        layout = self.context.layout
        sides = (confirmation.runs(history, stage) for stage in CONFIRMING)
        by_role = intervals.of(self.context, self.choice.params)
        found = Result(
            history,
            self.choice,
            self.baseline,
            confirming=tuple(tuple(t for t in side if t.state != "cancelled") for side in sides),
            costs=history.split_cost(),
            intervals=by_role,
            peak_interval=by_role.get(str(layout.main)) if layout.has_peak else None,
        )
        compared = verdict.added_to(found)
        if compared is None:
            return self._estimated(found)
        if not self._is_baseline(self.choice):
            return compared
        # The choice is the baseline, so all confirming runs count towards one value.
        values = [t.value for side in found.confirming for t in side if t.state == "complete"]
        value = float(np.mean(np.array(values))) if values else math.nan
        return replace(found, value=value, gain=0.0, reasons=(Reason.SAME_SIDES,))

    def _estimated(self, result: Result) -> Result:
        """Add the model's estimates, which stand in until confirming runs give a verdict."""
        history = self._history
        model = self.context.estimate
        loss = recommendation.expected_loss(history, model, self.choice)
        gain = None
        if loss is not None and self.baseline is not None:
            theirs = recommendation.expected_loss(history, model, self.baseline)
            if theirs is not None and not math.isinf(loss):
                gain = theirs - loss
        reasons = []
        comparison = None
        if self._is_baseline(self.choice):
            if self._could_have_beaten_baseline():
                reasons.append(Reason.NOTHING_BETTER)
        elif gain is not None:
            reasons.append(Reason.ESTIMATED_GAIN)
        elif history.baseline is not None and isinstance(self.baseline, Prediction):
            reasons.append(Reason.UNKNOWN_GAIN)
            comparison = self._cheap_comparison()
            if comparison is not None:
                reasons.append(Reason.CHEAP_COMPARISON)
        if history.settings.confirm:
            reasons.append(Reason.STILL_CONFIRMING)
        else:
            reasons.append(Reason.NOT_CONFIRMED)
        value = None if loss is None else history.sign * loss
        return replace(
            result, value=value, gain=gain, comparison=comparison, reasons=tuple(reasons)
        )

    def _could_have_beaten_baseline(self) -> bool:
        """Whether it says anything that the choice is the baseline.

        If the usual curve stands in for one, that takes a searched shape and a choice that has run.
        """
        history = self._history
        if history.baseline is not None:
            return True
        shapes = (SHAPES[v.shape] for v in history.space.values() if isinstance(v, Schedule))
        return isinstance(self.choice, Trial) and not all(shape.fixed for shape in shapes)

    def _cheap_comparison(self) -> tuple[Trial, Trial] | None:
        """The baseline's run and the best other one, at the dearest fidelity that has both."""
        history = self._history
        own = baseline_runs(self.context)
        ids = {trial.id for trial in own}
        for run in reversed(own):
            rung = history.at_fidelity(run.params)
            others = [trial for trial in rung if trial.id not in ids and trial.stage != ADDED]
            ranked = history.only(others).ranked()
            if ranked:
                return run, ranked[0]
        return None

    def _is_baseline(self, candidate: Candidate) -> bool:
        if self.baseline is None:
            return False
        x = self.context.layout.encode([candidate, self.baseline])
        return bool(self.context.layout.same(x[:1], x[1:]).item())
