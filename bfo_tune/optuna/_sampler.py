"""The engine as an Optuna sampler."""

import zlib
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

from bfo_tune._trials import Settings
from bfo_tune.optuna import _encoding, _internals, _planning
from bfo_tune.optuna._history import Snapshot, mode_of
from bfo_tune.optuna._records import Domain
from bfo_tune.space import Schedule


class BFOSampler(BaseSampler):
    """Searches schedules from `suggest_schedule` together with a study's other parameters.

    It keeps nothing but its arguments, so it serves any number of workers, threads and studies,
    and a resumed study goes on as if it had never stopped.

    Args:
        seed: Makes a sequential study repeatable. Workers may share one. Without it, each study
            gets its own, on which its workers agree.
        n_startup_trials: How many results to gather before any steers the search. By default, a
            few, depending on the space.
        method: "auto", or "paper" for the algorithm as published.
    """

    def __init__(
        self, *, seed: int | None = None, n_startup_trials: int | None = None, method: str = "auto"
    ) -> None:
        # Builtins only, so that a pickled study does not depend on the engine's classes.
        settings = Settings.checked(seed, n_startup_trials, method)
        self._seed = None if seed is None else settings.seed
        self._n_startup_trials = settings.n_startup_trials
        self._method = settings.method

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        declared = _encoding.declared(trial.user_attrs)
        shared = Snapshot.of(study, declared).shared()
        space = {
            name: domain for name, domain in shared.items() if not isinstance(domain, Schedule)
        }
        # A schedule that this trial has not reached yet may turn out to have new arguments. It is
        # planned with the rest, but handed out by `sample_independent`, which can check that.
        for name, schedule in declared.items():
            space.update(_encoding.parts(name, schedule))
        return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        mode_of(study)
        if not search_space:
            return {}
        declared = _encoding.declared(trial.user_attrs)
        snapshot = Snapshot.of(study, declared)
        domains: dict[str, Domain] = {
            **{name: d for name, d in snapshot.shared().items() if isinstance(d, Schedule)},
            **{key: d for key, d in search_space.items() if _encoding.owner(key) not in declared},
            **declared,
        }
        domains = dict(sorted(domains.items()))
        plan = _planning.extend(study, trial, snapshot, domains, self._settings(study, snapshot))
        return {
            key: d.to_external_repr(plan[key]) for key, d in search_space.items() if key in plan
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Choose a new or conditional parameter, given the values that the trial already has."""
        mode_of(study)
        if param_distribution.single():
            return _only_value(param_distribution)
        declared = _encoding.declared(trial.user_attrs)
        name = _encoding.owner(param_name)
        domain: Domain
        if name in declared and param_name in _encoding.parts(name, declared[name]):
            domain, plan = declared[name], _internals.plan(trial)
            if plan.get(_encoding.spec_key(name)) == _encoding.checksum(declared[name]):
                return plan[param_name]
        else:
            name, domain = param_name, param_distribution

        snapshot = Snapshot.of(study, declared)
        shared = snapshot.shared()
        own = {
            key: d
            for key, d in sorted(trial.distributions.items())
            if _encoding.owner(key) not in declared and not d.single()
        }
        others = {key: schedule for key, schedule in sorted(declared.items()) if key != name}
        # A new parameter goes last, so that it gets a column of the initial design to itself.
        domains = {**shared, **own, **others, name: domain}
        settings = self._settings(study, snapshot)
        plan = _planning.extend(study, trial, snapshot, domains, settings, anew=[name])
        return param_distribution.to_external_repr(plan[param_name])

    def _settings(self, study: Study, snapshot: Snapshot) -> Settings:
        seed = _seed_of(study, snapshot) if self._seed is None else self._seed
        return Settings(seed, self._n_startup_trials, self._method)


def _seed_of(study: Study, snapshot: Snapshot) -> int:
    """Workers spread their first trials, and foresee each other's, only if they share a seed."""
    began = snapshot.trials[0].datetime_start if snapshot.trials else None
    # Seconds and below read the same in every time zone.
    moment = (began.second, began.microsecond) if began else None
    return zlib.crc32(ascii((study.study_name, moment)).encode())


def _only_value(distribution: BaseDistribution) -> Any:
    return distribution.to_external_repr(getattr(distribution, "low", 0))
