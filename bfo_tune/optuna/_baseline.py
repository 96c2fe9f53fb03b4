"""The user's baseline, which can be checked only as the objective reveals its space."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._formats import codec
from bfo_tune._trials import checked_baseline, feasible
from bfo_tune._trials.record import BASELINE
from bfo_tune.curve import Curve
from bfo_tune.optuna import _distributions
from bfo_tune.optuna._distributions import Domain
from bfo_tune.optuna._trial_reader import Record
from bfo_tune.space import FidelityVariable, Space


def checked_argument(baseline: Any) -> dict[str, Any]:
    """Return the sampler's argument in builtin types, so that it can be pickled and stored."""
    if not isinstance(baseline, Mapping) or not all(isinstance(name, str) for name in baseline):
        raise TypeError(
            "baseline must be a dict of values by name, such as {'lr': Curve.cosine(3e-4)}, got "
            f"{baseline!r:.80}."
        )
    if len(baseline) > _checks.MAX_PARAMETERS:
        raise ValueError(f"A baseline is limited to {_checks.MAX_PARAMETERS} parameters.")
    try:
        builtin = _builtin(baseline)
        codec.value_to_json(builtin)
    except TypeError:
        raise TypeError(
            "Each of the baseline's values must be a Curve, a number or one of Optuna's choices "
            f"(None, a bool, a number or text), got {baseline!r:.200}."
        ) from None
    return dict(builtin)


def value_for(baseline: Mapping[str, Any], name: str, domain: Domain) -> Any:
    """Return the value that the objective is asking for. Raises if it is missing or unfit."""
    if name not in baseline:
        raise ValueError(
            f"The baseline lacks {name!r}; it has {list(baseline)}. It needs a value for each "
            "parameter but the length and the size, with a Curve for a schedule."
        )
    space = _distributions.space_of({name: domain})
    values = checked_baseline(space, {name: _distributions.canonical(baseline[name])})
    assert values is not None
    return values[name]


def values_in(baseline: Mapping[str, Any] | None, space: Space) -> dict[str, Any]:
    """Return those of a baseline's values that `space` can hold, without the fidelity variables."""
    if baseline is None:
        return {}
    found = {}
    for name, variable in space.items():
        if name in baseline and not isinstance(variable, FidelityVariable):
            # If the value lies outside the range, the second call raises and the first one stands.
            with suppress(TypeError, ValueError):
                found[name] = feasible.usable(variable, baseline[name])
                found[name] = feasible.allowed(variable, baseline[name])
    return found


def check_names(baseline: Mapping[str, Any] | None, records: Sequence[Record]) -> None:
    """Refuse names that a complete run of the baseline never asked for."""
    if baseline is None:
        return
    for record in records:
        if record.trial.stage != BASELINE or record.trial.state != "complete":
            continue
        unknown = [name for name in baseline if name not in record.domains]
        if unknown and record.ran(baseline):
            raise ValueError(
                f"The baseline has unknown parameters {unknown}: for it, the objective "
                f"suggested only {list(record.domains)}. Correct the baseline and resume. "
                f"Trial {record.trial.id} is kept."
            )


def _builtin(value: Any) -> Any:
    if isinstance(value, Curve):
        return value.to_dict()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _builtin(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_builtin(item) for item in value)
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [_builtin(item) for item in value]
    return value
