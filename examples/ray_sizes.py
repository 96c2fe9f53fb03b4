"""Tune a wide network from narrower ones, for a quarter of the cost of training it once.

Run: python examples/ray_sizes.py

Each trial asks Ray for resources by its size, so several narrow networks share a processor. Use
"gpu" in place of "cpu" to share or to gather GPUs in the same way.
"""

import math
from pathlib import Path

import torch
from ray import tune
from sklearn.datasets import load_digits
from torch import nn

from bfo_tune.ray import BFOSearch, length, schedule, size
from bfo_tune.torch import BernsteinLR

CPUS = {64: 0.5, 128: 1, 256: 1, 512: 2}  # By width. The widest is the model to tune.
TRAINING_IMAGES = 1280  # The rest are for validation.
BATCH_SIZE = 32


def network(width):
    hidden = [nn.Linear(64, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()]
    return nn.Sequential(*hidden, nn.Linear(width, 10))


def train(config, images, labels):
    torch.set_num_threads(math.ceil(CPUS[config["width"]]))
    torch.seed()
    x = torch.tensor(images / 16, dtype=torch.float32)  # The pixels run from 0 to 16.
    y = torch.tensor(labels)
    model = network(config["width"])
    optimizer = torch.optim.AdamW(model.parameters())
    scheduler = BernsteinLR(optimizer, config["lr"], total_steps=config["steps"])
    for rows in torch.randint(TRAINING_IMAGES, (config["steps"], BATCH_SIZE)):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(x[rows]), y[rows]).backward()
        optimizer.step()
        scheduler.step()
    with torch.no_grad():
        loss = nn.functional.cross_entropy(model(x[TRAINING_IMAGES:]), y[TRAINING_IMAGES:])
    return {"loss": loss.item()}


def resources(config):
    """Tune calls this for each trial, once the search has chosen its size."""
    return {"cpu": CPUS[config["width"]]}


if __name__ == "__main__":
    images, labels = load_digits(return_X_y=True)
    parameters = {width: sum(x.numel() for x in network(width).parameters()) for width in CPUS}
    search = BFOSearch(budget=0.25, seed=0)  # With so small a budget, no full run is made.
    results = tune.Tuner(
        tune.with_resources(tune.with_parameters(train, images=images, labels=labels), resources),
        param_space={
            "lr": schedule(0, 1.0, shape="cosine", warmup=0.05),  # Only the peak is searched.
            "width": size(parameters),
            "steps": length(100, 200),
        },
        tune_config=tune.TuneConfig(
            search_alg=search,
            metric="loss",
            mode="min",
            num_samples=-1,
            max_concurrent_trials=2,
            reuse_actors=True,
        ),
        run_config=tune.RunConfig(storage_path=str(Path("runs").absolute())),
    ).fit()
    print(search.summary())
    print("Loss of one full run with it:", train(search.recommend(), images, labels)["loss"])
