"""Search the learning-rate schedule of the paper's MNIST network with Ray Tune.

python examples/mnist.py --trials 20 --epochs 10
"""

import argparse
from pathlib import Path

import torch
from ray import tune
from torch import nn
from torchvision.datasets import MNIST

from bfo_tune.ray import BFOSearch, schedule
from bfo_tune.torch import BernsteinLR

TRAINING_IMAGES = 50_000  # The other 10,000 are for validation.
BATCH_SIZE = 128
PIXEL_MEAN = 0.1307
PIXEL_DEVIATION = 0.3081


def network():
    return nn.Sequential(
        nn.Conv2d(1, 32, 5),
        nn.MaxPool2d(2),
        nn.ReLU(),
        nn.Dropout(0.5),
        nn.Flatten(),
        nn.Linear(4608, 128),
        nn.ReLU(),
        nn.Linear(128, 10),
    ).to(memory_format=torch.channels_last)


@torch.no_grad()
def error_rate(model, images, labels):
    model.eval()
    guesses = torch.cat([model(chunk).argmax(1) for chunk in images.split(500)])
    return (guesses != labels).float().mean().item()


def train(config, images, labels, epochs):
    torch.manual_seed(0)
    images = (images[:, None] / 255 - PIXEL_MEAN) / PIXEL_DEVIATION
    model = network()
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01, momentum=0.8)
    scheduler = BernsteinLR(optimizer, config["lr"], total_steps=epochs)
    for _ in range(epochs):
        for batch in torch.randperm(TRAINING_IMAGES).split(BATCH_SIZE):
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(images[batch]), labels[batch]).backward()
            optimizer.step()
        scheduler.step()
    error = error_rate(model, images[TRAINING_IMAGES:], labels[TRAINING_IMAGES:])
    tune.report({"error": error})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", default="data", help="holds MNIST/raw, or gets the download")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--epochs", type=int, default=10)
    args = parser.parse_args()
    if min(args.trials, args.epochs) < 1:
        parser.error(f"--trials ({args.trials}) and --epochs ({args.epochs}) must be 1 or more")

    mnist = MNIST(args.data_dir, download=True)
    search = BFOSearch(seed=0)
    tune.run(
        tune.with_parameters(train, images=mnist.data, labels=mnist.targets, epochs=args.epochs),
        config={"lr": schedule(1e-4, 0.2, shape="decreasing")},
        search_alg=search,
        metric="error",
        mode="min",
        num_samples=args.trials,
        max_concurrent_trials=2,
        reuse_actors=True,
        storage_path=str(Path("runs").resolve()),
    )
    summary = search.summary()
    curve = summary.params["lr"]
    print(summary)
    print("Rate per epoch:", *(f"{rate:.3g}" for rate in curve.steps(args.epochs)))
    print(f"To reuse it: Curve.parse({str(curve)!r})")
