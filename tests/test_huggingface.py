import gc

import numpy as np
import pytest
import torch
import transformers
from optuna.pruners import MedianPruner
from optuna.samplers import BaseSampler, CmaEsSampler, PartialFixedSampler
from transformers import (
    GPT2Config,
    GPT2LMHeadModel,
    Seq2SeqTrainer,
    Seq2SeqTrainingArguments,
    TrainerCallback,
    TrainingArguments,
    get_scheduler,
)
from transformers.optimization import Adafactor

from bfo_tune import Curve
from bfo_tune.huggingface import BernsteinTrainer
from bfo_tune.optuna import (
    BFOSampler,
    curve_from_params,
    recommended_trial,
    suggest_length,
    suggest_schedule,
)
from bfo_tune.torch import BernsteinLR
from tests.updates import recorded

pytestmark = pytest.mark.filterwarnings("error:Bernstein")

resumes = pytest.mark.skipif(torch.__version__ < "2.6", reason="Trainer resumes from torch 2.6 on")

CURVE = Curve([0.01, 0.05, 0.02, 0.0])
PHASED = Curve.cosine(0.01, warmup=0.25, hold=0.25)
SCHEDULE = {"low": 0.0, "high": 0.1, "shape": "unimodal"}
ROWS = [{"input_ids": [n, 1, 2], "labels": [n, 1, 2]} for n in range(7)]


@pytest.fixture(autouse=True)
def no_collection(monkeypatch):
    monkeypatch.setattr(gc, "collect", lambda *_: 0)  # Trainer's calls would take most of the time.


def make(folder, curve=None, kinds=(BernsteinTrainer, TrainingArguments), **options):
    """A trainer for 2 epochs of 7 batches."""
    config = GPT2Config(
        vocab_size=8, n_positions=4, n_embd=8, n_layer=1, n_head=1, bos_token_id=0, eos_token_id=0
    )
    arguments = {
        "num_train_epochs": 2,
        "per_device_train_batch_size": 1,
        "save_strategy": "no",
        "report_to": "none",
        "disable_tqdm": True,
        "use_cpu": True,
    }
    return kinds[0](
        model_init=lambda: GPT2LMHeadModel(config),
        args=kinds[1](str(folder), **{**arguments, **options}),
        train_dataset=ROWS,
        eval_dataset=ROWS,
        curve=curve,
    )


def rates(trainer, **options):
    with recorded() as runs:
        trainer.train(**options)
    return runs[0]


def is_unimodal(values):
    peak = np.argmax(values)
    slopes = np.diff(values)
    return (slopes[:peak] >= -1e-15).all() and (slopes[peak:] <= 1e-15).all()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, CURVE.steps(14)),
        ({"max_steps": 5, "learning_rate": 0.0, "lr_scheduler_type": "cosine"}, CURVE.steps(5)),
        ({"gradient_accumulation_steps": 3}, CURVE.steps(6)),
        ({"warmup_steps": 2}, [0.0025, 0.0075, *CURVE.steps(12)]),
        ({"warmup_steps": 5, "max_steps": 2}, [0.001, 0.003]),
    ],
)
def test_the_curve_spans_exactly_the_updates(options, expected, tmp_path):
    np.testing.assert_allclose(rates(make(tmp_path, str(CURVE), **options)), expected)


@resumes
@pytest.mark.parametrize("warmup", [0, 3])
def test_resuming_with_accumulation_equals_the_unbroken_run(warmup, tmp_path):
    options = {"gradient_accumulation_steps": 2, "warmup_steps": warmup}
    unbroken = rates(make(tmp_path, CURVE, save_strategy="steps", save_steps=1, **options))
    assert unbroken[warmup:] == CURVE.steps(8 - warmup).tolist()
    for taken in (2, 3, 5) if warmup else (4, 5):
        checkpoint = str(tmp_path / f"checkpoint-{taken}")
        resumed = rates(make(tmp_path, CURVE, **options), resume_from_checkpoint=checkpoint)
        assert resumed == unbroken[taken:]


