"""Compare ways to choose the learning rate for examples/banking77.py, by test accuracy.

Run: python -m benchmarks.banking77

Each finished run adds a line to the results file, and no run in that file is made again. The
searches are seeded, so an interrupted one replays its finished trials and goes on.
"""

from . import _one_thread  # noqa: F401

# isort: split

import argparse
import json
from pathlib import Path
from statistics import mean

from optuna.samplers import TPESampler
from transformers import Trainer
from transformers.trainer_utils import default_hp_space_optuna

from bfo_tune.huggingface import BernsteinTrainer
from bfo_tune.optuna import summary
from examples import banking77 as example

RESULTS = Path(__file__).parent / "results" / "banking77.jsonl"
SEEDS = (0, 1, 2)
PEAKS = (5e-5, 2e-4, 4e-4, 8e-4, 1.6e-3)


class Experiment:
    """One task and its finished runs. A rate is a `Curve`, or the peak of `Trainer`'s decay."""

    def __init__(self, model, data_dir, steps, path):
        self.model, self.steps, self.path = model, steps, path
        self.task, self.test = example.load(model, data_dir)

    def trainer(self, kind, seed=SEEDS[0], **arguments):
        """Make a trainer. A plain one gets the warm-up that a curve has built in."""
        warmup = 0 if issubclass(kind, BernsteinTrainer) else example.WARMUP
        arguments.update(seed=seed, warmup_steps=warmup, disable_tqdm=True)
        return kind(args=example.arguments(self.steps, **arguments), **self.task)

    def record(self, trainer, train, rate, steps, seed):
        """Return a run's line from the file. If it is missing, call `train` and add it."""
        key = {
            "model": self.model,
            "full_steps": self.steps,
            "steps": steps,
            "seed": seed,
            "rate": rate if isinstance(rate, float) else str(rate),
        }
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        for run in map(json.loads, lines):
            if key.items() <= run.items():
                return run
        train()
        validation = trainer.evaluate()
        run = {**key, "loss": validation["eval_loss"], "accuracy": validation["eval_accuracy"]}
        # Any such run may be chosen later, and scoring it now spares training it again.
        if steps == self.steps and seed in SEEDS:
            run["test_accuracy"] = trainer.evaluate(self.test)["eval_accuracy"]
        with self.path.open("a") as file:
            file.write(json.dumps(run) + "\n")
        return run

    def run(self, rate, seed):
        """Return the line of a full run."""
        if isinstance(rate, float):
            trainer = self.trainer(Trainer, seed, learning_rate=rate)
        else:
            trainer = self.trainer(BernsteinTrainer, seed)
            trainer.curve = rate
        return self.record(trainer, trainer.train, rate, self.steps, seed)

    def searcher(self, kind):
        """Make a trainer whose trials go through `record`, and give their validation loss."""
        record = self.record

        class Searcher(kind):
            def train(self, resume_from_checkpoint, trial):
                params, train = self.hp_space(trial), super().train
                run = record(
                    self,
                    lambda: train(resume_from_checkpoint, trial),
                    params["learning_rate"],
                    params.get("max_steps", self.args.max_steps),
                    params.get("seed", self.args.seed),
                )
                self.study, self.objective = trial.study, run["loss"]

        return self.trainer(Searcher)


def default_rate(experiment):
    return example.arguments(experiment.steps).learning_rate


def grid(experiment):
    return min(PEAKS, key=lambda peak: experiment.run(peak, SEEDS[0])["loss"])


def default_search(experiment):
    def space(trial):
        """The default space without the epochs and the batch size, which would change the cost."""
        params = default_hp_space_optuna(trial)
        return {name: params[name] for name in ("learning_rate", "seed")}

    best = experiment.searcher(Trainer).hyperparameter_search(
        space, backend="optuna", n_trials=4, sampler=TPESampler(seed=0)
    )
    return best.hyperparameters["learning_rate"]


def bfo(experiment):
    trainer = experiment.searcher(BernsteinTrainer)
    example.search(trainer)
    found = summary(trainer.study)
    print(found)
    return found.params["lr"]


METHODS = {"default-rate": default_rate, "grid": grid, "default-search": default_search, "bfo": bfo}


def table_row(name, experiment, seeds):
    """Let a method choose its rate, and score that rate on each of the seeds."""
    rate = METHODS[name](experiment)
    runs = [experiment.run(rate, seed) for seed in seeds]
    scores = [run["test_accuracy"] for run in runs]
    peak = rate if isinstance(rate, float) else rate.steps(experiment.steps).max()
    return (
        f"| {name} | {peak:.1e} | {mean(run['loss'] for run in runs):.3f} | {mean(scores):.1%} "
        f"| {', '.join(f'{100 * score:.1f}' for score in scores)} |"
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--data-dir", help="holds train.csv and test.csv (default: download them)")
    parser.add_argument("--model", default=example.MODEL)
    parser.add_argument("--steps", type=int, default=example.STEPS)
    parser.add_argument("--seeds", nargs="+", type=int, choices=SEEDS, default=SEEDS)
    parser.add_argument("--results", type=Path, default=RESULTS)
    args = parser.parse_args(argv)
    args.results.parent.mkdir(parents=True, exist_ok=True)

    experiment = Experiment(args.model, args.data_dir, args.steps, args.results)
    rows = [table_row(name, experiment, args.seeds) for name in args.methods]
    print("| Method | Peak rate | Validation loss | Test accuracy | By seed |")
    print("|---|---|---|---|---|", *rows, sep="\n")


if __name__ == "__main__":
    main()
