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

STEPS = 1024  # The length of a full run.
BATCH_SIZE = 32
WARMUP = 0.03
BUDGET = 3
CONFIRM = 3
SPACE = {"lr": schedule(0, 0.1, warmup=WARMUP), "steps": length(STEPS // 16, STEPS)}
BASELINE = {"lr": Curve.cosine(1e-3, warmup=WARMUP)}
FEWEST_TRIALS = 4

DIGIT_SIDE = 8
PICTURE_SIDE = 12
BRIGHTEST_PIXEL = 16

PICTURE = "best_schedule.png"
SWEEP = "sweep.png"
REPORT = "report.html"


def shifted(images, labels):
    """Return each digit at every place in a larger picture, and the labels."""
    images = images.reshape(-1, DIGIT_SIDE, DIGIT_SIDE)
    room = PICTURE_SIDE - DIGIT_SIDE
    margins = [(before, room - before) for before in range(room + 1)]
    moved = [np.pad(images, [(0, 0), down, across]) for down in margins for across in margins]
    pictures = np.concatenate(moved).reshape(-1, PICTURE_SIDE**2).astype("uint8")
    return pictures, np.tile(labels, len(moved))


def train(config, data):
    """Train one network from a new seed, and return its validation loss."""
    torch.set_num_threads(1)
    torch.seed()
    x, y, x_val, y_val = map(torch.tensor, data)
    model = nn.Sequential(nn.Linear(PICTURE_SIDE**2, 128), nn.ReLU(), nn.Linear(128, 10))
    optimizer = torch.optim.AdamW(model.parameters())
    # A short run follows the whole curve, faster.
    scheduler = BernsteinLR(optimizer, config["lr"], total_steps=config["steps"])
    for batch in torch.randint(len(x), (config["steps"], BATCH_SIZE)):
        optimizer.zero_grad()
        loss = nn.functional.cross_entropy(model(x[batch] / BRIGHTEST_PIXEL), y[batch])
        loss.backward()
        optimizer.step()
        scheduler.step()
    with torch.no_grad():
        loss = nn.functional.cross_entropy(model(x_val / BRIGHTEST_PIXEL), y_val)
    return {"loss": loss.item()}


class Progress(tune.Callback):
    """Moves a bar by each trial's cost."""

    def setup(self, **info):
        layout = "{l_bar}{bar}| {n:.2f}/{total} full runs [{elapsed}]"
        self.bar = tqdm(total=BUDGET + 2 * CONFIRM, bar_format=layout)

    def on_trial_complete(self, iteration, trials, trial, **info):
        phase = "Searching" if self.bar.n < BUDGET else "Confirming"
        self.bar.set_description(phase)
        self.bar.update(trial.config["steps"] / STEPS)

    def on_experiment_end(self, trials, **info):
        self.bar.close()


def run(search, folder, trials):
    """Run the search on a Ray of its own, and return Tune's results."""
    images, labels = load_digits(return_X_y=True)
    x, x_val, y, y_val = train_test_split(images, labels, random_state=0)
    data = (*shifted(x, y), *shifted(x_val, y_val))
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


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, help="stop after this many, whatever the budget")
    parser.add_argument("--seed", type=int, default=0, help="of the search (default: 0)")
    args = parser.parse_args()
    too_few = args.trials is not None and args.trials < FEWEST_TRIALS
    if too_few or args.seed < 0:
        parser.error(
            f"need --trials >= {FEWEST_TRIALS} and --seed >= 0, got {args.trials} and {args.seed}"
        )
    return args


def print_task():
    print(f"Task: a two-layer network on shifted handwritten digits, {STEPS} steps of AdamW.")
    print("Result: the loss on a quarter of the digits, held out. Lower is better.")
    print(f"Baseline, untuned: AdamW's default rate of 0.001, {WARMUP:.0%} warm-up, cosine decay.")
    print(f"Budget: {BUDGET} full runs, then {CONFIRM} fresh runs each of the choice and baseline.")


def print_usage(curve):
    """Say what the pictures show, and print code that trains with the curve."""
    coefficients = ", ".join(f"{round(c, 9):.4g}" for c in curve.coefficients)
    print(f"{SWEEP} shows the loss against the peak rate, for each length of run.")
    print(f"{PICTURE} shows the recommended curve and the baseline. To train with it:\n")
    print("    from bfo_tune import Curve")
    print("    from bfo_tune.torch import BernsteinLR\n")
    print(f"    curve = Curve([{coefficients}], warmup={curve.warmup:g})")
    print("    scheduler = BernsteinLR(optimizer, curve, total_steps)")


def main():
    args = parse_arguments()
    print_task()
    print("\nStarting Ray ...", flush=True)
    search = BFOSearch(seed=args.seed, budget=BUDGET, baseline=BASELINE, confirm=CONFIRM)
    with tempfile.TemporaryDirectory() as folder:
        # With -1 trials, Tune goes on until the search has spent its budget.
        results = run(search, folder, args.trials or -1)
        summary = search.summary()
        print(f"\n{summary}\n", flush=True)
        plot.recommended(results).figure.savefig(PICTURE, dpi=150)
        plot.sweep(results).figure.savefig(SWEEP, dpi=150)
        status = cli.main(["report", results.experiment_path, "--output", REPORT])
        if status != 0:
            sys.exit(1)
    print_usage(summary.params["lr"])


if __name__ == "__main__":
    main()
