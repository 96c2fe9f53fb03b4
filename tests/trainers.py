"""Tiny Hugging Face set-ups for the tests of `find_schedule`."""

import numpy as np
import pytest
import torch
from transformers import (
    GPT2Config,
    GPT2LMHeadModel,
    PreTrainedTokenizerFast,
    Trainer,
    TrainingArguments,
)

from bfo_tune import Schedule
from bfo_tune.huggingface import find_schedule
from tests.updates import random_state, recorded, weights

POINTS = torch.randn(48, 4, generator=torch.Generator().manual_seed(0))
ROWS = [{"x": x, "labels": int(x[0] > 0)} for x in POINTS]
TOKENS = [{"input_ids": [n, 1, 2], "labels": [n, 1, 2]} for n in range(8)]
QUIET = {"save_strategy": "no", "report_to": "none", "disable_tqdm": True, "use_cpu": True}

# Trainer has no schedule like those of the first space. Those of the others are its own.
RISING = Schedule(0, 0.5, "increasing", start=0.02, end=0.05)
LINEAR, COSINE = Schedule(0, 0.5, "linear"), Schedule(0, 0.5, "cosine")


class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.norm = torch.nn.Linear(4, 4), torch.nn.BatchNorm1d(4)
        self.last = torch.nn.Linear(4, 2)

    def forward(self, x, labels):
        logits = self.last(self.norm(self.first(x)))
        return {"loss": torch.nn.functional.cross_entropy(logits, labels), "logits": logits}


def accuracy(prediction):
    if not np.isfinite(prediction.predictions).all():
        raise ValueError("Input contains NaN.")  # As scikit-learn's metrics do.
    return {"accuracy": (prediction.predictions.argmax(1) == prediction.label_ids).mean()}


def make(folder, kind=Trainer, parts=None, init=0, **options):
    """A trainer for 2 epochs of 8 batches."""
    torch.manual_seed(init)
    own = {"num_train_epochs": 2, "per_device_train_batch_size": 4, "learning_rate": 0.01}
    parts = {"model": Net(), "train_dataset": ROWS[:32], "eval_dataset": ROWS[32:], **(parts or {})}
    return kind(args=TrainingArguments(str(folder / "out"), **{**QUIET, **own, **options}), **parts)


def gpt():
    sizes = {"vocab_size": 8, "n_positions": 8, "n_embd": 8, "n_layer": 1, "n_head": 1}
    return GPT2LMHeadModel(GPT2Config(**sizes, bos_token_id=0, eos_token_id=0))


def own_optimizer_and_scheduler(folder):
    model = Net()
    optimizer = torch.optim.SGD(model.parameters(), 0.1, momentum=0.9)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 16)
    return make(folder, parts={"model": model, "optimizers": (optimizer, scheduler)})


def state(trainer):
    """All that a search must leave as it was."""
    callbacks = [(one, dict(vars(one))) for one in trainer.callback_handler.callbacks]
    parts = (trainer.model, trainer.optimizer, trainer.lr_scheduler, trainer.state.global_step)
    modes = [module.training for module in trainer.model.modules()]
    return weights(trainer.model), trainer.args.to_dict(), callbacks, parts, modes, random_state()


def final_rates(trainer, **options):
    with recorded() as runs:
        trainer.train(**options)
    return runs[0]


def tokenizer():
    from tokenizers import Tokenizer, models, pre_tokenizers

    words = Tokenizer(models.WordLevel({word: n for n, word in enumerate("zabcdefg")}, "z"))
    words.pre_tokenizer = pre_tokenizers.Whitespace()
    return PreTrainedTokenizerFast(tokenizer_object=words, eos_token="z", pad_token="z")


def assert_follows(trainer, rates, curve, steps=16, first=0):
    """A curve gets its own scheduler, or is one of Trainer's, which read it half a step sooner."""
    if "create_scheduler" in vars(trainer):
        assert rates == curve.steps(steps).tolist()[first:]
    else:
        expected = curve(np.arange(first, steps) / steps)
        np.testing.assert_allclose(rates, expected, rtol=0, atol=1e-4 * curve.peak)


def tune(trainer, schedule=RISING, searched=None, **terms):
    """Run a search of a few short trials."""
    space = {"lr": schedule, **(searched or {})}
    return find_schedule(trainer, **{"budget": 0.75, "seed": 0, "space": space, **terms})


def preference_trainer(folder, **parts):
    trl, datasets = pytest.importorskip("trl"), pytest.importorskip("datasets")
    rows = [{"prompt": f"{word} ", "chosen": "a b ", "rejected": "b a "} for word in "cd"]
    data = dict.fromkeys(("train_dataset", "eval_dataset"), datasets.Dataset.from_list(rows))
    config = trl.DPOConfig(str(folder / "out"), max_steps=16, bf16=False, max_length=8, **QUIET)
    return trl.DPOTrainer(gpt(), gpt(), config, processing_class=tokenizer(), **data, **parts)
