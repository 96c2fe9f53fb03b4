"""What the trials of `find_schedule` do on a `Trainer`, and how they are scored."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from torch.optim import SGD, lr_scheduler
from transformers import Trainer, TrainerCallback, TrainingArguments

from bfo_tune import Choice, Float, Search
from bfo_tune.huggingface import find_schedule, restore_schedule
from tests.trainers import (
    COSINE,
    LINEAR,
    QUIET,
    RISING,
    ROWS,
    Net,
    accuracy,
    assert_follows,
    final_rates,
    gpt,
    make,
    preference_trainer,
    tokenizer,
    tune,
)
from tests.updates import at_update, raising, recorded, saved_rates, weights

pytestmark = pytest.mark.usefixtures("no_collection")


def trials_in(path):
    return Search.load(path / "search.json").trials


def layers(model, first, last):
    return [
        {"params": model.first.parameters(), "lr": first},
        {"params": model.last.parameters(), "lr": last},
    ]


class LayerDecay(Trainer):
    def create_optimizer(self):
        rate = self.args.learning_rate
        self.optimizer = self.optimizer or SGD(layers(self.model, rate / 4, rate))
        return self.optimizer


class FixedBody(Trainer):
    """Only one group takes its rate from the arguments, and it is not the highest."""

    def create_optimizer(self):
        self.optimizer = self.optimizer or SGD(layers(self.model, self.args.learning_rate, 0.04))
        return self.optimizer


def with_lambdas(folder):
    model = Net()
    optimizer = SGD(layers(model, 0.01, 0.01))
    scheduler = lr_scheduler.LambdaLR(optimizer, [lambda _: 0.25, lambda _: 1.0])
    return make(folder, parts={"model": model, "optimizers": (optimizer, scheduler)})


def with_generators(folder):
    model = Net()
    optimizer = (SGD, {"params": layers(model, 0.0025, 0.01)})
    return make(folder, parts={"model": model, "optimizer_cls_and_kwargs": optimizer})


def trained(folder):
    trainer = make(folder, LayerDecay)
    trainer.train()
    return trainer


@pytest.mark.parametrize("schedule", [RISING, COSINE], ids=["curve", "Trainer's own"])
@pytest.mark.parametrize(
    "build",
    [
        lambda folder: make(folder, LayerDecay),
        lambda folder: make(folder, FixedBody),
        with_lambdas,
        with_generators,
        trained,
    ],
    ids=["layer decay", "fixed group", "lambdas", "generators", "trained"],
)
def test_each_group_keeps_its_factor(build, schedule, tmp_path):
    trainer = build(tmp_path)
    with recorded(group=0) as low, recorded(group=1) as high:
        curve = tune(trainer, schedule, path=tmp_path / "search").params["lr"]
        trainer.train()
    low, high = np.concatenate(low), np.concatenate(high).tolist()
    np.testing.assert_allclose(4 * low, high)
    assert high[:-16] == np.concatenate(saved_rates(tmp_path / "search")).tolist()
    assert_follows(trainer, high[-16:], curve)


def test_one_cycles_momentum_is_kept(tmp_path):
    class OneCycle(Trainer):
        def create_scheduler(self, num_training_steps, optimizer=None):
            rate = self.args.learning_rate
            self.lr_scheduler = lr_scheduler.OneCycleLR(self.optimizer, rate, num_training_steps)

    trainer = make(tmp_path, OneCycle)
    with recorded("betas") as betas:
        make(tmp_path, OneCycle).train()
        curve = find_schedule(trainer, budget=1.5, seed=0).params["lr"]
        assert final_rates(trainer) == curve.steps(16).tolist()
    assert betas[-1] == betas[0] and all(len(set(run)) > 1 for run in betas)


def test_a_model_init_serves_a_trainer_that_has_trained(tmp_path):
    starts = []

    class Watch(TrainerCallback):
        def on_train_begin(self, args, state, control, model, **kwargs):
            starts.append(weights(model))

    parts = {"model": None, "model_init": lambda: Net(), "callbacks": [Watch]}
    trainer = make(tmp_path, parts=parts)
    trainer.train()
    model, before = trainer.model, weights(trainer.model)
    curve = tune(trainer, COSINE, {"weight_decay": Float(0, 1)}).params["lr"]
    assert trainer.model is model and weights(model) == before
    assert_follows(trainer, final_rates(trainer), curve)
    assert len(starts) > 3 and all(start == starts[0] for start in starts)


@pytest.mark.parametrize(("name", "mode"), [("accuracy", "max"), ("eval_loss", "min")])
def test_a_metric_that_is_named_later_has_its_usual_direction(name, mode, tmp_path):
    trainer = make(tmp_path, parts={"compute_metrics": accuracy})
    trainer.args.metric_for_best_model = name
    assert name in str(tune(trainer, path=tmp_path / "search"))
    assert Search.load(tmp_path / "search" / "search.json").mode == mode


@pytest.mark.parametrize(("name", "is_greater"), [("accuracy", False), ("wer", None)])
def test_a_direction_that_would_find_the_worst_is_refused(name, is_greater, tmp_path):
    parts = {"compute_metrics": lambda _: {name: 0.5}}
    trainer = make(tmp_path, parts=parts, metric_for_best_model=name, greater_is_better=is_greater)
    with pytest.raises(ValueError, match=f"greater_is_better .* worst 'eval_{name}'"):
        tune(trainer)


def test_a_metric_that_a_callback_adds_scores_the_trials(tmp_path):
    class Adds(TrainerCallback):
        def on_evaluate(self, args, state, control, metrics, **kwargs):
            metrics["eval_updates"] = state.global_step

    trainer = make(tmp_path, parts={"callbacks": [Adds]}, metric_for_best_model="updates")
    tune(trainer, path=tmp_path / "search")
    assert all(trial.value == trial.params["steps"] for trial in trials_in(tmp_path / "search"))


@pytest.mark.parametrize("method", ["GRPO", "RLOO"])
def test_a_policy_is_scored_by_its_reward(method, tmp_path):
    trl, datasets = pytest.importorskip("trl"), pytest.importorskip("datasets")
    prompts = datasets.Dataset.from_dict({"prompt": ["a ", "b ", "c ", "d "]})
    sizes = {"max_steps": 16, "num_generations": 2, "max_completion_length": 1, "beta": 0.0}
    trainer = getattr(trl, f"{method}Trainer")(
        gpt(),
        lambda completions, **_: [7.0] * len(completions),
        getattr(trl, f"{method}Config")(str(tmp_path / "out"), bf16=False, **sizes, **QUIET),
        train_dataset=prompts,
        eval_dataset=prompts,
        processing_class=tokenizer(),
    )
    for name in ("temperature", "beta", "per_device_train_batch_size"):
        with pytest.raises(ValueError, match="no effect"):
            tune(trainer, searched={name: Choice([2, 4])})
    assert "eval_reward" in str(tune(trainer, path=tmp_path / "search"))
    search = Search.load(tmp_path / "search" / "search.json")
    assert search.mode == "max" and {trial.value for trial in search.trials} == {7.0}


def test_a_searched_beta_trains_the_trials_and_the_users_beta_scores_them(tmp_path):
    trained_with, scored_with = set(), set()

    class Watch(TrainerCallback):
        def on_step_end(self, *args, **kwargs):
            trained_with.add(trainer.beta)

        def on_evaluate(self, *args, **kwargs):
            scored_with.add(trainer.beta)

    trainer = preference_trainer(tmp_path, callbacks=[Watch])
    searched = {
        "beta": Float(0.5, 1),
        "weight_decay": Float(0, 1),
        "max_grad_norm": Float(0.5, 1),
        "gradient_accumulation_steps": Choice([1, 2]),
    }
    found = tune(trainer, searched=searched, path=tmp_path / "search")
    assert trained_with == {trial.params["beta"] for trial in trials_in(tmp_path / "search")}
    assert scored_with == {0.1} and trainer.beta == trainer.args.beta == found.params["beta"]
    restore_schedule(trainer)
    assert trainer.beta == trainer.args.beta == 0.1


@dataclass
class WithAlpha(TrainingArguments):
    alpha: float = 0.5


class Keeper(Trainer):
    """It is given its own `alpha`, and notes which one each update uses."""

    def __init__(self, alpha, note, **parts):
        super().__init__(**parts)
        self.alpha, self.note = alpha, note

    def training_step(self, *args, **kwargs):
        self.note(self.alpha)
        return super().training_step(*args, **kwargs)


class KeepingCallback(TrainerCallback):
    def __init__(self, alpha, note):
        self.alpha, self.note = alpha, note

    def on_step_end(self, *args, **kwargs):
        self.note(self.alpha)


def with_alpha(folder, reader, note=None, alpha=None):
    args = WithAlpha(str(folder / "out"), max_steps=16, **QUIET)
    parts = {"model": Net(), "args": args, "train_dataset": ROWS, "eval_dataset": ROWS}

    def collate(rows):
        if parts["model"].training:
            note(args.alpha)
        return torch.utils.data.default_collate(rows)

    if reader == "trainer":
        return Keeper(alpha or args.alpha, note, **parts)
    if reader == "callback":
        return Trainer(callbacks=[KeepingCallback(alpha or args.alpha, note)], **parts)
    return Trainer(data_collator=collate if reader == "function" else None, **parts)


@pytest.mark.parametrize("reader", ["trainer", "callback", "function"])
def test_an_argument_of_the_users_own_reaches_its_reader(reader, tmp_path):
    used = []
    trainer = with_alpha(tmp_path, reader, lambda alpha: used.append(alpha))
    found = tune(trainer, searched={"alpha": Float(1, 2)}, path=tmp_path / "search")
    assert {trial.params["alpha"] for trial in trials_in(tmp_path / "search")} <= set(used)
    used.clear()
    trainer.train()
    assert set(used) == {found.params["alpha"]}


@pytest.mark.parametrize("reader", ["trainer", "callback", None])
def test_an_argument_of_the_users_own_that_reaches_nothing_is_refused(reader, tmp_path):
    with pytest.raises(ValueError, match="'alpha' would have no effect"):
        tune(with_alpha(tmp_path, reader, alpha=0.25), searched={"alpha": Float(1, 2)})


def test_a_trial_that_a_callback_cuts_has_no_score(tmp_path):
    class Deadline(TrainerCallback):
        def on_step_end(self, args, state, control, **kwargs):
            control.should_training_stop |= state.global_step == 3

    trainer = make(tmp_path, parts={"callbacks": [Deadline]})
    found = tune(trainer, LINEAR, budget=2, path=tmp_path / "search")
    trials = trials_in(tmp_path / "search")
    assert all((one.state == "stopped") == (one.params["steps"] > 3) for one in trials)
    assert "after 3 of its" in str(found)


def test_each_scored_trial_in_half_precision_makes_its_updates(tmp_path):
    trainer = make(tmp_path)
    # Gradients overflow while the loss is scaled by more than about 100.
    trainer.model.last.weight.register_hook(
        lambda gradient: (gradient * 2**8).half().float() / 2**8
    )
    trainer.accelerator.scaler = scaler = torch.amp.GradScaler("cpu")
    trainer.args.max_grad_norm = 0
    with recorded() as runs:
        tune(trainer, budget=1.5, path=tmp_path / "search")
    trials = trials_in(tmp_path / "search")
    scored = [trial.params for trial in trials if trial.value is not None]
    assert 0 < len(scored) < len(trials) and scaler.get_scale() == 2**16
    assert all(params["lr"].steps(params["steps"]).tolist() in runs for params in scored)


def test_running_out_of_memory_ends_only_one_trial(tmp_path):
    trainer = make(tmp_path)
    with at_update(3, raising(RuntimeError("CUDA out of memory."))):
        found = tune(trainer, path=tmp_path / "search")
    failed = [trial.state == "failed" for trial in trials_in(tmp_path / "search")]
    assert sum(failed) == 1 and not failed[-1] and "out of memory" in str(found)
    assert_follows(trainer, final_rates(trainer), found.params["lr"])


class SmallMemory(Net):
    def forward(self, x, labels):
        if self.training and len(x) > 4:
            raise RuntimeError("CUDA out of memory.")
        return super().forward(x, labels)


def test_the_batch_size_that_the_trainer_finds_is_searched_and_stated(tmp_path):
    options = {"auto_find_batch_size": True, "per_device_train_batch_size": 8}
    trainer = make(tmp_path, parts={"model": SmallMemory()}, **options)
    found = tune(trainer).params
    assert found["steps"] == 16 and trainer.args.per_device_train_batch_size == 4
    assert_follows(trainer, final_rates(trainer), found["lr"])
    restore_schedule(trainer)
    assert trainer.args.per_device_train_batch_size == 8


def test_confirming_runs_see_the_data_in_other_orders_despite_a_data_seed(tmp_path):
    trainer = make(tmp_path, data_seed=1)
    tune(trainer, LINEAR, budget=2, confirm=2, path=tmp_path / "search")
    assert len({trial.value for trial in trials_in(tmp_path / "search")[-4:]}) == 4
    assert trainer.args.data_seed == trainer.accelerator.dataloader_config.data_seed == 1
