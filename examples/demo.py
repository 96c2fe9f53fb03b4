"""Search a network's learning-rate curve through Ray Tune, and compare it with a usual default.

Run: make demo

A small network learns scikit-learn's digits, each shown at 25 places in a larger picture. That is
more than it can learn in one run, so longer runs do better, as in most real training. The search
may spend as much as three full runs, most of it on short ones. Its choice and the default are then
each trained three more times, from new seeds, and those runs alone give the verdict.
"""

import argparse
import os
import sys
import tempfile

# Ray reads these on import: stay on this machine, and leave the console to the demo.
os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
os.environ.setdefault("RAY_AIR_NEW_OUTPUT", "0")
os.environ.setdefault("RAY_BACKEND_LOG_LEVEL", "error")
os.environ.setdefault("RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO", "0")

import numpy as np
import ray
import torch
from ray import tune
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn
from tqdm import tqdm

from bfo_tune import Curve, cli, plot
from bfo_tune.ray import BFOSearch, length, schedule
from bfo_tune.torch import BernsteinLR

STEPS, WARMUP, BUDGET, CONFIRM = 1024, 0.03, 3, 3
SPACE = {"lr": schedule(0, 0.1, warmup=WARMUP), "steps": length(STEPS // 16, STEPS)}
BASELINE = {"lr": Curve.cosine(1e-3, warmup=WARMUP)}
PICTURE, SWEEP, REPORT = "best_schedule.png", "sweep.png", "report.html"


def shifted(images, labels):
    """Return each 8x8 image at every place in a picture of 12x12, and the labels."""
    images, places = images.reshape(-1, 8, 8), [(k, 4 - k) for k in range(5)]
    moved = [np.pad(images, [(0, 0), down, across]) for down in places for across in places]
    return np.concatenate(moved).reshape(-1, 144).astype("uint8"), np.tile(labels, len(moved))


def train(config, data):
    """Train one network from a new seed, and return its validation loss."""
    torch.set_num_threads(1)
    torch.seed()
    x, y, held_x, held_y = map(torch.tensor, data)
    model = nn.Sequential(nn.Linear(144, 128), nn.ReLU(), nn.Linear(128, 10))
    optimizer = torch.optim.AdamW(model.parameters())
    # A short run follows the whole curve, faster.
    scheduler = BernsteinLR(optimizer, config["lr"], total_steps=config["steps"])
    for rows in torch.randint(len(x), (config["steps"], 32)):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(x[rows] / 16), y[rows]).backward()
        optimizer.step()
        scheduler.step()
    with torch.no_grad():
        return {"loss": nn.functional.cross_entropy(model(held_x / 16), held_y).item()}


class Progress(tune.Callback):
    """Moves a bar by each trial's cost."""

    def setup(self, **info):
        layout = "{l_bar}{bar}| {n:.2f}/{total} full runs [{elapsed}]"
        self.bar = tqdm(total=BUDGET + 2 * CONFIRM, bar_format=layout)

    def on_trial_complete(self, iteration, trials, trial, **info):
        self.bar.set_description("Searching" if self.bar.n < BUDGET else "Confirming")
        self.bar.update(trial.config["steps"] / STEPS)

    def on_experiment_end(self, trials, **info):
        self.bar.close()


def run(search, folder, trials):
    """Run the search on a Ray of its own, and return Tune's results."""
    x, held_x, y, held_y = train_test_split(*load_digits(return_X_y=True), random_state=0)
    data = *shifted(x, y), *shifted(held_x, held_y)
    ray.init(
        address="local",
        num_cpus=1,
        num_gpus=0,
        include_dashboard=False,
        log_to_driver=False,
        logging_level="ERROR",
        object_store_memory=100 * 2**20,
    )
    try:
        return tune.Tuner(
            tune.with_parameters(train, data=data),
            param_space=SPACE,
            tune_config=tune.TuneConfig(
                search_alg=search,
                metric="loss",
                mode="min",
                num_samples=trials,
                max_concurrent_trials=1,  # Each trial learns from all before it.
                reuse_actors=True,
            ),
            run_config=tune.RunConfig("demo", folder, verbose=0, callbacks=[Progress()]),
        ).fit()
    finally:
        ray.shutdown()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, help="stop after this many, whatever the budget")
    parser.add_argument("--seed", type=int, default=0, help="of the search (default: 0)")
    args = parser.parse_args()
    if (args.trials is not None and args.trials < 4) or args.seed < 0:
        parser.error(f"need --trials >= 4 and --seed >= 0, got {args.trials} and {args.seed}")

    print(f"Task: a two-layer network on shifted handwritten digits, {STEPS} steps of AdamW.")
    print("Result: the loss on a quarter of the digits, held out. Lower is better.")
    print(f"Baseline, untuned: AdamW's default rate of 0.001, {WARMUP:.0%} warm-up, cosine decay.")
    print(f"Budget: {BUDGET} full runs, then {CONFIRM} fresh runs each of the choice and baseline.")
    print("\nStarting Ray ...", flush=True)
    search = BFOSearch(seed=args.seed, budget=BUDGET, baseline=BASELINE, confirm=CONFIRM)
    with tempfile.TemporaryDirectory() as folder:
        results = run(search, folder, args.trials or -1)
        summary = search.summary()
        print(f"\n{summary}\n", flush=True)
        plot.recommended(results).figure.savefig(PICTURE, dpi=150)
        plot.sweep(results).figure.savefig(SWEEP, dpi=150)
        if cli.main(["report", results.experiment_path, "--output", REPORT]):
            sys.exit(1)

    curve = summary.params["lr"]
    coefficients = ", ".join(f"{round(c, 9):.4g}" for c in curve.coefficients)
    print(f"{SWEEP} shows the loss against the peak rate, for each length of run.")
    print(f"{PICTURE} shows the recommended curve and the baseline. To train with it:\n")
    print("    from bfo_tune import Curve")
    print("    from bfo_tune.torch import BernsteinLR\n")
    print(f"    curve = Curve([{coefficients}], warmup={curve.warmup:g})")
    print("    scheduler = BernsteinLR(optimizer, curve, total_steps)")


if __name__ == "__main__":
    main()
