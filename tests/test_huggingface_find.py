"""`find_schedule` on real trainers with tiny random models."""

import math
import pickle
import shutil
import warnings
from itertools import chain

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from transformers import (
    EarlyStoppingCallback,
    Seq2SeqTrainer,
    Seq2SeqTrainingArguments,
    T5Config,
    T5ForConditionalGeneration,
    TrainerCallback,
)
from transformers.optimization import Adafactor

from bfo_tune import Choice, Curve, Float, Length, Schedule, Search
from bfo_tune._find import snapshot, undo
from bfo_tune.huggingface import BernsteinTrainer, find_schedule, restore_schedule
from tests.trainers import (
    QUIET,
    ROWS,
    TOKENS,
    Net,
    accuracy,
    assert_follows,
    final_rates,
    gpt,
    make,
    own_optimizer_and_scheduler,
    state,
    tokenizer,
)
from tests.updates import at_update, raising, recorded, saved_rates, weights

pytestmark = [
    pytest.mark.filterwarnings("error:Bernstein", "error:.*lr_scheduler.step"),
    pytest.mark.usefixtures("no_collection"),
]


def with_lora():
    peft = pytest.importorskip("peft")
    config = peft.LoraConfig(r=2, target_modules=["c_attn"], fan_in_fan_out=True)
    return peft.get_peft_model(gpt(), config)


def lora(folder):
    data = {"model": with_lora(), "train_dataset": TOKENS, "eval_dataset": TOKENS}
    return make(folder, parts=data, max_steps=16)


def seq2seq(folder):
    sizes = {"d_model": 8, "d_kv": 4, "d_ff": 8, "num_layers": 1, "num_heads": 1}
    return Seq2SeqTrainer(
        T5ForConditionalGeneration(T5Config(vocab_size=8, decoder_start_token_id=0, **sizes)),
        Seq2SeqTrainingArguments(
            str(folder / "out"),
            max_steps=16,
            predict_with_generate=True,
            generation_max_length=3,
            metric_for_best_model="match",
            **QUIET,
        ),
        train_dataset=TOKENS,
        eval_dataset=TOKENS,
        compute_metrics=lambda p: {"match": (p.predictions[:, 1] == p.label_ids[:, 0]).mean()},
    )


def sft(folder):
    trl, datasets = pytest.importorskip("trl"), pytest.importorskip("datasets")
    texts = datasets.Dataset.from_dict({"text": [f"{word} a b " for word in "cdefg"]})
    return trl.SFTTrainer(
        with_lora(),
        trl.SFTConfig(str(folder / "out"), max_steps=16, bf16=False, max_length=8, **QUIET),
        train_dataset=texts,
        eval_dataset=texts,
        processing_class=tokenizer(),
    )


def best_model_and_early_stopping(folder):
    return make(
        folder,
        parts={"compute_metrics": accuracy, "callbacks": [EarlyStoppingCallback(100)]},
        **dict.fromkeys(("eval_strategy", "save_strategy"), "epoch"),
        load_best_model_at_end=True,
        metric_for_best_model="accuracy",
    )


SETUPS = {
    "epochs": make,
    "max_steps": lambda folder: make(folder, max_steps=16, num_train_epochs=9, warmup_steps=4),
    "accumulation": lambda folder: make(
        folder, gradient_accumulation_steps=3, num_train_epochs=5.3
    ),
    "model_init": lambda folder: make(folder, parts={"model": None, "model_init": lambda: Net()}),
    "BernsteinTrainer": lambda folder: make(folder, BernsteinTrainer),
    "best model": best_model_and_early_stopping,
    "own optimizer": own_optimizer_and_scheduler,
    "seq2seq": seq2seq,
    "lora": lora,
    "sft": sft,
}


