"""Tune the flow profile of a SIMULATED fibre process with the `bfo-tune` command.

The set-up follows the second experiment of Vellanki et al. (AAAI 2019): a rising flow, six runs a
round, each scored from 1 to 10 by eye. The process is made up, so the figures say nothing about
real fibres.

    python examples/laboratory.py
"""

from __future__ import annotations

import argparse
import csv
import io
import json
import math
import statistics
import tempfile
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from bfo_tune import Curve, cli

LOW, HIGH = 10, 100
BATCH = 6
POINTS = 11
# A search starts with curves of order 5.
COEFFICIENTS = 6
GOAL = 9
TIMES = np.linspace(0, 1, POINTS)
LABELS = {"auto": "`auto`", "paper": "`paper` (GP-UCB-PE)", "random": "random increasing profiles"}

# The simulated process is integrated in this many steps.
STEPS = 200
# A fibre that is made at this flow, and never wears down, has the target length.
IDEAL_FLOW = 80
# The quality is halfway between 1 and 10 when the log lengths miss the target by this much.
TOLERANCE = 0.12


def true_score(set_points) -> float:
    """The simulated quality, from 1 to 10, of a run whose pump ramps between the set-points.

    A faster flow makes shorter fibres. They then recirculate and wear down until the run ends, the
    more so the faster the flow. Quality is highest when all end up at one target length, which
    takes a flow that rises ever more steeply: no straight line scores above 8.4.
    """
    flow = np.interp((np.arange(STEPS) + 0.5) / STEPS, TIMES, set_points)
    shear = (flow / HIGH) ** 2
    shear_until_the_end = np.cumsum(shear[::-1])[::-1]
    wear = 3 * shear_until_the_end / STEPS
    log_length = -0.7 * np.log(flow / IDEAL_FLOW) - wear
    return float(1 + 9 / (1 + np.mean(log_length**2) / TOLERANCE**2))


def by_eye(quality: float, rng: np.random.Generator) -> int:
    """The simulated judgement: a whole number, with noise of half a point."""
    return int(np.clip(round(quality + rng.normal(0, 0.5)), 1, 10))


def bfo_tune(*words, show: bool = False) -> str:
    """Run a command as a shell would, but in this process, which saves starting Python."""
    out = io.StringIO()
    notes = nullcontext() if show else redirect_stderr(out)
    with redirect_stdout(out), notes:
        status = cli.main([str(word) for word in words])
    if status:
        raise RuntimeError(f"bfo-tune {words[0]} failed. {out.getvalue()}")
    if show:
        print("$ bfo-tune", *(getattr(word, "name", word) for word in words))
        file = words[1]
        print(out.getvalue().replace(str(file), file.name))
    return out.getvalue()


def one_round(file: Path, rng: np.random.Generator, show: bool) -> list[float]:
    """Ask for a sheet, make its runs and tell their scores. Returns the true scores."""
    header, *rows = csv.reader(bfo_tune("ask", file, "--batch", BATCH, show=show).splitlines())
    qualities = [true_score([float(cell) for cell in row[1:-1]]) for row in rows]
    scored = [
        [*row[:-1], by_eye(quality, rng)] for row, quality in zip(rows, qualities, strict=True)
    ]
    sheet = file.with_name("scored.csv")
    with sheet.open("w", newline="") as out:
        csv.writer(out).writerows([header, *scored])
    bfo_tune("tell", file, sheet, show=show)
    return qualities


def search(method: str, seed: int, rounds: int, show: bool = False) -> list[float]:
    """The best true score of each round, until one reaches the goal."""
    rng = np.random.default_rng(seed)
    tops = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "fibre.json")
        flow = ("--schedule", "flow", LOW, HIGH, "increasing")
        bfo_tune(
            "init", file, "--mode", "max", *flow, "--method", method, "--seed", seed, show=show
        )
        while len(tops) < rounds and max(tops, default=0) < GOAL:
            is_first = not tops
            tops.append(max(one_round(file, rng, show and is_first)))
        if show:
            print(f"... and so on, for {len(tops)} rounds in all.\n")
            bfo_tune("best", file, show=True)
            chosen = json.loads(bfo_tune("best", file, "--json"))["recommended"]
            truth = true_score(chosen["set_points"]["flow"])
            print(f"The true score of trial {chosen['trial']} is {truth:.1f}.\n")
    return tops


def random_search(seed: int, rounds: int) -> list[float]:
    """The best true score of each round of random increasing curves."""
    rng = np.random.default_rng(seed)
    batches = np.sort(rng.uniform(LOW, HIGH, (rounds, BATCH, COEFFICIENTS)))
    return [
        max(true_score(Curve(coefficients)(TIMES)) for coefficients in batch) for batch in batches
    ]


def rounds_needed(tops: list[float]) -> float:
    """The number of the first round that reached the goal, or infinity if none did."""
    for number, top in enumerate(tops, start=1):
        if top >= GOAL:
            return number
    return math.inf


def table_row(label: str, searches: list[list[float]], rounds: int) -> str:
    """How many rounds the searches took. One that never got there counts as the slowest."""
    needed = sorted(map(rounds_needed, searches))

    def spell(count: float) -> str:
        return f"{count:g}" if count <= rounds else f">{rounds}"

    reached = sum(map(math.isfinite, needed))
    counts = (needed[0], statistics.median(needed), needed[-1])
    return f"| {label} | {reached} | {' | '.join(map(spell, counts))} |"


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10, help="searches for each method")
    parser.add_argument("--rounds", type=int, default=20, help="give up after this many")
    args = parser.parse_args(argv)
    if min(args.seeds, args.rounds) < 1:
        parser.error("--seeds and --rounds must be at least 1")

    print("The process and its scores are SIMULATED.\n")
    seeds = range(args.seeds)
    found = {"auto": [], "paper": []}
    for method, searches in found.items():
        for seed in seeds:
            show = method == "auto" and seed == 0
            searches.append(search(method, seed, args.rounds, show))
    found["random"] = [random_search(seed, args.rounds) for seed in seeds]
    print(f"Rounds of {BATCH} until a run has a true score of {GOAL} (simulated):\n")
    print(f"| Method | Successes in {args.seeds} searches | Fewest rounds | Median | Most |")
    print("|---|---|---|---|---|")
    for method, searches in found.items():
        print(table_row(LABELS[method], searches, args.rounds))


if __name__ == "__main__":
    main()
