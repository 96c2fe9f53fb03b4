"""Runs one sampler's study of one member. Every sampler gets the same objective."""

from __future__ import annotations

import math
import statistics
import time
from typing import Any

import numpy as np
import optuna
from optuna._hypervolume import compute_hypervolume

from bfo_tune import optuna as bfo

from ..methods import peer_sampler
from ..problems.base import trial_seed
from ..runner import Job, Outcome
from .families import FAMILIES, Family, Front
from .members import HIGH, LOW, Member, Point, Space

OURS = "ours"
METHODS = (OURS, "gp", "tpe")


def suggest(trial: Any, space: Space, method: str) -> Point:
    """A full-length point. We search the curve, and a peer tunes the peak of a linear decay."""
    params = space.suggest(trial)
    if not space.steps:
        return Point(None, params)
    if method == OURS:
        return Point(bfo.suggest_schedule(trial, "lr", LOW, HIGH).steps(space.steps), params)
    peak = trial.suggest_float("peak", LOW, HIGH, log=True)
    return Point(peak - (peak - LOW) * (np.arange(space.steps) + 0.5) / space.steps, params)


def _study(job: Job, space: Space, objectives: int = 1, **options: Any) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if job.method == OURS:
        sampler = bfo.BFOSampler(seed=job.seed, **options)
    else:
        sampler = peer_sampler(job.method, job.seed, conditional=bool(space.conditions))
    return optuna.create_study(sampler=sampler, directions=["minimize"] * objectives)


def _score(study: optuna.Study, member: Member, method: str) -> float:
    """The score of the sampler's choice. With nothing feasible yet, that of a diverged run."""
    if not any(max(t.constraints.values(), default=0) <= 0 for t in study.trials):
        return member.cap - member.least
    best = bfo.recommended_trial(study) if method == OURS else study.best_trial
    return member.score(suggest(optuna.trial.FixedTrial(best.params), member, method))


def _single(job: Job, family: Family, member: Member) -> Outcome:
    shortened = family.lengths if job.method == OURS else None
    shares: list[float] = []

    def objective(trial: optuna.Trial) -> float:
        point = suggest(trial, member, job.method)
        if shortened:
            share = bfo.suggest_length(trial, "steps", *shortened) / shortened[1]
            point = point._replace(share=share)
        shares.append(point.share)
        if sum(shares) > budget + 1e-9:
            raise RuntimeError(f"The study spent {sum(shares):g} of a budget of {budget}.")
        if member.constraint:
            trial.set_constraint("memory", member.constraint(point.params))
        loss = member.loss(point, trial_seed(job.seed, trial.number))
        return loss if job.method == OURS else math.log(loss)

    scores, study = {}, _study(job, member)
    for budget in (n for n in family.budgets if n <= job.trials):
        if shortened:  # The budget shapes the whole search, so each has its own.
            study = _study(job, member, budget=budget)
            shares.clear()
        study.optimize(objective, None if shortened else budget - len(study.trials))
        scores[budget] = _score(study, member, job.method)
    return Outcome(scores, {})


def hypervolume(values: Any) -> float:
    """The volume that the points dominate, below a reference point of ones."""
    points = np.array(values)
    points = points[(points < 1).all(axis=1)]
    return float(compute_hypervolume(points, np.ones(points.shape[1]))) if len(points) else 0.0


def _several(job: Job, front: Front) -> Outcome:
    study, seconds = _study(job, front.space, front.count), []
    for number in range(job.trials):
        start = time.process_time()
        trial = study.ask()
        point = suggest(trial, front.space, job.method)
        seconds.append(time.process_time() - start)
        study.tell(trial, [float(v) for v in front.values(point, trial_seed(job.seed, number))])
    volume = hypervolume([trial.values for trial in study.trials])
    # The first third holds every sampler's random start, which costs nothing.
    return Outcome({job.trials: volume}, {"seconds": statistics.median(seconds[job.trials // 3 :])})


def perform(job: Job) -> Outcome:
    family = FAMILIES[job.problem]
    # Seeded by the family too, so that families which share a recipe differ in their members.
    drawn = family.draw(np.random.default_rng([job.seed, *job.problem.encode()]))
    return _several(job, drawn) if isinstance(drawn, Front) else _single(job, family, drawn)
