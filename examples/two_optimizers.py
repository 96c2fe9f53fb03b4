"""Tune the rates of two optimizers: Muon's for the hidden matrices, and AdamW's for the rest.

Run: python examples/two_optimizers.py

Each rate is carried from the short runs to the full one by itself. Muon needs PyTorch 2.9 or later.
"""

import argparse
from itertools import pairwise

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from bfo_tune import Length, Schedule, Search
from bfo_tune.torch import BernsteinLR

IMAGES, LABELS = load_digits(return_X_y=True)
SPLIT = train_test_split(IMAGES.astype("float32") / 16, LABELS, random_state=0)
X, X_VAL, Y, Y_VAL = map(torch.tensor, SPLIT)


def train(params):
    first, *hidden, last = (nn.Linear(*sizes) for sizes in pairwise((64, 32, 32, 32, 32, 10)))
    model = nn.Sequential(
        *(part for layer in (first, *hidden) for part in (layer, nn.ReLU())), last
    )
    others = [*first.parameters(), *last.parameters(), *(layer.bias for layer in hidden)]
    optimizers = {
        "muon_lr": torch.optim.Muon([layer.weight for layer in hidden]),
        "adamw_lr": torch.optim.AdamW(others),
    }
    schedulers = [
        BernsteinLR(one, params[name], params["steps"]) for name, one in optimizers.items()
    ]
    for _ in range(params["steps"]):
        batch = torch.randint(len(X), (32,))
        model.zero_grad()
        nn.functional.cross_entropy(model(X[batch]), Y[batch]).backward()
        for optimizer, scheduler in zip(optimizers.values(), schedulers, strict=True):
            optimizer.step()
            scheduler.step()
    return nn.functional.cross_entropy(model(X_VAL), Y_VAL).item()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=160, help="the length of the full run")
    steps = parser.parse_args().steps

    torch.manual_seed(0)
    space = {
        "muon_lr": Schedule(0, 3, "linear"),
        "adamw_lr": Schedule(0, 0.3, "linear"),
        "steps": Length(steps // 16, steps),
    }
    search = Search(space, budget=4, seed=0)
    search.optimize(train)
    print(search.summary())
