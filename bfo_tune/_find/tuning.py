"""What a trial, or the run after a search, changes in the user's set-up."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from torch import Tensor
from torch.optim import Optimizer

from bfo_tune._find.groups import Group, value_at
from bfo_tune._formats import codec
from bfo_tune.curve import Curve
from bfo_tune.torch import BernsteinLR

_VERSION = 1


@dataclass(frozen=True)
class Tuning:
    """A curve, with all that a run needs in order to follow it.

    Attributes:
        curve: The rate of the highest parameter group.
        groups: What the user's scheduler does besides. If empty, groups keep their first ratios.
        arguments: The values of other arguments that were searched.
    """

    curve: Curve
    groups: list[Group] = field(default_factory=list)
    arguments: dict[str, Any] = field(default_factory=dict)

    def to_text(self) -> str:
        """Return the form that checkpoints store."""
        fields = {
            "version": _VERSION,
            "curve": self.curve.to_dict(),
            "groups": [asdict(group) for group in self.groups],
            "arguments": self.arguments,
        }
        return json.dumps(fields, default=str)

    @classmethod
    def from_text(cls, text: str) -> "Tuning":
        """Read what `to_text` wrote."""
        fields = json.loads(text)
        codec.check_version(fields["version"], _VERSION, "This checkpoint's schedule")
        groups = [Group(**group) for group in fields["groups"]]
        return cls(Curve.parse(fields["curve"]), groups, fields["arguments"])

    @classmethod
    def from_scheduler_state(cls, state: dict[str, Any]) -> "Tuning":
        """Return the curve and the groups' ratios in the state of a `BernsteinLR`."""
        shares = {name: state.get(name, 0.0) for name in ("warmup", "hold")}
        reference = state["reference_lr"]
        factors = [rate / reference if reference else 1.0 for rate in state["initial_lrs"]]
        groups = [Group([factor], {}) for factor in factors]
        return cls(Curve(state["coefficients"], **shares), groups)


class TunedLR(BernsteinLR):
    """Follows a tuning's curve, and does to each group whatever else the user's scheduler did."""

    def __init__(self, optimizer: Optimizer, tuning: Tuning, total_steps: int) -> None:
        self._groups: list[Group] = []  # The base class calls `get_lr` while it is being built.
        super().__init__(optimizer, tuning.curve, total_steps)
        self._groups = tuning.groups[: len(optimizer.param_groups)]
        # A group's initial rate stands for the largest ratio to the curve that it ever has.
        self._top_factors = [max(group.factors) for group in self._groups]
        self._reference = self._reference or 1.0
        for index, factor in enumerate(self._top_factors):
            self._initial[index] = factor * self._reference
        self._set_rates(self.get_lr())

    def get_lr(self) -> list[float | Tensor]:
        """Return each group's rate. Like `OneCycleLR`, it sets the groups' momentum as well."""
        super().get_lr()
        rates = list(self._rates)
        time = self._time()
        for index, group in enumerate(self._groups):
            if len(group.factors) > 1:
                rates[index] *= value_at(group.factors, time) / self._top_factors[index]
            for name, values in group.settings.items():
                value = value_at(values, time)
                if isinstance(value, list):  # JSON stores a tuple, such as Adam's betas, as a list.
                    value = tuple(value)
                self.optimizer.param_groups[index][name] = value
        self._rates = rates
        return list(rates)