@pytest.mark.parametrize("name", SETUPS)
def test_trials_and_the_next_training_use_the_rates_shown(name, tmp_path):
    trainer = SETUPS[name](tmp_path)
    before = state(trainer)
    with recorded() as trials:
        found = find_schedule(trainer, budget=2, path=tmp_path / "search", seed=0)
    shown = saved_rates(tmp_path / "search")
    assert [*chain(*trials)] == [*chain(*shown)]  # A user's own optimizer serves all trials.
    assert min(map(len, shown)) < 16 and sum(map(len, shown)) == 16 * found.spent <= 32
    restore_schedule(trainer)
    assert state(trainer) == before and not list((tmp_path / "out").iterdir())
    assert find_schedule(trainer, budget=2, path=tmp_path / "search", seed=0) == found
    assert found.params.keys() == {"lr", "steps"} and found.params["steps"] == 16
    rates, is_kept = final_rates(trainer), (tmp_path / "search" / "recommended").exists()
    assert_follows(trainer, rates, found.params["lr"])
    assert (found.params["lr"].steps(16).tolist() in shown) == is_kept == (found.value is not None)


def test_a_budget_below_two_keeps_no_weights_and_trains_with_the_prediction(tmp_path):
    trainer, path = make(tmp_path), tmp_path / "search"
    found = find_schedule(trainer, budget=1.5, path=path, seed=0)
    assert found.value is None and "untested" in str(found)
    assert max(map(len, saved_rates(path))) < 16 and not any(one.is_dir() for one in path.iterdir())
    assert_follows(trainer, final_rates(trainer), found.params["lr"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"warmup_steps": 4}, Curve.linear(0.01, warmup=0.25)),
        ({"lr_scheduler_type": "cosine", "warmup_steps": 2}, Curve.cosine(0.01, warmup=0.125)),
        ({"lr_scheduler_type": "constant"}, Curve([0.01])),
        (
            {
                "lr_scheduler_type": "warmup_stable_decay",
                "lr_scheduler_kwargs": {"num_decay_steps": 4},
            },
            Curve.cosine(0.01, hold=0.75),
        ),
    ],
)
def test_the_baseline_is_the_trainers_own_schedule(options, expected, tmp_path):
    found = find_schedule(make(tmp_path, **options), budget=1, seed=0)
    np.testing.assert_allclose(found.baseline["lr"].steps(16), expected.steps(16), rtol=1e-6)
    assert "stands in" not in str(found)


@pytest.mark.parametrize("scheduler", ["cosine_with_restarts", "reduce_lr_on_plateau"])
def test_a_baseline_that_differs_from_the_set_up_is_called_a_stand_in(scheduler, tmp_path):
    options = {"lr_scheduler_kwargs": {"num_cycles": 2}} if "cosine" in scheduler else {}
    trainer = make(tmp_path, lr_scheduler_type=scheduler, eval_strategy="epoch", **options)
    found = find_schedule(trainer, budget=1, seed=0)
    assert "only stands in for your set-up" in str(found)
    assert_follows(trainer, final_rates(trainer), found.params["lr"])


def test_a_peak_at_the_top_of_the_range_is_named(tmp_path, capsys):
    trainer = make(tmp_path, learning_rate=1e-5)
    trainer.model.norm = torch.nn.Identity()  # Its statistics would matter more than such rates.
    found = find_schedule(trainer, shape="linear", seed=0)
    assert "top of its range" in str(found)
    printed = capsys.readouterr()
    assert not printed.out and "/4 full runs" in printed.err


def test_trials_share_their_first_weights_and_are_scored_after_their_last_step(tmp_path):
    starts, seeds, scored = [], [], []

    class Watch(TrainerCallback):
        def on_train_begin(self, args, state, control, model, **kwargs):
            starts.append(weights(model))
            seeds.append(torch.rand(1).item())

        def on_evaluate(self, args, state, control, metrics, **kwargs):
            scored.append((state.global_step, metrics["eval_accuracy"]))

    class Tracker(TrainerCallback):
        def on_train_begin(self, *args, **kwargs):
            pytest.fail("A trial started a tracker's run.")

        on_log = on_train_begin

    trainer = make(
        tmp_path,
        parts={"compute_metrics": accuracy, "callbacks": [Watch, Tracker, EarlyStoppingCallback()]},
        metric_for_best_model="accuracy",
        **{"eval_on_start": True, "eval_strategy": "steps", "eval_steps": 1, "eval_delay": 10},
    )
    trainer.args.push_to_hub, trainer.push_to_hub = True, lambda **_: pytest.fail("A trial pushed.")
    found = find_schedule(trainer, budget=2, confirm=2, path=tmp_path / "search", seed=0)
    search = Search.load(tmp_path / "search" / "search.json")
    assert search.mode == "max" and found.spent > 5
    assert scored == [(trial.params["steps"], trial.value) for trial in search.trials]
    assert starts == [weights(trainer.model)] * len(search.trials)
    assert len(set(seeds)) == len(seeds)


