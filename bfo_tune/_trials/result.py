"""What a search found, and its wording for Python, the command and the report alike.

Stored pickles may name `Reason` in this module, so it has to stay imported here.
"""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

from bfo_tune._text import count, listing, percent, plain
from bfo_tune._trials.fidelity import Fidelity
from bfo_tune._trials.history import History
from bfo_tune._trials.reasons import Reason
from bfo_tune._trials.record import Trial
from bfo_tune._words import TRAINING, Words
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule
from bfo_tune.summary import Summary, Verdict


@dataclass(frozen=True)
class Prediction:
    """Params for a full run that no trial has run. Hosts show them under the number -1."""

    params: dict[str, Any]
    id: ClassVar[int] = -1


Candidate: TypeAlias = Trial | Prediction


@dataclass(frozen=True)
class Result:
    """The outcome of a search.

    Attributes:
        history: The trials that it rests on.
        choice: What the search found.
        baseline: What the choice is compared with: the user's params, or else the search's best
            trial with the shape's usual curve.
        keeps_baseline: Whether the confirming runs favour the baseline.
        value: The result to expect from the recommendation, if a full run shows it.
        gain: How much better the choice is than the baseline.
        interval: The 95% confidence interval of the gain.
        verdict: What that interval shows.
        confirming: The confirming runs that count: the choice's, and then the baseline's.
        costs: What the search itself and the confirming runs cost, in full runs.
        peak_interval: A 90% interval for the best peak of a full run.
        intervals: The same for each role whose best value the runs have placed, by its name.
        shorter: A shorter run that beat the full ones by more than the noise.
        comparison: If the baseline has no full run, its most expensive run and the search's best
            run at that fidelity.
        dearest: The most expensive fidelity with a finished run, if all its runs diverged.
        reasons: The remarks to make, in order.
    """

    history: History
    choice: Candidate
    baseline: Candidate | None
    keeps_baseline: bool = False
    value: float | None = None
    gain: float | None = None
    interval: tuple[float, float] | None = None
    verdict: Verdict = "unclear"
    confirming: tuple[tuple[Trial, ...], ...] = ((), ())
    costs: tuple[float, float] = (0.0, 0.0)
    peak_interval: tuple[float, float] | None = None
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    shorter: Trial | None = None
    comparison: tuple[Trial, Trial] | None = None
    dearest: Fidelity | None = None
    reasons: tuple[Reason, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A stored pickle may lack `intervals`, which has no class default.
        vars(self).update({"intervals": {}} | state)

    @property
    def roles(self) -> dict[str, str]:
        """The active roles that the choice uses. In a study, a name may be another option's."""
        space = self.history.space
        params = self.choice.params
        return {
            name: role
            for name, role in self.history.active_roles.items()
            if name in params
            and isinstance(params[name], Curve) == isinstance(space[name], Schedule)
        }

    @property
    def recommended(self) -> Candidate:
        """What to train with."""
        return self.baseline if self.keeps_baseline and self.baseline else self.choice

    def summary(self, words: Words = TRAINING) -> Summary:
        """The result for users. Its `_lines(words)` are the text, by heading."""
        remarks = {reason: self._remark(reason, words) for reason in self.reasons}
        return Summary(
            dict(self.recommended.params),
            self.value,
            round(sum(self.costs), 12),
            self.gain,
            self.interval,
            self.verdict,
            None if self.baseline is None else dict(self.baseline.params),
            _against=self.history.baseline_name,
            _remarks=tuple(text for reason, text in remarks.items() if not reason.is_warning),
            _searched=self._listed_params(),
            peak_interval=self.peak_interval,
            intervals=dict(self.intervals),
            _roles=self._assumed_roles(words),
            _warnings=tuple(text for reason, text in remarks.items() if reason.is_warning),
            _confirming=self.costs[1],
        )

    def source(self, words: Words) -> str:
        """Say where the recommended settings come from, for a reader who sees them in a table."""
        if self.keeps_baseline:
            return f"{self._other()}, which did better in the confirming runs"
        if isinstance(self.choice, Prediction):
            return "the settings predicted for a full run"
        return f"the settings of {words.trial} {self.choice.id}"

    def confirming_results(self, shown: Callable[[Trial], str]) -> str:
        """List each side's confirming runs as `shown` words them. Empty if there are none."""
        names = "the search's choice", self.history.baseline_name
        sides = zip(names, self.confirming, strict=True)
        return "; ".join(f"{name}: {', '.join(map(shown, runs))}" for name, runs in sides if runs)

    def _listed_params(self) -> dict[str, Any] | None:
        """Return what the text lists in place of the params, if a script never got their curves."""
        script, params = self.history.script, self.recommended.params
        if script is None or not script.peak_only:
            return None
        listed = dict(params)
        for name in script.peak_only:
            listed[name] = f"peak {params[name].peak:.3g}, with the script's own decay"
            variable = self.history.space[name]
            if isinstance(variable, Schedule) and isinstance(variable.warmup, tuple):
                listed[name] += f" and a warm-up of {percent(params[name].warmup)}"
        return listed

    def _assumed_roles(self, words: Words) -> str:
        """Say which roles were not the user's own, and how to change them. It may be empty."""
        history = self.history
        given = dict(history.settings.roles)
        assumed = {name: role for name, role in self.roles.items() if name not in given}
        # It goes without saying that the only schedule on a log scale is the learning rate.
        if all(n == history.main_rate and isinstance(history.space[n], Schedule) for n in assumed):
            return ""
        taken = listing([f"{name} for a {r.replace('_', ' ')}" for name, r in assumed.items()])
        last = list(assumed)[-1]
        how = f"pass roles={{{last!r}: None}}"
        if words.command:
            how = f"use bfo-tune edit with --role {shlex.quote(last)} none"
        return plain(f"The search took {taken}. To change that, {how}, or name another role.")

    def _remark(self, reason: Reason, words: Words) -> str:
        history = self.history
        sides = self.confirming
        scored = [sum(t.value is not None for t in side) for side in sides]
        fault = "diverged" if words.diverged == "diverged" else f"were {words.diverged}"
        if not all(t.feasible for side in sides for t in side):
            fault += " or broke a constraint"
        advice = "Raise the budget" if history.baseline else "Give your own as the baseline"
        rate = history.main_rate
        peak = "peak"
        if rate is not None and not isinstance(history.space[rate], Schedule):
            peak = plain(f"value of {rate}")
        return reason.template.format(
            peak=peak,
            words=words,
            history=history,
            other=self._other(),
            Other=self._other().capitalize(),
            scored=scored,
            fresh_runs=count(scored[0], "fresh run"),
            unusable=[sum(t.state == "diverged" or not t.feasible for t in side) for side in sides],
            crashed=[sum(t.state == "failed" for t in side) for side in sides],
            fault=fault,
            way_to_differ=advice,
            way_to_a_verdict=self.way_to_a_verdict(words),
            shorter=self.shorter,
            level=self.shorter and history.fidelity_space.label(self.shorter.params),
            best=self.shorter and history.best(),
            comparison=self.comparison,
            compared_at=self.comparison and history.fidelity_space.label(self.comparison[0].params),
            dearest=self.dearest and history.fidelity_space.label(self.dearest),
            spent=self.costs[0],
        )

    def _other(self) -> str:
        return self.history.baseline_name if self.history.baseline is None else "the baseline"

    def way_to_a_verdict(self, words: Words) -> str:
        """Say what the reader has to add to get confirming runs."""
        history = self.history
        options = []
        if history.settings.budget is None:
            options.append("--budget" if words.command else "a budget")
        if history.baseline is None and (words.command or self.baseline in (None, self.choice)):
            options.append("--baseline" if words.command else "your own settings as baseline=")
        needed = f"{', '.join(options)} and {words.confirm}" if options else words.confirm
        if words.command:
            return f"use bfo-tune edit with {needed}"
        return f"pass {needed}, which adds three fresh full runs of each side"
