"""Fine-tune MiniLM on Banking77, with a schedule searched for the cost of four runs.

Run: python examples/banking77.py

Banking77 (Casanueva et al. 2020, PolyAI; CC BY 4.0) sorts questions to a bank into 77 intents.
"""

import argparse
import csv
import io
from pathlib import Path
from urllib.request import urlopen

from sklearn.model_selection import train_test_split
from transformers import AutoModelForSequenceClassification, AutoTokenizer, TrainingArguments

from bfo_tune.huggingface import BernsteinTrainer
from bfo_tune.optuna import BFOSampler, suggest_length, suggest_schedule, summary

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
DATA = "https://raw.githubusercontent.com/PolyAI-LDN/task-specific-datasets/master/banking_data"
STEPS = 240
WARMUP = 0.06


def read(name, data_dir):
    """Return the rows of one CSV file, from `data_dir` or else from the data's public home."""
    if data_dir:
        content = Path(data_dir, name).read_bytes()
    else:
        with urlopen(f"{DATA}/{name}", timeout=60) as response:
            content = response.read()
    return list(csv.DictReader(io.StringIO(content.decode(), newline="")))


def load(model, data_dir):
    """Return the arguments that any `Trainer` needs for this task, and the test set."""
    tokenizer = AutoTokenizer.from_pretrained(model)
    train, test = read("train.csv", data_dir), read("test.csv", data_dir)
    intents = sorted({row["category"] for row in train})
    train, validation = train_test_split(
        train, test_size=0.077, stratify=[row["category"] for row in train], random_state=0
    )

    def encode(rows):
        return [
            {
                **tokenizer(row["text"], truncation=True, max_length=32),
                "label": intents.index(row["category"]),
            }
            for row in rows
        ]

    def model_init():
        network = AutoModelForSequenceClassification.from_pretrained(model, num_labels=len(intents))
        network.base_model.embeddings.requires_grad_(False)  # They are half of the weights.
        return network

    task = {
        "model_init": model_init,
        "processing_class": tokenizer,
        "train_dataset": encode(train),
        "eval_dataset": encode(validation),
        "compute_metrics": lambda p: {"accuracy": (p.predictions.argmax(1) == p.label_ids).mean()},
    }
    return task, encode(test)


def arguments(steps, **others):
    return TrainingArguments(
        "runs",
        max_steps=steps,
        per_device_train_batch_size=16,
        per_device_eval_batch_size=32,
        train_sampling_strategy="group_by_length",  # Less padding makes a step cheaper.
        save_strategy="no",
        report_to="none",
        **others,
    )


def search(trainer, seed=0):
    """Return the Optuna study of a search that costs four of the trainer's runs."""
    steps = trainer.args.max_steps
    best = trainer.hyperparameter_search(
        hp_space=lambda trial: {
            "learning_rate": suggest_schedule(trial, "lr", 0.0, 1e-2, warmup=WARMUP),
            "max_steps": suggest_length(trial, "steps", max(1, steps // 16), steps),
        },
        compute_objective=lambda metrics: metrics["eval_loss"],
        backend="optuna",
        sampler=BFOSampler(seed=seed, budget=4),
    )
    return best.run_summary


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", help="holds train.csv and test.csv (default: download them)")
    parser.add_argument("--model", default=MODEL, help="a BERT-like model's name or folder")
    parser.add_argument("--steps", type=int, default=STEPS, help="the length of a full run")
    args = parser.parse_args()
    if args.steps < 2:
        parser.error(f"--steps ({args.steps}) must be 2 or more")

    task, test = load(args.model, args.data_dir)
    trainer = BernsteinTrainer(args=arguments(args.steps), **task)
    found = summary(search(trainer))
    trainer.curve = found.params["lr"]
    trainer.train()
    accuracy = trainer.evaluate(test)["eval_accuracy"]
    print(f"{found}\nWinner: {trainer.curve}\nTest accuracy: {accuracy:.2%}")
