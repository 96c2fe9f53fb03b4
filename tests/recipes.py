"""A rate, a batch size and a weight decay whose best values move with a run's cost."""

import math

from bfo_tune import Choice, Float, Length, Search

SPACE = {
    "lr": Float(1e-5, 0.1, log=True),
    "bs": Choice([16, 32, 64, 128, 256, 512, 1024]),
    "wd": Float(1e-3, 1, log=True),
    "steps": Length(100, 1600),
}
ROLES = {"bs": "batch_size"}


def loss(params):
    """A full run does best with lr=3e-3, bs=256 and wd=0.03. Any but lr may be left out."""
    share = params.get("steps", 1600) / 1600 * params.get("width", 16) / 16
    bs, wd = 256 * share**0.5, 0.03 * share**-0.5
    lr = 3e-3 * share**-0.3 * (params.get("bs", bs) / 256) ** 0.4
    misses = [(0.03, params["lr"] / lr), (0.02, params.get("bs", bs) / bs)]
    misses.append((0.005, params.get("wd", wd) / wd))
    return 2 + 0.5 * share**-0.15 + sum(weight * math.log(x) ** 2 for weight, x in misses)


def swept():
    """A search that was told short runs, each of which changes one value of the same recipe."""
    search, centre = Search(SPACE, seed=0, roles=ROLES), {"lr": 4e-3, "bs": 64, "wd": 0.1}
    changes = {"lr": [1e-4, 1e-3, 4e-3, 0.015, 0.06], "bs": [16, 256, 1024], "wd": [3e-3, 0.02, 1]}
    for name, values in changes.items():
        for value in values:
            trial = search.ask({**centre, name: value, "steps": 100})
            search.tell(trial.id, loss(trial.params))
    return search
