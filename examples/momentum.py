"""Search a learning-rate curve, a momentum curve and the weight decay together.

python examples/momentum.py --trials 30 --steps 300
"""

import argparse

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from bfo_tune import Float, Schedule, Search
from bfo_tune.torch import BernsteinLR

BATCH_SIZE = 64
SPACE = {
    "lr": Schedule(1e-4, 2.0, shape="unimodal"),
    # As in the one-cycle policy, momentum may dip while the rate is high. Its range is narrow, so
    # it is searched on a linear scale.
    "momentum": Schedule(0.5, 0.99, shape="valley", log=False),
    "weight_decay": Float(1e-6, 1e-2, log=True),
}


def train(lr, momentum, weight_decay, steps):
    """Train a small network on scikit-learn's digits, and return its validation loss."""
    images, labels = load_digits(return_X_y=True)
    images = (images / 16).astype("float32")  # A pixel's value is at most 16.
    parts = train_test_split(images, labels, random_state=0)
    x, x_val, y, y_val = map(torch.tensor, parts)
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer = torch.optim.SGD(model.parameters(), weight_decay=weight_decay)
    scheduler = BernsteinLR(optimizer, lr, total_steps=steps)
    # tolist() gives Python floats, which keep the optimizer's state loadable with weights_only.
    for beta in momentum.steps(steps).tolist():
        optimizer.param_groups[0]["momentum"] = beta
        batch = torch.randint(len(x), (BATCH_SIZE,))
        optimizer.zero_grad()
        loss = nn.functional.cross_entropy(model(x[batch]), y[batch])
        loss.backward()
        optimizer.step()
        scheduler.step()
    return nn.functional.cross_entropy(model(x_val), y_val).item()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--steps", type=int, default=300)
    args = parser.parse_args()

    search = Search(SPACE, seed=0)
    for _ in range(args.trials):
        trial = search.ask()
        loss = train(**trial.params, steps=args.steps)
        search.tell(trial.id, loss)
        print(f"Trial {trial.id}: {loss:.4f}")

    winner = search.recommend()
    for name, value in winner.items():
        print(f"{name}: {value}")
    print(f"Validation loss: {train(**winner, steps=args.steps):.4f}")