@pytest.mark.parametrize(
    ("name", "options", "curve"),
    [
        ("linear", {}, Curve.linear(1.0, warmup=0.03)),
        ("cosine", {}, Curve.cosine(1.0, warmup=0.03)),
        ("cosine_with_min_lr", {"min_lr_rate": 0.1}, Curve.cosine(1.0, end=0.1, warmup=0.03)),
        ("warmup_stable_decay", {"num_decay_steps": 40}, Curve.cosine(1.0, warmup=0.03, hold=0.77)),
        (
            "warmup_stable_decay",
            {"num_decay_steps": 40, "decay_type": "linear"},
            Curve.linear(1.0, warmup=0.03, hold=0.77),
        ),
    ],
)
def test_the_usual_schedules_are_matched_to_half_a_step(name, options, curve):
    def follow(build, steps):
        optimizer = torch.optim.SGD([torch.zeros(1)], lr=1.0)
        scheduler = build(optimizer)
        with recorded() as runs:
            for _ in range(steps):
                optimizer.step()
                scheduler.step()
        return np.array(runs[0])

    theirs = follow(lambda optimizer: get_scheduler(name, optimizer, 6, 200, options), 201)
    ours = follow(lambda optimizer: BernsteinLR(optimizer, curve, 200), 200)
    # They read the schedule at the start of each step, and we in the middle.
    np.testing.assert_allclose(curve(np.arange(201) / 200), theirs, atol=1e-4)
    np.testing.assert_allclose(ours, (theirs[:-1] + theirs[1:]) / 2, atol=5e-4)


@resumes
def test_a_curve_with_a_warm_up_and_hold_is_followed_and_resumed(tmp_path):
    trainer = make(tmp_path, PHASED.to_dict(), max_steps=8, save_strategy="steps", save_steps=3)
    assert rates(trainer) == PHASED.steps(8).tolist()
    resumed = rates(trainer, resume_from_checkpoint=str(tmp_path / "checkpoint-3"))
    assert resumed == PHASED.steps(8)[3:].tolist()


def test_two_warm_ups_are_refused(tmp_path):
    ratio = "warmup_ratio" if hasattr(TrainingArguments, "warmup_ratio") else "warmup_steps"
    for options in ({"warmup_steps": 2}, {ratio: 0.1}):
        with pytest.raises(ValueError, match=r"own warm-up.*warmup_steps"):
            make(tmp_path, PHASED, **options).train()


