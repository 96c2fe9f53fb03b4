"""Search a Trainer's learning-rate schedule, then train with the recommendation.

python integrations/huggingface/search.py                     # One call, on a plain Trainer
python integrations/huggingface/search.py --backend optuna    # Or ray: hyperparameter_search
"""

import argparse
from pathlib import Path

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from transformers import Trainer, TrainingArguments, ViTConfig, ViTForImageClassification

from bfo_tune import Curve
from bfo_tune.huggingface import BernsteinTrainer, find_schedule

# For Optuna and Ray. `find_schedule` takes the range and the baseline from the trainer.
SCHEDULE = {"low": 0.0, "high": 0.1, "warmup": 0.05}
BASELINE = Curve.linear(1e-3, warmup=0.05)


def model_init():
    config = ViTConfig(
        image_size=8,
        patch_size=4,
        num_channels=1,
        hidden_size=32,
        intermediate_size=64,
        num_hidden_layers=1,
        num_attention_heads=2,
        num_labels=10,
    )
    return ViTForImageClassification(config)


def make_trainer(trainer_class, output_dir, steps, **options):
    """Return a trainer of a tiny vision transformer on scikit-learn's digits."""
    pixels, labels = load_digits(return_X_y=True)
    # A digit has one channel of 8x8 pixels, whose values are at most 16.
    images = torch.tensor(pixels / 16, dtype=torch.float32).view(-1, 1, 8, 8)
    rows = [
        {"pixel_values": image.clone(), "labels": int(label)}
        for image, label in zip(images, labels, strict=True)
    ]
    train, validation = train_test_split(rows, random_state=0)
    arguments = TrainingArguments(
        output_dir,
        max_steps=steps,
        per_device_train_batch_size=64,
        per_device_eval_batch_size=512,
        save_strategy="no",
        report_to="none",
        disable_tqdm=True,
        **options,
    )
    return trainer_class(
        model_init=model_init, args=arguments, train_dataset=train, eval_dataset=validation
    )


def shortest(steps):
    """Return the length of the shortest trial, given that of a full run."""
    return max(steps // 16, 2)


def search_with_optuna(trainer, budget):
    from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, summary

    steps = trainer.args.max_steps
    best = trainer.hyperparameter_search(
        hp_space=lambda trial: {
            "learning_rate": suggest_schedule(trial, "learning_rate", **SCHEDULE),
            "max_steps": suggest_length(trial, "max_steps", shortest(steps), steps),
        },
        backend="optuna",
        sampler=BFOSampler(seed=0, budget=budget, baseline={"learning_rate": BASELINE}),
    )
    # Transformers picks `best` by comparing short runs with full ones, so ask the study instead.
    return summary(best.run_summary)


def search_with_ray(trainer, budget):
    from bfo_tune.ray import BFOSearch, length, schedule

    steps = trainer.args.max_steps
    baseline = {"learning_rate": BASELINE}
    search = BFOSearch(metric="objective", mode="min", seed=0, budget=budget, baseline=baseline)
    trainer.hyperparameter_search(
        hp_space=lambda _: {
            "learning_rate": schedule(**SCHEDULE),
            "max_steps": length(shortest(steps), steps),
        },
        backend="ray",
        search_alg=search,
        storage_path=trainer.args.output_dir,
        reuse_actors=True,
    )
    return search.summary()


if __name__ == "__main__":
    searches = {"optuna": search_with_optuna, "ray": search_with_ray}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=searches)
    parser.add_argument("--budget", type=float, default=4, help="the search's cost in full runs")
    parser.add_argument("--steps", type=int, default=160, help="the length of a full run")
    parser.add_argument("--output-dir", type=Path, default="runs")
    args = parser.parse_args()
    folder = str(args.output_dir.resolve())

    if args.backend is None:
        trainer = make_trainer(Trainer, folder, args.steps, learning_rate=1e-3, warmup_steps=0.05)
        found = find_schedule(trainer, budget=args.budget, seed=0)
        curve = found.params["lr"]
    else:
        trainer = make_trainer(BernsteinTrainer, folder, args.steps)
        found = searches[args.backend](trainer, args.budget)
        curve = found.params["learning_rate"]
        trainer.curve = curve
    trainer.train()
    loss = trainer.evaluate()["eval_loss"]
    print(found)
    print(f"Winner: {curve}")
    print(f"Validation loss: {loss:.4f}")
