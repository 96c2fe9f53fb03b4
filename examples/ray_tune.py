"""Search a learning-rate curve and the weight decay from Ray Tune.

Run: python examples/ray_tune.py
"""

from pathlib import Path

import torch
from ray import tune
from sklearn.datasets import load_digits
from torch import nn

from bfo_tune import Curve
from bfo_tune.ray import BFOSearch, length, recommended_result, schedule, trial_name
from bfo_tune.torch import BernsteinLR

TRAINING = slice(0, 1280)
VALIDATION = slice(1280, None)


def train(config, images, labels):
    torch.seed()  # Each run gets its own seed, or repeats would not show the noise.
    x = torch.tensor(images / 16, dtype=torch.float32)  # The pixels run from 0 to 16.
    y = torch.tensor(labels)
    batches = list(zip(x[TRAINING].split(64), y[TRAINING].split(64), strict=True))
    model = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer = torch.optim.SGD(model.parameters(), momentum=0.9, weight_decay=config["wd"])
    # config["lr"] is a whole curve. A short run follows all of it, faster.
    scheduler = BernsteinLR(optimizer, config["lr"], total_steps=config["epochs"] * len(batches))
    for _ in range(config["epochs"]):
        for inputs, targets in batches:
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(inputs), targets).backward()
            optimizer.step()
            scheduler.step()
        with torch.no_grad():
            loss = nn.functional.cross_entropy(model(x[VALIDATION]), y[VALIDATION])
        tune.report({"loss": loss.item()})


if __name__ == "__main__":
    images, labels = load_digits(return_X_y=True)
    search = BFOSearch(
        budget=4,  # The cost of four full runs.
        baseline={"lr": Curve.cosine(0.01), "wd": 1e-4},  # What you would train with otherwise.
        confirm=3,  # Then three fresh runs of each, for the verdict.
        seed=0,
    )
    results = tune.Tuner(
        tune.with_parameters(train, images=images, labels=labels),
        param_space={
            "lr": schedule(0, 1.0, shape="decreasing"),
            "wd": tune.loguniform(1e-6, 1e-2),
            "epochs": length(2, 16),
        },
        tune_config=tune.TuneConfig(
            search_alg=search,
            metric="loss",
            mode="min",
            num_samples=-1,  # The budget ends the search.
            max_concurrent_trials=2,  # The fewer at once, the more each learns from the others.
            reuse_actors=True,
            trial_name_creator=trial_name,
        ),
        run_config=tune.RunConfig(storage_path=str(Path("runs").absolute())),
    ).fit()
    summary = search.summary()
    print(summary)
    print("Train with:", summary.params)
    if summary.value is not None:  # Otherwise it is a prediction, which no trial has run.
        best = recommended_result(results)  # In place of results.get_best_result().
        print("Its logs and any checkpoints are in", best.path)
