"""Tune a transformer's rate, batch size and weight decay on narrower models and shorter runs.

Run: python examples/transformer.py

The text is Python's own reference manual, which ships with it. The widest model has over 30 times
the parameters of the narrowest. It is trained once with what the search recommends, and once with
the winner of a hand-made grid of the same cost. The pictures go to sweep-*.png.
"""

import argparse
import time
from itertools import product
from pydoc_data.topics import topics

import torch
from torch import nn

from bfo_tune import Curve, Float, Int, Length, Schedule, Search, Size, plot
from bfo_tune.torch import BernsteinLR

WIDTHS, CONTEXT, LETTERS = (16, 32, 64, 128), 32, 128
TEXT = torch.tensor(list("".join(topics.values()).encode("ascii", "ignore")))
PIECES = TEXT.unfold(0, CONTEXT + 1, CONTEXT + 1)
HELD_OUT = torch.arange(len(PIECES)) % 100 == 0


class Transformer(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.letters, self.places = nn.Embedding(LETTERS, width), nn.Embedding(CONTEXT, width)
        options = {"dropout": 0.0, "batch_first": True, "norm_first": True}
        self.blocks = nn.ModuleList(
            nn.TransformerEncoderLayer(width, width // 16, 4 * width, **options) for _ in range(2)
        )
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, LETTERS))

    def forward(self, pieces):
        """Return the loss of predicting each letter from those before it."""
        x = self.letters(pieces[:, :-1]) + self.places.weight
        mask = nn.Transformer.generate_square_subsequent_mask(CONTEXT)
        for block in self.blocks:
            x = block(x, mask, is_causal=True)
        return nn.functional.cross_entropy(self.head(x).flatten(0, 1), pieces[:, 1:].flatten())


def train(params):
    model, pieces = Transformer(params["width"]), PIECES[~HELD_OUT]
    # The length counts pieces of text, so that a run costs the same at any batch size.
    steps = max(params["pieces"] // params["batch_size"], 1)
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=params["weight_decay"])
    scheduler = BernsteinLR(optimizer, params["lr"], steps)
    for _ in range(steps):
        optimizer.zero_grad()
        model(pieces[torch.randint(len(pieces), (params["batch_size"],))]).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        scheduler.step()
    with torch.no_grad():
        return model(PIECES[HELD_OUT]).item()


def best_of_a_grid(counts, pieces, budget):
    """Try three values of each on the second model, with runs as long as the budget allows."""
    grid = [
        {"lr": Curve.linear(peak, warmup=0.05), "batch_size": batch_size, "weight_decay": decay}
        for peak, batch_size, decay in product((1e-3, 4e-3, 1.6e-2), (4, 16, 64), (0.01, 0.1, 1))
    ]
    share = budget / len(grid) * counts[WIDTHS[-1]] / counts[WIDTHS[1]]
    cheap = {"width": WIDTHS[1], "pieces": int(share * pieces)}
    best = min(grid, key=lambda params: train(params | cheap))
    return best | {"width": WIDTHS[-1], "pieces": pieces}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=0.25, help="the cost, in full runs")
    parser.add_argument("--pieces", type=int, default=10_240, help="the length of the full run")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    torch.manual_seed(args.seed)
    counts = {width: sum(w.numel() for w in Transformer(width).parameters()) for width in WIDTHS}
    space = {
        "lr": Schedule(0, 0.3, "linear", warmup=0.05),
        "batch_size": Int(4, 64, log=True),
        "weight_decay": Float(0.01, 1, log=True),
        "width": Size(counts),
        "pieces": Length(args.pieces // 16, args.pieces),
    }
    search, start = Search(space, budget=args.budget, seed=args.seed), time.perf_counter()
    search.optimize(train)
    searching = time.perf_counter() - start
    print(search.summary())
    for name in ("lr", "batch_size", "weight_decay"):
        plot.sweep(search, name=name).figure.savefig(f"sweep-{name}.png")

    start = time.perf_counter()
    print(f"Validation loss: {train(search.recommend()):.3f}")
    # Small models use a processor less well, so the search takes longer than its cost suggests.
    training = time.perf_counter() - start
    print(f"The search took {searching:.0f} s, and the full run {training:.0f} s.")
    print(f"With the grid's winner: {train(best_of_a_grid(counts, args.pieces, args.budget)):.3f}")
