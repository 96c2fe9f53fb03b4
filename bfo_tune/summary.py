"""What a search found, what it cost, and whether it beat the baseline."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from bfo_tune._text import bounds, count, plain
from bfo_tune._words import TRAINING, Words
from bfo_tune.curve import Curve, describe

__all__ = ["Summary"]

Verdict: TypeAlias = Literal["better", "worse", "unclear"]


@dataclass(frozen=True)
class Summary:
    """The outcome of a search. It prints as a few plain lines.

    Attributes:
        params: What to train with: the search's choice, or the baseline if that did better in the
            confirming runs.
        value: The result to expect from `params`. None if no full run has tried them, and not
            finite if the runs of `params` themselves gave none.
        spent: The cost so far in full runs, confirming runs included.
        gain: How much better the search's choice is than the baseline; negative if it is worse.
            Without confirming runs it is an estimate, or None unless both sides ran in full.
        interval: The 95% confidence interval of the gain, if confirming runs give one.
        verdict: "better", "worse" or "unclear". It rests on the confirming runs alone.
        baseline: The params that the choice was compared with, if any.
        peak_interval: A 90% interval for the main learning rate's best peak, or best value, in a
            full run. None without a size or a length, or unless the runs have placed it.
        intervals: The same for the best value of each parameter that has a role, by its name.
    """

    params: dict[str, Any]
    value: float | None
    spent: float
    gain: float | None = None
    interval: tuple[float, float] | None = None
    verdict: Verdict = "unclear"
    baseline: dict[str, Any] | None = None
    # What the baseline is, in words, and the sentences that explain the verdict.
    _against: str = field(default="your baseline", repr=False)
    _remarks: tuple[str, ...] = field(default=(), repr=False)
    # What the text lists, where `params` is a host's whole config.
    _searched: dict[str, Any] | None = field(default=None, repr=False)
    peak_interval: tuple[float, float] | None = None
    _warnings: tuple[str, ...] = field(default=(), repr=False)
    # The part of `spent` that went to confirming runs.
    _confirming: float = field(default=0.0, repr=False)
    # The name of the metric, and whether its best value is the "min" or the "max", if known.
    _metric: tuple[str, str] | None = field(default=None, repr=False)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    # The sentence about the roles that were assumed, if any matter.
    _roles: str = field(default="", repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A stored pickle may lack `intervals`, which has no class default.
        vars(self).update({"intervals": {}} | state)

    def _lines(self, words: Words = TRAINING) -> dict[str, str]:
        """The text by heading, which the report and the command lay out in their own ways."""
        listed = self._searched or self.params
        settings = "; ".join(f"{name}: {_shown(x)}" for name, x in listed.items())
        lines = {"Recommended": plain(settings), **self._interval_lines(listed)}
        if self._roles:
            lines["Roles"] = self._roles
        if self._metric is not None:
            name, mode = self._metric
            direction = "higher" if mode == "max" else "lower"
            lines["Metric"] = f"{plain(name)} ({direction} is better)"
        noun = "result" if words.value == "value" else words.value
        lines[f"Expected {noun}"] = self._expected_text()
        if self.gain or self.interval:
            lines["Gain"] = self._gain_text()
        lines["Verdict"] = " ".join([f"{self.verdict}.", *self._remarks])
        if self._warnings:
            lines["Warning"] = " ".join(self._warnings)
        lines["Cost"] = self._cost_text()
        return lines

    def _expected_text(self) -> str:
        if self.value is None:
            return "unknown. No full run has these settings, so this is an untested prediction."
        if math.isfinite(self.value):
            return f"{self.value:.4g}"
        return "none. The full runs of these settings gave no usable result."

    def _gain_text(self) -> str:
        text = f"{self.gain:+.3g} over {self._against}"
        if self.interval is None:
            return text
        low, high = self.interval
        return f"{text} (95% interval {low:+.3g} to {high:+.3g})"

    def _cost_text(self) -> str:
        text = count(self.spent - self._confirming, "full run")
        if not self._confirming:
            return text
        return f"{text} for the search, and {round(self._confirming, 2):g} more to confirm it"

    def _interval_lines(self, params: dict[str, Any]) -> dict[str, str]:
        """A line for each interval, with the main rate's first."""
        main = next((name for name, x in self.intervals.items() if x == self.peak_interval), None)
        texts = {}
        if self.peak_interval is not None and (main is None or isinstance(params.get(main), Curve)):
            texts["Best peak"] = bounds(self.peak_interval)
        for name in sorted(self.intervals, key=lambda name: name != main):
            value = params.get(name)
            if not isinstance(value, Curve):
                texts[plain(f"Best {name}")] = bounds(self.intervals[name], isinstance(value, int))
            elif name != main:
                texts[plain(f"Best peak of {name}")] = bounds(self.intervals[name])
        return {heading: f"{text} (90% interval)" for heading, text in texts.items()}

    def __str__(self) -> str:
        return "\n".join(f"{heading}: {text}" for heading, text in self._lines().items())


def _shown(value: Any) -> str:
    if isinstance(value, Curve):
        return describe(value)
    return f"{value:.4g}" if isinstance(value, float) else str(value)
