"""What a search found, and its wording for Python, the command and the report alike."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, ClassVar, TypeAlias

from bfo_tune._curves.bernstein import Array
from bfo_tune._text import TRAINING, Words, count, listing, plain
from bfo_tune._trials.fidelity import Fidelity
from bfo_tune._trials.history import History
from bfo_tune._trials.record import Trial
from bfo_tune.curve import Curve
from bfo_tune.space import Schedule
from bfo_tune.summary import Summary, Verdict


@dataclass(frozen=True)
class Prediction:
    """Params for a full run that no trial has run. Hosts show them under the number -1."""

    params: dict[str, Any]
    id: ClassVar[int] = -1


Candidate: TypeAlias = Trial | Prediction


class Reason(Enum):
    """Why a result needs a remark, and its text. `Result._remark` fills in the fields."""

    # After confirming runs.
    CONFIRMED = "It rests on {fresh_runs} of the choice and {scored[1]} of {other}."
    SOME_UNUSABLE = "Of those, {unusable[0]} and {unusable[1]} {fault}; means leave them out."
    SOME_CRASHED = "A further {crashed[0]} and {crashed[1]} crashed."
    ONE_RUN_EACH = "One result of each cannot show the noise: use {words.confirm} or more."
    TIED_REPEATS = "The repeats are identical, so there is no interval. {words.ties}"
    SAME_SIDES = "The search's choice is {other} itself. {way_to_differ}."
    BASELINE_AHEAD = "{Other} did better, so it is what is recommended."
    CHOICE_UNRELIABLE = "The choice failed more often, so {other} is what is recommended."
    # Without them.
    NOTHING_BETTER = "The search found nothing better than {history.baseline_name}."
    ESTIMATED_GAIN = "The gain is only the model's estimate."
    UNKNOWN_GAIN = "No full run of {other} has a {words.value}, so the gain is unknown."
    CHEAP_COMPARISON = (
        "At {compared_at}, the dearest level where both ran, it gave {comparison[0].value:.4g} and "
        "the search's best run {comparison[1].value:.4g}."
    )
    NOT_CONFIRMED = "For a verdict, {way_to_a_verdict}."
    STILL_CONFIRMING = "The confirming runs do not all have a {words.value} yet."
    # In either case. These are shown as warnings.
    UNFINISHED = (
        "Only {spent:.3g} of the budget of {history.settings.budget:g} is spent. {words.going_on}"
    )
    ALL_EQUAL = "Every {words.trial} gave the same {words.value}, so nothing was learnt."
    NO_VALLEY = (
        "No {peak} did clearly better than the others, so nothing was learnt about it. The runs "
        "may be too short or too small to learn, or the best {peak} may lie far outside the range."
    )
    NO_PROGRESS = (
        "The longest runs did no better than the shortest, so they may have learnt nothing. Check "
        "that the {words.value} is better than an untrained model's."
    )
    DEAREST_DIVERGED = "Every run at {dearest} diverged or blew up, so that level is untested."
    UNSURE = "The runs leave the best {peak} so uncertain that this one may be far off it."
    SHORTER_RUN_WON = (
        "A shorter run did better than any full one: {shorter.value:.4g} in {words.trial} "
        "{shorter.id} ({level}), against {best.value:.4g}."
    )
    OVERFITS = "{words.overfitting}"
    PEAK_AT_TOP = "The {peak} is at the top of its range, so a higher one may be better. Widen it."
    PEAK_AT_BOTTOM = (
        "The {peak} is at the bottom of its range, so a lower one may be better. Lower the range."
    )

    @classmethod
    def _missing_(cls, value: object) -> "Reason | None":
        """A pickle holds a reason's text, and release 0.3.0 worded these two otherwise."""
        earlier = {"A shorter run": cls.SHORTER_RUN_WON, "The peak is at the top": cls.PEAK_AT_TOP}
        return next((x for start, x in earlier.items() if str(value).startswith(start)), None)

    @property
    def is_warning(self) -> bool:
        """Whether the summary shows it under "Warning", and not beside the verdict."""
        order = list(Reason)
        return order.index(self) >= order.index(Reason.UNFINISHED)


# These speak of a learning rate.
ABOUT_THE_PEAK = Reason.NO_VALLEY, Reason.UNSURE, Reason.PEAK_AT_TOP, Reason.PEAK_AT_BOTTOM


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
        comparison: If the baseline has no full run, its dearest run and the search's best there.
        dearest: The dearest fidelity with a finished run, if all its runs diverged.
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
        vars(self).update({"intervals": {}} | state)  # Earlier releases had none.

    @property
    def roles(self) -> dict[str, str]:
        """The active roles that the choice uses. In a study, a name may be another option's."""
        space, params = self.history.space, self.choice.params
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

    def _assumed_roles(self, words: Words) -> str:
        """Say which roles were not the user's own, and how to change them. It may be empty."""
        history, given = self.history, dict(self.history.settings.roles)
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
        history, sides = self.history, self.confirming
        scored = [sum(t.value is not None for t in side) for side in sides]
        fault = "diverged" if words.diverged == "diverged" else f"were {words.diverged}"
        if not all(t.feasible for side in sides for t in side):
            fault += " or broke a constraint"
        advice = "Raise the budget" if history.baseline else "Give your own as the baseline"
        rate = history.main_rate
        is_plain = rate is not None and not isinstance(history.space[rate], Schedule)
        return reason.value.format(
            peak=plain(f"value of {rate}") if is_plain else "peak",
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
        history, options = self.history, []
        if history.settings.budget is None:
            options.append("--budget" if words.command else "a budget")
        if history.baseline is None and (words.command or self.baseline in (None, self.choice)):
            options.append("--baseline" if words.command else "your own settings as baseline=")
        needed = f"{', '.join(options)} and {words.confirm}" if options else words.confirm
        if words.command:
            return f"use bfo-tune edit with {needed}"
        return f"pass {needed}, which adds three fresh full runs of each side"


@dataclass(frozen=True)
class SweepRung:
    """One rung of a `Sweep`: its finished trials, and its best peak with a 90% interval.

    Unless it `has_valley`, its own runs say nothing about that peak.
    """

    fidelity: Fidelity
    cost: float
    trials: tuple[Trial, ...]
    best_peak: float
    interval: tuple[float, float]
    has_valley: bool


@dataclass(frozen=True)
class Sweep:
    """How a role's best peak moves on the way to the target. A plain number is its own peak.

    Attributes:
        name: The parameter.
        rungs: The rungs that have a result, the cheapest first.
        costs: Costs from that of the cheapest rung that has a valley to 1.
        peaks: The best peak at each.
        lows: The lower end of its 90% interval.
        highs: The upper end.
    """

    name: str
    rungs: tuple[SweepRung, ...]
    costs: Array
    peaks: Array
    lows: Array
    highs: Array
