"""The outcome of a search: its choice, the baseline to compare it with, and the summary."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bfo_tune._trials import History, Trial, cost
from bfo_tune._trials.record import CONFIRM_BASELINE, CONFIRM_CHOICE, PREDICTION
from bfo_tune.engine import confirmation, proposal, recommendation
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding.axes import CurveAxis
from bfo_tune.engine.strategies import transfer
from bfo_tune.summary import Summary


class Outcome:
    """What a history says. Params that no trial has run are a pending trial with the id -1."""

    def __init__(self, history: History, config: Config) -> None:
        history.require_one_objective("A recommendation")
        self._history = history
        full = {} if history.length is None else {str(history.length_name): history.length.high}
        self.context = proposal.context(history, len(history.trials), full, config)

    @cached_property
    def choice(self) -> Trial:
        """What the search found. Once confirming runs have started, it is what they run."""
        history = self._history
        if frozen := confirmation.runs(history, CONFIRM_CHOICE):
            return self._first_run(frozen[0])
        if history.share(history.best()) == 1:
            return recommendation.best(history, self.context.estimate)
        x = transfer.predict(self.context)
        return Trial(-1, self.context.layout.decode(x), stage=PREDICTION)

    @cached_property
    def baseline(self) -> Trial | None:
        """The user's baseline, or else the best trial whose curves all have their usual profile."""
        history = self._history
        if frozen := confirmation.runs(history, CONFIRM_BASELINE):
            return self._first_run(frozen[0])
        if history.baseline is not None:
            return self._first_run(Trial(-1, history.at_full_length(history.baseline)))
        if frozen := confirmation.runs(history, CONFIRM_CHOICE):
            # Both sides are settled at once, so no confirming result has a say in either.
            earlier = history.only([t for t in history.trials if t.id < frozen[0].id])
            return Outcome(earlier, self.context.config).baseline
        plain = history.only([t for t in history.trials if self._is_plain(t)])
        if not plain.ranked():
            return None
        found = recommendation.ranked(plain, self.context.estimate)[0]
        if history.share(found) == 1:
            return found
        # It was a short run, so it gets the same change of height as the search's own curve would.
        x = self.context.estimate.aligned.carried(self.context.layout.encode([found]))[0]
        return Trial(-1, self.context.layout.decode(x), stage=PREDICTION)

    @cached_property
    def challenger(self) -> Trial:
        """The choice; or, if that is the baseline itself, the best other full run."""
        history = self._history
        if not history.ranked():  # Nothing has a result, so the latest trial is as good as any.
            return Trial(-1, history.at_full_length(history.recent()[-1].params))
        frozen = confirmation.runs(history, CONFIRM_CHOICE)
        if frozen or self.baseline is None or not self._same(self.choice, self.baseline):
            return self.choice
        others = (
            trial
            for trial in recommendation.ranked(history, self.context.estimate)
            if history.share(trial) == 1 and history.in_space(trial)
        )
        return next((t for t in others if not self._same(t, self.baseline)), self.choice)

    @cached_property
    def recommended(self) -> Trial:
        """The choice, unless the baseline did better in the confirming runs."""
        self._history.best()
        comparison = confirmation.compare(self._history)
        keep = comparison is not None and comparison.keep_baseline
        return self.baseline if keep and self.baseline is not None else self.choice

    def summary(self) -> Summary:
        """Return the recommendation, its cost, and its verdict."""
        history, params, baseline = self._history, dict(self.recommended.params), self.baseline
        linear = all(v.variable.shape == "decreasing" for v in self._curves().values())
        tried = f"the search's best {'linear decay' if linear else 'starting curve'}"
        found = Summary(
            params,
            None,
            cost.spent(history),
            baseline=None if baseline is None else dict(baseline.params),
            _against=tried if history.baseline is None else "your baseline",
        )
        if (result := confirmation.compare(history)) is not None:
            mean = result.baseline if result.keep_baseline else result.choice
            found = replace(found, value=math.nan if mean is None else history.sign * mean)
            if baseline is not None and self._same(self.choice, baseline):
                means = [x for x in (result.choice, result.baseline) if x is not None]
                both = history.sign * float(np.mean(means)) if means else math.nan
                remark = "The search's choice is the baseline itself. Raise the budget."
                return replace(found, value=both, gain=0.0, _remarks=(remark,))
            kept = (
                "The baseline did better, so it is what is recommended.",
            ) * result.keep_baseline
            return replace(
                found,
                gain=result.gain,
                interval=result.interval,
                verdict=result.verdict,
                _remarks=(result.remark, *kept),
            )
        model, gain = self.context.estimate, None
        loss = recommendation.expected_loss(history, model, self.choice)
        if loss is not None and baseline is not None:
            theirs = recommendation.expected_loss(history, model, baseline)
            gain = None if theirs is None or math.isinf(loss) else theirs - loss
        value = None if loss is None else history.sign * loss
        return replace(found, value=value, gain=gain, _remarks=self._advice(gain, found._against))

    def _advice(self, gain: float | None, against: str) -> tuple[str, ...]:
        remarks = []
        if self.baseline is not None and self._same(self.choice, self.baseline):
            remarks.append(f"The search found nothing better than {against}.")
        elif gain is not None:
            remarks.append("The gain is only the model's estimate.")
        elif self.baseline is not None and self.baseline.id < 0 <= self.choice.id:
            remarks.append("No full run of the baseline has a result, so the gain is unknown.")
        settings = self._history.settings
        if self.baseline is None and not self._curves():
            how = "For a verdict, pass baseline=, a budget and confirm=3."
        elif not settings.confirm:
            needs = "a budget and " * (settings.budget is None)
            how = f"For a verdict, pass {needs}confirm=3, which adds three fresh runs of each."
        else:
            how = "The confirming runs have not all given a result yet."
        return (*remarks, how)

    def _curves(self) -> dict[str, CurveAxis]:
        axes = self.context.layout.axes
        return {name: axis for name, axis in axes.items() if isinstance(axis, CurveAxis)}

    def _is_plain(self, trial: Trial) -> bool:
        curves = self._curves()
        return bool(curves) and all(a.is_usual(trial.params[name]) for name, a in curves.items())

    def _same(self, a: Trial, b: Trial) -> bool:
        x = self.context.layout.encode([a, b])
        return bool(self.context.layout.same(x[:1], x[1:]).item())

    def _first_run(self, trial: Trial) -> Trial:
        """The earliest complete trial with the same params, if there is one."""
        complete = [t for t in self._history.trials if t.state == "complete" and t.feasible]
        if not complete:
            return trial
        layout = self.context.layout
        same = layout.same(layout.encode([trial]), layout.encode(complete))[0]
        return complete[int(np.argmax(same))] if same.any() else trial
