"""Tune a transformer's schedule on narrower models and shorter runs, then train it once.

Run: python examples/transformer.py

The text is Python's own reference manual, which ships with it. The widest model has over 30 times
the parameters of the narrowest. The picture of loss against the peak goes to sweep.png.
"""

import argparse
import time
from pydoc_data.topics import topics

import torch
from torch import nn

from bfo_tune import Length, Schedule, Search, Size, plot
from bfo_tune.torch import BernsteinLR

WIDTHS, CONTEXT, BATCH, LETTERS = (16, 32, 64, 128), 32, 8, 128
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
    optimizer = torch.optim.AdamW(model.parameters())
    scheduler = BernsteinLR(optimizer, params["lr"], params["steps"])
    for _ in range(params["steps"]):
        optimizer.zero_grad()
        model(pieces[torch.randint(len(pieces), (BATCH,))]).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        scheduler.step()
    with torch.no_grad():
        return model(PIECES[HELD_OUT]).item()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=0.25, help="the cost, in full runs")
    parser.add_argument("--steps", type=int, default=640, help="the length of the full run")
    args = parser.parse_args()

    torch.manual_seed(0)
    counts = {width: sum(w.numel() for w in Transformer(width).parameters()) for width in WIDTHS}
    space = {
        "lr": Schedule(0, 0.3, warmup=0.05),
        "width": Size(counts),
        "steps": Length(args.steps // 16, args.steps),
    }
    search, start = Search(space, budget=args.budget, seed=0), time.perf_counter()
    search.optimize(train)
    searching = time.perf_counter() - start
    print(search.summary())
    plot.sweep(search).figure.savefig("sweep.png")

    start = time.perf_counter()
    print(f"Validation loss: {train(search.recommend()):.3f}")
    # Small models use a processor less well, so the search takes longer than its cost suggests.
    print(
        f"The search took {searching:.0f} s, and the full run {time.perf_counter() - start:.0f} s."
    )
