"""The outcome of a search: its choice, the baseline to compare it with, and the `Result`."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bfo_tune._trials import Candidate, History, Prediction, Reason, Result, cost
from bfo_tune._trials.record import CONFIRM_BASELINE, CONFIRM_CHOICE, CONFIRMING
from bfo_tune.engine import confirmation, proposal, recommendation
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.axes import has_usual_curves
from bfo_tune.engine.strategies import transfer


class Outcome:
    """What a history says. Each part is worked out on first use, from one fit of the model."""

    def __init__(self, history: History, config: Config) -> None:
        history.require_one_objective("A recommendation")
        self._history, self._fidelity = history, history.fidelity
        self.context = proposal.context(history, len(history.trials), self._fidelity.target, config)

    @cached_property
    def choice(self) -> Candidate:
        """What the search found. Once confirming runs have started, it is what they run."""
        history = self._history
        if frozen := confirmation.runs(history, CONFIRM_CHOICE):
            return self._first_run(Prediction(frozen[0].params))
        if self._fidelity.is_target(history.best().params):
            return recommendation.best(history, self.context.estimate)
        return Prediction(self.context.layout.decode(transfer.predict(self.context)))

    @cached_property
    def baseline(self) -> Candidate | None:
        """The user's baseline, or else the best trial whose curves all have their usual profile."""
        history = self._history
        if frozen := confirmation.runs(history, CONFIRM_BASELINE):
            return self._first_run(Prediction(frozen[0].params))
        if history.baseline is not None:
            return self._first_run(Prediction(self._fidelity.at_target(history.baseline)))
        if frozen := confirmation.runs(history, CONFIRM_CHOICE):
            # Both sides are settled at once, so no confirming result has a say in either.
            earlier = history.only([t for t in history.trials if t.id < frozen[0].id])
            return Outcome(earlier, self.context.config).baseline
        usual = history.only(
            [t for t in history.trials if has_usual_curves(history.space, t.params)]
        )
        if not usual.ranked():
            return None
        found = recommendation.ranked(usual, self.context.estimate)[0]
        if self._fidelity.is_target(found.params):
            return found
        # It was a cheap run, so it gets the same change of height as the search's own curve would.
        x = self.context.estimate.aligned.carried(self.context.layout.encode([found]))[0]
        return Prediction(self.context.layout.decode(x))

    @cached_property
    def challenger(self) -> Candidate:
        """The choice; or, if that is the baseline itself, the best other full run."""
        history = self._history
        if not history.ranked():  # Nothing has a result, so the latest trial is as good as any.
            return Prediction(self._fidelity.at_target(history.recent()[-1].params))
        if confirmation.runs(history, CONFIRM_CHOICE) or not self._is_baseline(self.choice):
            return self.choice
        others = (
            trial
            for trial in recommendation.ranked(history, self.context.estimate)
            if self._fidelity.is_target(trial.params) and history.in_space(trial)
        )
        return next((trial for trial in others if not self._is_baseline(trial)), self.choice)

    def result(self) -> Result:
        """Return the recommendation with its verdict. Raises ValueError without a usable trial."""
        history = self._history
        history.best()
        sides = (confirmation.runs(history, stage) for stage in CONFIRMING)
        search_cost, confirming_cost = cost.split(history)
        found = Result(
            history,
            self.choice,
            self.baseline,
            confirming=tuple(tuple(t for t in side if t.state != "cancelled") for side in sides),
            search_cost=search_cost,
            confirming_cost=confirming_cost,
        )
        compared = confirmation.compare(found)
        if compared is None:
            return self._estimated(found)
        if not self._is_baseline(self.choice):
            return compared
        values = [t.value for side in found.confirming for t in side if t.state == "complete"]
        value = float(np.mean(np.array(values))) if values else math.nan
        return replace(found, value=value, gain=0.0, reasons=(Reason.SAME_SIDES,))

    def _estimated(self, result: Result) -> Result:
        """Add the model's estimates, which stand in until confirming runs give a verdict."""
        history, model, baseline = self._history, self.context.estimate, self.baseline
        loss, gain = recommendation.expected_loss(history, model, self.choice), None
        if loss is not None and baseline is not None:
            theirs = recommendation.expected_loss(history, model, baseline)
            gain = None if theirs is None or math.isinf(loss) else theirs - loss
        reasons = []
        if self._is_baseline(self.choice):
            reasons.append(Reason.NOTHING_BETTER)
        elif gain is not None:
            reasons.append(Reason.ESTIMATED_GAIN)
        elif history.baseline is not None and isinstance(baseline, Prediction):
            reasons.append(Reason.UNKNOWN_GAIN)
        reasons.append(
            Reason.STILL_CONFIRMING if history.settings.confirm else Reason.NOT_CONFIRMED
        )
        value = None if loss is None else history.sign * loss
        return replace(result, value=value, gain=gain, reasons=tuple(reasons))

    def _is_baseline(self, candidate: Candidate) -> bool:
        if self.baseline is None:
            return False
        x = self.context.layout.encode([candidate, self.baseline])
        return bool(self.context.layout.same(x[:1], x[1:]).item())

    def _first_run(self, prediction: Prediction) -> Candidate:
        """The earliest complete trial with the same params, if there is one."""
        complete = [t for t in self._history.trials if t.state == "complete" and t.feasible]
        if not complete:
            return prediction
        layout = self.context.layout
        same = layout.same(layout.encode([prediction]), layout.encode(complete))[0]
        return complete[int(np.argmax(same))] if same.any() else prediction
