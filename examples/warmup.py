"""Search a decay that follows a fixed, short warm-up.

`warmup` is a share of the run. A pair, such as warmup=(0.01, 0.2), searches it too.

python examples/warmup.py --trials 20 --steps 300 --warmup 0.03
"""

import argparse

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from bfo_tune import Schedule, Search
from bfo_tune.torch import BernsteinLR

BATCH_SIZE = 64


def train(curve, steps):
    """Train a small network on scikit-learn's digits, and return its validation loss."""
    images, labels = load_digits(return_X_y=True)
    images = (images / 16).astype("float32")  # A pixel's value is at most 16.
    parts = train_test_split(images, labels, random_state=0)
    x, x_val, y, y_val = map(torch.tensor, parts)
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer = torch.optim.AdamW(model.parameters())
    scheduler = BernsteinLR(optimizer, curve, total_steps=steps)
    for batch in torch.randint(len(x), (steps, BATCH_SIZE)):
        optimizer.zero_grad()
        loss = nn.functional.cross_entropy(model(x[batch]), y[batch])
        loss.backward()
        optimizer.step()
        scheduler.step()
    return nn.functional.cross_entropy(model(x_val), y_val).item()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--warmup", type=float, default=0.03)
    args = parser.parse_args()

    search = Search({"lr": Schedule(1e-5, 1.0, warmup=args.warmup)}, seed=0)
    for _ in range(args.trials):
        trial = search.ask()
        loss = train(trial.params["lr"], args.steps)
        search.tell(trial.id, loss)
        print(f"Trial {trial.id}: {loss:.4f}")

    winner = search.recommend()["lr"]
    print(f"Winner: {winner}")
    print(f"Validation loss: {train(winner, args.steps):.4f}")