@resumes
@pytest.mark.parametrize(
    ("curve", "steps", "message"),
    [(CURVE, 7, "checkpoint whose curve spans 4 steps.* has 7"), (PHASED, 4, "follows the saved")],
)
def test_resuming_with_another_plan_warns_once(curve, steps, message, tmp_path):
    make(tmp_path, CURVE, max_steps=4, save_strategy="steps", save_steps=2).train()
    with pytest.warns(UserWarning, match=message) as caught:
        checkpoint = str(tmp_path / "checkpoint-2")
        resumed = rates(make(tmp_path, curve, max_steps=steps), resume_from_checkpoint=checkpoint)
    assert resumed == np.pad(CURVE.steps(4)[2:], (0, steps - 4), "edge").tolist()
    assert sum("Bernstein" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize(
    ("warmup", "expected"), [(0, CURVE.steps(4)), (2, [0.0025, 0.0075, *CURVE.steps(2)])]
)
def test_every_layerwise_optimizer_follows_the_curve(warmup, expected, tmp_path):
    pytest.importorskip("galore_torch")
    options = {"optim": "galore_adamw_layerwise", "optim_target_modules": ["lm_head"]}
    trainer = make(tmp_path, CURVE, max_steps=4, warmup_steps=warmup, logging_steps=1, **options)
    config = trainer.model.config
    config.tie_word_embeddings = False
    trainer.model_init = lambda: GPT2LMHeadModel(config)
    with recorded() as runs:
        trainer.train()
    assert len(runs) > len(list(trainer.model.parameters()))
    np.testing.assert_allclose(runs, [expected] * len(runs))


def test_an_optimizer_that_ignores_its_rate_is_refused():
    with pytest.raises(ValueError, match=r"Adafactor .* relative_step=False"):
        BernsteinLR(Adafactor([torch.zeros(1)]), CURVE, 4)


def test_another_scheduler_in_the_curves_place_is_named(tmp_path):
    class Other(BernsteinTrainer):
        def create_scheduler(self, num_training_steps, optimizer=None):
            self.lr_scheduler = get_scheduler("constant", self.optimizer)

    with pytest.warns(UserWarning, match="curve has no effect.*LambdaLR"):
        make(tmp_path, CURVE, (Other, TrainingArguments), max_steps=1).train()


def test_the_curve_spans_the_run_after_the_batch_size_was_lowered(tmp_path):
    class Small(BernsteinTrainer):
        def compute_loss(self, model, inputs, *args, **kwargs):
            if len(inputs["labels"]) > 1:
                raise RuntimeError("CUDA out of memory.")
            return super().compute_loss(model, inputs, *args, **kwargs)

    options = {"auto_find_batch_size": True, "per_device_train_batch_size": 2}
    trainer = make(tmp_path, CURVE, (Small, TrainingArguments), **options)
    assert rates(trainer) == CURVE.steps(14).tolist()


def test_training_again_with_the_same_optimizer_follows_the_new_curve(tmp_path):
    parts = make(tmp_path, max_steps=3)
    model = parts.model
    optimizers = (torch.optim.SGD(model.parameters()), None)
    trainer = BernsteinTrainer(model, parts.args, train_dataset=ROWS, optimizers=optimizers)
    for curve in (CURVE, Curve([0.02, 0.0])):
        trainer.curve = curve
        assert rates(trainer) == curve.steps(3).tolist()


def test_mixes_into_another_trainer(tmp_path):
    class Mine(BernsteinTrainer, Seq2SeqTrainer):
        pass

    trainer = make(tmp_path, CURVE, (Mine, Seq2SeqTrainingArguments), max_steps=3)
    assert rates(trainer) == CURVE.steps(3).tolist()


def test_search_with_optuna(tmp_path):
    proposed = []

    def space(trial):
        params = {
            "learning_rate": suggest_schedule(trial, "lr", **SCHEDULE),
            "weight_decay": trial.suggest_float("weight_decay", 1e-3, 1.0, log=True),
        }
        proposed.append(params)
        return params

    trainer = make(tmp_path, gradient_accumulation_steps=2, save_strategy="epoch")
    with recorded() as seen, recorded("weight_decay") as decays:
        best = trainer.hyperparameter_search(
            space, n_trials=5, backend="optuna", sampler=BFOSampler(seed=0)
        )
    assert seen == [params["learning_rate"].steps(8).tolist() for params in proposed]
    assert [run[0] for run in decays] == [params["weight_decay"] for params in proposed]
    assert len(set(map(tuple, seen))) == 5
    assert all(map(is_unimodal, seen))
    assert trainer.curve is None

    trainer.curve = curve_from_params(best.hyperparameters, "lr", **SCHEDULE)
    trainer.args.weight_decay = best.hyperparameters["weight_decay"]
    assert rates(trainer) == seen[int(best.run_id)]
    assert trainer.evaluate()["eval_loss"] == pytest.approx(best.objective)


@pytest.mark.parametrize(("name", "updates"), [("max_steps", 1), ("num_train_epochs", 4)])
def test_each_trial_follows_the_whole_curve_over_its_own_length(name, updates, tmp_path):
    lengths = [3, 1, 4]

    def space(trial):
        batch = trial.suggest_int("batch", 2, 2)
        length = lengths[trial.number]
        return {"learning_rate": PHASED, name: length, "per_device_train_batch_size": batch}

    trainer = make(tmp_path, CURVE)
    with recorded() as seen:
        best = trainer.hyperparameter_search(space, n_trials=3, backend="optuna")
    assert seen == [PHASED.steps(length * updates).tolist() for length in lengths]
    assert best.run_summary.best_value == best.objective
    assert rates(trainer) == CURVE.steps(14).tolist()


def test_a_search_with_a_length_and_a_warm_up_ends_with_its_budget(tmp_path):
    def space(trial):
        return {
            "learning_rate": suggest_schedule(trial, "lr", 0.0, 0.1, warmup=0.25),
            "max_steps": suggest_length(trial, "steps", 2, 8),
        }

    trainer = make(tmp_path)
    with recorded() as seen:
        best = trainer.hyperparameter_search(space, sampler=BFOSampler(seed=0, budget=2.5))
    trials = [space(trial) for trial in best.run_summary.trials]
    assert seen == [one["learning_rate"].steps(one["max_steps"]).tolist() for one in trials]
    assert {2, 8} <= set(map(len, seen)) and sum(map(len, seen)) <= 20

    trainer.curve = space(recommended_trial(best.run_summary))["learning_rate"]
    assert trainer.curve.warmup == 0.25
    assert rates(trainer) == trainer.curve.steps(14).tolist()


class Forwarding(BaseSampler):
    """A user's own wrapper of a sampler."""

    def __init__(self, inner):
        self.inner = inner

    def infer_relative_search_space(self, *args):
        return self.inner.infer_relative_search_space(*args)

    def sample_relative(self, *args):
        return self.inner.sample_relative(*args)

    def sample_independent(self, *args):
        return self.inner.sample_independent(*args)

    def before_trial(self, *args):
        self.inner.before_trial(*args)

    def after_trial(self, *args):
        self.inner.after_trial(*args)


class Forgetful(Forwarding):
    after_trial = BaseSampler.after_trial


@pytest.mark.parametrize(
    ("wrap", "trials"),
    [
        (lambda sampler: sampler, 21),
        (lambda sampler: PartialFixedSampler({"unused": 1}, sampler), 21),
        (lambda sampler: Forwarding(PartialFixedSampler({}, sampler)), 21),
        # Under these two the budget could never end the study.
        (Forgetful, 20),
        (lambda sampler: CmaEsSampler(independent_sampler=sampler, n_startup_trials=99), 20),
    ],
    ids=["alone", "fixed", "own wrapper", "without after_trial", "fallback"],
)
def test_a_budget_outlasts_trainers_default_of_20_trials(wrap, trials, tmp_path):
    trainer = make(tmp_path, CURVE, max_steps=1)
    best = trainer.hyperparameter_search(
        lambda trial: {"weight_decay": trial.suggest_float("weight_decay", 0, 1)},
        sampler=wrap(BFOSampler(seed=0, budget=21)),
    )
    assert len(best.run_summary.trials) == trials


def test_a_budget_inside_one_of_rays_wrappers_lifts_the_default_too(tmp_path, monkeypatch):
    from ray.tune.search import ConcurrencyLimiter, Repeater

    from bfo_tune.ray import BFOSearch

    monkeypatch.setattr(transformers.Trainer, "hyperparameter_search", lambda _, **given: given)
    for budget, n_trials in ((21, -1), (None, None)):
        search = ConcurrencyLimiter(Repeater(BFOSearch(budget=budget), 2), 2)
        given = make(tmp_path, CURVE).hyperparameter_search(backend="ray", search_alg=search)
        assert given.get("n_trials") == n_trials


def test_arguments_that_trainer_reads_early_take_effect_in_a_trial(tmp_path):
    trials = [{"seed": 1}, {"seed": 1.5}, {"seed": 2}]
    names = ["label_smoothing_factor", "weight_decay"]
    if not transformers.__version__.startswith("5.0."):  # It adds the noise before `model_init`.
        names.append("neftune_noise_alpha")
    trials += [*({"seed": 2, name: 0.5} for name in names), {"seed": 2}]
    trainer = make(tmp_path, CURVE, max_steps=2, weight_decay=0)
    best = trainer.hyperparameter_search(lambda trial: trials[trial.number], None, len(trials))
    losses = [trial.value for trial in best.run_summary.trials]
    assert losses[0] == losses[1] and losses[2] == losses[-1]
    assert len(set(losses)) == 2 + len(names)
    assert trainer.args.seed == 42 and trainer.label_smoother is None


@pytest.mark.parametrize(("direction", "worst"), [("minimize", np.inf), ("maximize", -np.inf)])
def test_a_trial_that_ends_on_nan_has_diverged_whatever_its_metric(direction, worst, tmp_path):
    curves = [CURVE, CURVE, Curve([1e30])]
    objectives = iter([0.5, np.nan, 0.9])  # An accuracy stays finite when the weights do not.
    best = make(tmp_path, max_steps=2).hyperparameter_search(
        lambda trial: {"learning_rate": curves[trial.number]},
        lambda _: next(objectives),
        n_trials=3,
        direction=direction,
    )
    assert [trial.value for trial in best.run_summary.trials] == [0.5, worst, worst]


@pytest.mark.parametrize(
    "options",
    [
        {"eval_on_start": True},
        {"eval_on_start": True, "eval_strategy": "steps", "eval_steps": 1, "eval_delay": 9},
        {"eval_strategy": "steps", "eval_steps": 2},
    ],
)
def test_a_trial_is_scored_after_its_last_step(options, tmp_path):
    trainer = make(tmp_path, CURVE, max_steps=3, **options)
    best = trainer.hyperparameter_search(lambda _: {}, lambda _: trainer.state.global_step, 2)
    assert [trial.value for trial in best.run_summary.trials] == [3, 3]


def test_a_warm_up_in_steps_that_swallows_short_trials_is_named(tmp_path):
    with pytest.warns(UserWarning, match="warmup_steps=4 does not shrink"):
        make(tmp_path, CURVE, warmup_steps=4).hyperparameter_search(
            lambda _: {"max_steps": 2}, n_trials=1
        )


def test_a_trial_that_a_callback_stops_is_named(tmp_path):
    class Stop(TrainerCallback):
        def on_step_end(self, args, state, control, **kwargs):
            control.should_training_stop = True

    trainer = make(tmp_path, CURVE)
    trainer.add_callback(Stop)
    with pytest.warns(UserWarning, match="stopped before its curve had decayed"):
        trainer.hyperparameter_search(lambda _: {}, n_trials=1)


def test_a_spent_study_is_still_the_run_summary(tmp_path):
    for _ in range(2):
        best = make(tmp_path, max_steps=1).hyperparameter_search(
            lambda trial: {"learning_rate": suggest_schedule(trial, "lr", **SCHEDULE)},
            sampler=BFOSampler(seed=0, budget=1),
            **{"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "a", "load_if_exists": True},
        )
        assert best.run_summary.best_value == best.objective


def test_a_search_that_crashed_leaves_no_length_behind(tmp_path):
    trainer = make(tmp_path, CURVE)
    with pytest.raises(ZeroDivisionError):
        trainer.hyperparameter_search(lambda _: {"max_steps": 2}, lambda _: 1 / 0, 1)
    assert rates(trainer) == CURVE.steps(14).tolist()


@pytest.mark.parametrize(("options", "pruned"), [({}, 0), ({"pruner": MedianPruner()}, 2)])
def test_no_trial_is_pruned_unless_a_pruner_is_given(options, pruned, tmp_path):
    trainer = make(tmp_path, CURVE, max_steps=1, eval_strategy="steps", eval_steps=1)
    worse = iter(range(100))
    best = trainer.hyperparameter_search(
        lambda _: {},
        lambda _: next(worse),
        n_trials=7,
        **options,
    )
    assert [trial.state.name for trial in best.run_summary.trials].count("PRUNED") == pruned


@pytest.mark.usefixtures("ray_session")
def test_search_with_ray(tmp_path):
    from ray import tune

    from bfo_tune.ray import BFOSearch, schedule

    class WriteRates(TrainerCallback):
        def on_pre_optimizer_step(self, args, state, control, optimizer, **kwargs):
            with (tmp_path / tune.get_context().get_trial_id()).open("a") as file:
                print(optimizer.param_groups[0]["lr"], file=file)

    trainer = make(tmp_path, gradient_accumulation_steps=2)
    trainer.add_callback(WriteRates)
    best = trainer.hyperparameter_search(
        lambda _: {"learning_rate": schedule(**SCHEDULE), "weight_decay": tune.uniform(0, 1)},
        n_trials=3,
        backend="ray",
        search_alg=BFOSearch(metric="objective", mode="min", seed=0),
        storage_path=str(tmp_path),
        max_concurrent_trials=1,
        reuse_actors=True,
        verbose=0,
    )
    seen = {}
    for trial in best.run_summary.trials:
        lines = (tmp_path / trial.trial_id).read_text().split()
        seen[trial.trial_id] = [float(line) for line in lines]
        assert seen[trial.trial_id] == trial.config["learning_rate"].steps(8).tolist()
    assert len(set(map(tuple, seen.values()))) == 3
    assert all(map(is_unimodal, seen.values()))

    trainer.remove_callback(WriteRates)
    trainer.curve = best.hyperparameters["learning_rate"]
    trainer.args.weight_decay = best.hyperparameters["weight_decay"]
    assert rates(trainer) == seen[best.run_id]
    assert trainer.evaluate()["eval_loss"] == pytest.approx(best.objective, rel=1e-4)


def test_a_search_of_other_arguments_keeps_the_trainers_curve(tmp_path):
    def space(trial):
        return {"max_steps": trial.suggest_int("max_steps", 3, 3)}

    with recorded() as seen:
        make(tmp_path, CURVE).hyperparameter_search(space, n_trials=1, backend="optuna")
    assert seen == [CURVE.steps(3).tolist()]


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"learning_rate": 0.1}, TypeError, "the number 0.1"),
        ({"lr": CURVE}, ValueError, "under 'lr'"),
        ({}, ValueError, "has no curve"),
        ({"num_train_epochs": 1}, ValueError, "no effect while max_steps is set"),
    ],
)
def test_a_search_that_would_have_no_effect_is_refused(params, error, message, tmp_path):
    with pytest.raises(error, match=message):
        make(tmp_path, max_steps=2).hyperparameter_search(
            lambda _: params, n_trials=1, backend="optuna"
        )


def test_bad_arguments(tmp_path):
    trainer = make(tmp_path)
    with pytest.raises(ValueError, match=r"set trainer\.curve"):
        trainer.train()
    with pytest.raises(TypeError, match="must be a Curve"):
        trainer.curve = 0.1
    optimizer = torch.optim.SGD(trainer.model.parameters())
    optimizers = (optimizer, torch.optim.lr_scheduler.StepLR(optimizer, 1))
    with pytest.raises(ValueError, match="its own scheduler"):
        BernsteinTrainer(trainer.model, trainer.args, optimizers=optimizers, curve=CURVE)
