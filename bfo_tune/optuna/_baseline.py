"""The user's baseline. Optuna reveals the space only as the objective runs, so checks come late."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune._trials import feasible
from bfo_tune._trials.record import BASELINE
from bfo_tune.curve import Curve
from bfo_tune.optuna import _domains
from bfo_tune.optuna._records import Domain, Record, canonical


def checked(baseline: Any) -> dict[str, Any] | None:
    """Return a baseline in builtin types, with each curve in its dict form."""
    if baseline is None:
        return None
    if not isinstance(baseline, Mapping) or not all(isinstance(name, str) for name in baseline):
        raise TypeError(
            "baseline must be a dict of values by name, such as {'lr': Curve.cosine(3e-4)}, got "
            f"{baseline!r:.80}."
        )
    if len(baseline) > _checks.MAX_PARAMETERS:
        raise ValueError(f"A baseline is limited to {_checks.MAX_PARAMETERS} parameters.")
    found = {name: _builtin(value) for name, value in baseline.items()}
    for name, value in found.items():
        try:
            codec.value_to_json(value)
        except TypeError:
            raise TypeError(
                f"The baseline's {name!r} must be a Curve, a number or one of Optuna's choices "
                f"(None, a bool, a number or text), got {value!r:.80}."
            ) from None
    return found


def value(baseline: Mapping[str, Any], name: str, domain: Domain) -> Any:
    """Return the baseline's value for a parameter that the objective asks for."""
    if name not in baseline:
        raise ValueError(
            f"The baseline lacks {name!r}; it has {list(baseline)}. It names every parameter that "
            "the objective suggests for it but the length, with a Curve for a schedule."
        )
    try:
        return feasible.allowed(_domains.variable(name, domain), canonical(baseline[name]))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"The baseline must lie in the space. Parameter {name!r}: {error}"
        ) from None


def runs(baseline: Mapping[str, Any] | None, records: Sequence[Record]) -> list[Record]:
    """Return the trials that tried the baseline."""
    found = []
    for record in records:
        if record.trial.stage != BASELINE or record.ticket is None or baseline is None:
            continue
        tried, complete = record.ticket.values or {}, record.trial.state == "complete"
        names = record.domains if complete else {*tried, *baseline}
        if same(*({n: x[n] for n in names if n in x} for x in (tried, baseline))):
            found.append(record)
    return found


def check_names(baseline: Mapping[str, Any] | None, records: Sequence[Record]) -> None:
    """Refuse names that a whole run of the baseline never asked for."""
    for record in runs(baseline, records):
        unknown = [name for name in baseline or () if name not in record.domains]
        if unknown and record.trial.state == "complete":
            raise ValueError(
                f"The baseline has unknown parameters {unknown}: for it, the objective suggested "
                f"only {list(record.domains)}. Correct the baseline and resume. Trial "
                f"{record.trial.id} is kept."
            )


def same(a: Mapping[str, Any] | None, b: Mapping[str, Any] | None) -> bool:
    """Whether two baselines are equal, with NaN as an option like any other."""
    first, second = ({k: canonical(v) for k, v in (x or {}).items()} for x in (a, b))
    return first == second


def _builtin(value: Any) -> Any:
    if isinstance(value, Curve):
        return value.to_dict()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _builtin(x) for key, x in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_builtin, value))
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    return [_builtin(x) for x in value] if is_list else value
