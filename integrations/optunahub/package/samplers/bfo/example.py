"""Search the step sizes of noisy gradient descent on a quadratic."""

from pathlib import Path

import numpy as np
import optuna
import optunahub

from bfo_tune import Curve

bfo = optunahub.load_local_module("samplers/bfo", registry_root=str(Path(__file__).parents[2]))

CURVATURES = 1 / np.arange(1, 21) ** 2


def objective(trial):
    curve = bfo.suggest_schedule(trial, "lr", 0.0, 10.0, shape="decreasing")
    steps = bfo.suggest_length(trial, "steps", 50, 800)
    rng = np.random.default_rng(trial.number)
    weights = np.ones_like(CURVATURES)
    for rate in curve.steps(steps):
        noise = 0.1 * np.sqrt(CURVATURES) * rng.standard_normal(len(weights))
        weights -= rate * (CURVATURES * weights + noise)
    return float(CURVATURES @ weights**2)


if __name__ == "__main__":
    sampler = bfo.BFOSampler(seed=0, budget=4, baseline={"lr": Curve.cosine(0.1)}, confirm=3)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective)
    print(bfo.summary(study))
