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
from transformers import (
    AutoModelForSequenceClassification,
    AutoTokenizer,
    Trainer,
    TrainingArguments,
    set_seed,
)

from bfo_tune.huggingface import find_schedule

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
DATA = "https://raw.githubusercontent.com/PolyAI-LDN/task-specific-datasets/master/banking_data"
VALIDATION_SHARE = 0.077  # Of the 10,003 training questions, which is about ten for each intent.
MAX_TOKENS = 32


def read(name, data_dir):
    """Return the rows of one CSV file, from `data_dir` or else from the data's public home."""
    if data_dir:
        content = Path(data_dir, name).read_bytes()
    else:
        with urlopen(f"{DATA}/{name}", timeout=60) as response:
            content = response.read()
    return list(csv.DictReader(io.StringIO(content.decode(), newline="")))


def encode(rows, tokenizer, intents):
    """Return the tokens of each question, with the index of its intent as the label."""
    examples = []
    for row in rows:
        tokens = tokenizer(row["text"], truncation=True, max_length=MAX_TOKENS)
        examples.append({**tokens, "label": intents.index(row["category"])})
    return examples


def accuracy(evaluation):
    predicted = evaluation.predictions.argmax(1)
    return {"accuracy": (predicted == evaluation.label_ids).mean()}


def make_trainer(name, data_dir, steps):
    """Return an ordinary `Trainer`, with its default learning rate, and the test set."""
    tokenizer = AutoTokenizer.from_pretrained(name)
    train = read("train.csv", data_dir)
    test = read("test.csv", data_dir)
    categories = [row["category"] for row in train]
    intents = sorted(set(categories))
    train, validation = train_test_split(
        train, test_size=VALIDATION_SHARE, stratify=categories, random_state=0
    )

    set_seed(0)
    model = AutoModelForSequenceClassification.from_pretrained(name, num_labels=len(intents))
    model.base_model.embeddings.requires_grad_(False)  # They are half of the weights.
    arguments = TrainingArguments(
        "runs",
        max_steps=steps,
        warmup_steps=0.06,
        per_device_train_batch_size=16,
        per_device_eval_batch_size=32,
        train_sampling_strategy="group_by_length",  # Less padding makes a step cheaper.
        save_strategy="no",
        report_to="none",
        seed=0,
    )
    trainer = Trainer(
        model,
        arguments,
        train_dataset=encode(train, tokenizer, intents),
        eval_dataset=encode(validation, tokenizer, intents),
        processing_class=tokenizer,
        compute_metrics=accuracy,
    )
    return trainer, encode(test, tokenizer, intents)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", help="holds train.csv and test.csv (default: download them)")
    parser.add_argument("--model", default=MODEL, help="a BERT-like model's name or folder")
    parser.add_argument("--steps", type=int, default=240, help="the length of a full run")
    parser.add_argument("--path", help="a folder in which to save the search, and resume it from")
    args = parser.parse_args()

    trainer, test = make_trainer(args.model, args.data_dir, args.steps)
    found = find_schedule(trainer, budget=4, path=args.path, seed=0)
    print(found)
    print(f"Winner: {found.params['lr']}")
    trainer.train()
    print(f"Validation loss: {trainer.evaluate()['eval_loss']:.3f}")
    print(f"Test accuracy: {trainer.evaluate(test)['eval_accuracy']:.2%}")
