"""Cheap objectives, and small helpers, that the Optuna tests share."""

import numpy as np
import optuna

from bfo_tune._curves.bernstein import at_order
from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule

RANGE = (1e-4, 1.0)
FULL = 100
TARGET = np.linspace(0.02, 0.002, 8)


def distance(curve):
    """Zero at a linear decay from about 0.02, and 5.3 for one ten times higher or lower."""
    return float(np.mean(np.log(curve.steps(len(TARGET)) / TARGET) ** 2))


def lr(trial, **options):
    return suggest_schedule(trial, "lr", *RANGE, **options)


def plain(trial):
    return distance(lr(trial))


def mixed(trial):
    decay = trial.suggest_float("wd", 1e-6, 1e-2, log=True)
    curve = lr(trial)
    layers = trial.suggest_int("layers", 1, 4)
    optimizer = trial.suggest_categorical("optimizer", ["sgd", "adam"])
    penalty = 0.02 * np.log(decay / 1e-4) ** 2 + 0.05 * abs(layers - 3) + 0.1 * (optimizer == "sgd")
    return distance(curve) + float(penalty)


def steps(trial):
    return suggest_length(trial, "steps", 25, FULL)


def shortened(trial):
    """Longer runs are better, and the schedule is suggested before the length."""
    return plain(trial) + 100 / steps(trial)


def cost(trials):
    """What the trials that got a param cost in full runs, from their params alone."""
    return sum(trial.params.get("steps", FULL) / FULL for trial in trials if trial.params)


def budgeted(budget, storage=None, pruner=None, **options):
    sampler = BFOSampler(seed=0, budget=budget, **options)
    return optuna.create_study(
        study_name="s", storage=storage, sampler=sampler, pruner=pruner, load_if_exists=True
    )


def reporting(trial):
    """Ten reports that fall towards the final value, and honour the pruner."""
    final = plain(trial)
    for step in range(1, 11):
        trial.report(final + 1 / step - 0.1, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return final


def run(objective, trials, seed=0, **options):
    study = optuna.create_study(sampler=BFOSampler(seed=seed), **options)
    study.optimize(objective, trials)
    return study


def points(study):
    return [tuple(sorted(trial.params.items())) for trial in study.trials]


def is_straight(curve):
    """Whether the curve is a sloping line until it meets the range's bottom, as first ones are."""
    coefficients = at_order(np.array([curve.coefficients]), 5)[0]
    slopes = np.diff(coefficients[coefficients > RANGE[0] * (1 + 1e-6)])
    return len(slopes) >= 3 and slopes[0] < 0 and np.allclose(slopes, slopes[0], rtol=1e-6, atol=0)