def test_the_training_that_follows_is_as_if_no_search_had_run(tmp_path):
    searched = make(tmp_path, BernsteinTrainer)
    curve = find_schedule(searched, budget=2, seed=0).params["lr"]
    searched.train()
    fresh = make(tmp_path, BernsteinTrainer, {"curve": curve})
    fresh.train()
    assert weights(searched.model) == weights(fresh.model)


def test_space_adds_training_arguments_and_replaces_the_schedule(tmp_path):
    space = {
        "lr": Schedule(0, 0.1, "cosine"),
        "steps": Length(32, 128),  # Other arguments vary only once short runs learn.
        "weight_decay": Float(0.1, 0.3),
        "per_device_train_batch_size": Choice([2, 4]),
    }
    trainer = make(tmp_path, num_train_epochs=16)
    with recorded() as runs, recorded("weight_decay") as decays:
        found = find_schedule(trainer, budget=8, space=space, path=tmp_path / "search", seed=0)
        trainer.train()
    tried = [trial.params for trial in Search.load(tmp_path / "search" / "search.json").trials]
    assert {params["per_device_train_batch_size"] for params in tried} == {2, 4}
    updates = [one["steps"] * 4 // one["per_device_train_batch_size"] for one in tried]
    for params, count, rates, decay in zip(tried, updates, runs[:-1], decays[:-1], strict=True):
        assert rates == params["lr"].steps(count).tolist() and decay[0] == params["weight_decay"]
    assert_follows(trainer, runs[-1], found.params["lr"], found.params["steps"])
    assert decays[-1][0] == trainer.args.weight_decay == found.params["weight_decay"]
    assert "weight_decay=0.1 in place of 0.0" in str(found)
    restore_schedule(trainer)
    assert (trainer.args.weight_decay, trainer.args.per_device_train_batch_size) == (0, 4)


def test_a_searched_argument_has_its_role_unless_that_is_taken_away(tmp_path):
    space = {"steps": Length(32, 128), "weight_decay": Float(0.01, 1, log=True)}
    # Whole batches keep the noise low, so that the runs can place the best values.
    trainer = make(tmp_path, num_train_epochs=128, per_device_train_batch_size=32)
    terms = {"budget": 3, "path": tmp_path / "search"}
    found = find_schedule(trainer, space=space, seed=0, **terms)
    assert found.intervals.keys() == {"lr", "weight_decay"}
    again = find_schedule(trainer, space=space, roles={"weight_decay": None}, **terms)
    assert "weight_decay" not in again.intervals


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_an_exception_leaves_everything_as_it_was(error, tmp_path):
    trainer = own_optimizer_and_scheduler(tmp_path)
    before = state(trainer)
    with at_update(6, raising(error)), pytest.raises(error):
        find_schedule(trainer, budget=2, seed=0)
    assert state(trainer) == before and not trainer.optimizer.state
    assert final_rates(trainer) == final_rates(own_optimizer_and_scheduler(tmp_path))


def test_a_killed_search_resumes_and_keeps_the_recommended_weights(tmp_path):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    # A kill leaves the folder as it is at that moment, here within the last full run.
    with recorded() as unbroken, at_update(40, lambda: shutil.copytree(whole, killed)):
        expected = find_schedule(make(tmp_path), budget=3, path=whole, seed=0)
    trainer = make(tmp_path, init=1)
    with recorded() as rest, pytest.warns(UserWarning, match="its own first weights"):
        assert find_schedule(trainer, budget=3, path=killed, seed=0) == expected
    assert rest == unbroken[-1:]
    assert sorted(one.name for one in killed.iterdir() if one.is_dir()) == ["recommended"]
    trainer.model.load_state_dict(load_file(killed / "recommended" / "model.safetensors"))
    trials = Search.load(killed / "search.json").trials
    (run,) = (trial for trial in trials if trial.params == expected.params)
    assert trainer.evaluate()["eval_loss"] == run.value

    trainer = make(tmp_path)
    with recorded() as more:
        assert find_schedule(trainer, budget=3, path=killed, seed=0) == expected and not more
        find_schedule(trainer, budget=4, path=killed, seed=0)
    assert 0 < sum(map(len, more)) <= 16 and (killed / "recommended").exists()
    for other in ({"max_steps": 20}, {"learning_rate": 0.02}, {"lr_scheduler_type": "cosine"}):
        with pytest.raises(ValueError, match="is another search's"):
            find_schedule(make(tmp_path, **other), budget=3, path=killed, seed=0)


def test_a_folder_with_files_that_would_be_replaced_is_refused(tmp_path):
    (tmp_path / "recommended").mkdir()
    with pytest.raises(ValueError, match="it has recommended"):
        find_schedule(make(tmp_path), path=tmp_path)


def test_a_run_that_diverges_is_no_crash_and_gets_no_accuracy(tmp_path):
    class Fragile(TrainerCallback):
        def on_optimizer_step(self, args, state, control, optimizer, model, **kwargs):
            if optimizer.param_groups[0]["lr"] > 0.02:
                model.last.bias.data.fill_(math.nan)

    parts = {"compute_metrics": accuracy, "callbacks": [Fragile]}
    trainer = make(tmp_path, parts=parts, metric_for_best_model="accuracy")
    found = find_schedule(trainer, budget=3, path=tmp_path / "search", seed=0)
    trials = Search.load(tmp_path / "search" / "search.json").trials
    diverged = [trial.state == "diverged" for trial in trials]
    assert diverged == [max(rates) > 0.02 for rates in saved_rates(tmp_path / "search")]
    assert any(diverged) and found.params["lr"].steps(16).max() <= 0.02


@pytest.fixture
def large_base(monkeypatch):
    """Count any frozen weights as too large to copy."""
    monkeypatch.setattr(snapshot, "_FROZEN_BYTES", 0)


def test_a_large_frozen_base_is_not_copied(tmp_path, monkeypatch, large_base):
    trainer, copied, copy = lora(tmp_path), [], undo.of_values
    monkeypatch.setattr(undo, "of_values", lambda tensor: copied.append(tensor) or copy(tensor))
    find_schedule(trainer, budget=1, seed=0)
    trainable = [id(weight) for weight in trainer.model.parameters() if weight.requires_grad]
    assert sorted(id(x) for x in copied if isinstance(x, torch.nn.Parameter)) == sorted(trainable)


def test_layers_that_a_callback_unfreezes_are_restored(tmp_path, large_base):
    class Thaw(TrainerCallback):
        def on_train_begin(self, args, state, control, optimizer, model, **kwargs):
            optimizer.param_groups[0]["params"] += model.first.requires_grad_().parameters()

    trainer = make(tmp_path, parts={"callbacks": [Thaw]})
    trainer.model.first.requires_grad_(False)
    before = state(trainer)
    find_schedule(trainer, budget=1, seed=0)
    restore_schedule(trainer)
    assert state(trainer) == before and not trainer.model.first.weight.requires_grad


@pytest.mark.parametrize("message", ["overrides the curve's rate", "frozen weights have changed"])
def test_a_callback_that_spoils_a_trial_is_named(message, tmp_path, large_base):
    class Meddle(TrainerCallback):
        def on_step_begin(self, args, state, control, optimizer, model, **kwargs):
            if "rate" in message:
                optimizer.param_groups[0]["lr"] = 1.0
            else:
                model.first.weight.data.mul_(0.5)

    trainer = make(tmp_path, parts={"callbacks": [Meddle]})
    trainer.model.first.requires_grad_(False)
    warnings.filterwarnings("ignore", "BernsteinLR overwrote")
    with pytest.raises(ValueError, match=message):
        find_schedule(trainer, budget=1)


@pytest.mark.skipif(torch.__version__ < "2.6", reason="Trainer resumes from torch 2.6 on")
def test_the_next_training_resumes_from_its_own_checkpoint(tmp_path):
    trainer = make(tmp_path, save_strategy="steps", save_steps=10)
    curve = find_schedule(trainer, budget=1, seed=0).params["lr"]
    type(trainer).train(trainer)  # As a method that was looked up before the search would.
    checkpoint = str(tmp_path / "out" / "checkpoint-10")
    rates = final_rates(trainer, resume_from_checkpoint=checkpoint)
    assert_follows(trainer, rates, curve, first=10)


def test_a_rate_that_is_set_or_searched_later_replaces_the_curve(tmp_path):
    trainer = make(tmp_path, parts={"model": None, "model_init": lambda: Net()})
    terms = {"budget": 1, "seed": 0, "space": {"lr": Schedule(0.001, 0.1, "increasing")}}
    find_schedule(trainer, **terms)
    with recorded() as runs:
        trainer.hyperparameter_search(
            lambda _: {"learning_rate": 0.03}, n_trials=1, backend="optuna"
        )
    find_schedule(trainer, **terms)  # That search has left the trainer without a model.
    trainer.args.learning_rate = 0.02
    linear = np.linspace(1, 0, 17)[:-1]
    np.testing.assert_allclose([*runs, final_rates(trainer)], [0.03 * linear, 0.02 * linear])
    assert trainer.args.lr_scheduler_type == "linear"


def changed(trainer, **attributes):
    vars(trainer).update(attributes)
    return trainer


class Stream(torch.utils.data.IterableDataset):
    def __iter__(self):
        return iter(ROWS)


def lazy(folder):
    trainer = make(folder)
    trainer.model.first = torch.nn.LazyLinear(4)
    return trainer


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (lambda f: make(f, parts={"eval_dataset": None}), {}, "an eval_dataset"),
        (lambda f: make(f, metric_for_best_model="f1"), {}, "'eval_f1' is never logged.*eval_loss"),
        (lambda f: changed(make(f), train_dataset=Stream()), {}, "max_steps must be set"),
        (lambda f: make(f, max_steps=3), {}, "3 updates is too short to shorten"),
        (lambda f: make(f, warmup_steps=16), {}, "warm-up .* takes all 16 updates"),
        (lambda f: make(f, learning_rate=0.0), {}, "learning rate is 0"),
        (
            lambda f: make(f, parts={"optimizer_cls_and_kwargs": (torch.optim.Rprop, {})}),
            {},
            "Rprop reads its learning rate at the first update only",
        ),
        (
            lambda f: changed(t := make(f), optimizer=Adafactor(t.model.parameters())),
            {},
            "Adafactor sets its own",
        ),
        (lambda f: changed(make(f), is_deepspeed_enabled=True), {}, "restored.*DeepSpeed"),
        (lambda f: changed(make(f), is_fsdp_enabled=True), {}, "restored.*FSDP"),
        (lambda f: make(f, optim="galore_adamw_layerwise"), {}, "restored.*layer-wise"),
        (lazy, {}, "restored.*'first.weight' is lazy"),
        (make, {"space": {"learning_rate": Float(0, 1)}}, "'learning_rate' would have no effect"),
        (make, {"space": {"dropout": Float(0, 1)}}, "'dropout' would have no effect"),
        (own_optimizer_and_scheduler, {"space": {"weight_decay": Float(0, 1)}}, "no effect"),
        (make, {"space": {"steps": Length(2, 32)}}, r"must be Length\(shortest, 16\)"),
        (make, {"space": {"lr": Float(0, 1)}}, "must be a Schedule"),
        (make, {"space": {"weight_decay": Schedule(0, 1)}}, "Float, Int or Choice"),
        (make, {"shape": "wavy"}, "Unknown shape"),
        (make, {"budget": 0.1}, "too small"),
        (make, {"budget": None}, "budget must be one number"),
        (lambda f: Net(), {}, "must be a Hugging Face Trainer"),
    ],
)
def test_what_cannot_be_searched_is_refused_before_any_update(build, options, message, tmp_path):
    trainer = build(tmp_path)
    with recorded() as runs, pytest.raises((TypeError, ValueError), match=message):
        find_schedule(trainer, path=tmp_path / "search", **options)
    assert not runs and not (tmp_path / "search").exists()


def test_a_pickle_from_when_the_package_was_one_module_loads():
    for name in ("BernsteinTrainer", "_CurveCheck"):
        assert pickle.loads(f"cbfo_tune.huggingface\n{name}\n.".encode()).__name__ == name
