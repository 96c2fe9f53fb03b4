"""What `find_schedule` leaves behind: true records, runs that resume, and a way back."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.optim import SGD, lr_scheduler
from transformers import SchedulerType, Trainer
from transformers.modelcard import extract_hyperparameters_from_trainer

from bfo_tune import Curve, Float, Schedule
from bfo_tune.huggingface import BernsteinTrainer, restore_schedule, resume_schedule
from tests.trainers import (
    COSINE,
    LINEAR,
    RISING,
    Net,
    assert_follows,
    final_rates,
    make,
    own_optimizer_and_scheduler,
    tune,
)
from tests.updates import recorded

pytestmark = pytest.mark.usefixtures("no_collection")
resumes = pytest.mark.skipif(torch.__version__ < "2.6", reason="Trainer resumes from torch 2.6 on")

FIXTURES = Path(__file__).parent / "fixtures"
DECAY = {"weight_decay": Float(0.1, 0.3)}
SAVING = {"save_strategy": "steps", "save_steps": 10}
UNTUNED = 0.01 * np.linspace(1, 0, 17)[:-1]
routes = pytest.mark.parametrize("schedule", [RISING, COSINE], ids=["curve", "Trainer's own"])


def checkpoint(folder, step=10):
    return str(folder / "out" / f"checkpoint-{step}")


def resumed(trainer, folder):
    return final_rates(trainer, resume_from_checkpoint=checkpoint(folder))


def saved_arguments(folder):
    return torch.load(Path(folder) / "training_args.bin", weights_only=False)


@routes
def test_every_record_states_what_was_used(schedule, tmp_path, monkeypatch):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    monkeypatch.setenv("TENSORBOARD_LOGGING_DIR", str(tmp_path / "board"))
    trainer = make(tmp_path, report_to="tensorboard", logging_steps=1, **SAVING)
    found = tune(trainer, schedule, DECAY).params
    assert not list(tmp_path.rglob("*tfevents*"))
    with recorded("weight_decay") as decays:
        rates = final_rates(trainer)
    assert_follows(trainer, rates, found["lr"])
    assert set(decays[0]) == {found["weight_decay"]}

    (file,) = tmp_path.rglob("*tfevents*")
    board = events.EventAccumulator(str(file)).Reload()
    np.testing.assert_allclose([x.value for x in board.Scalars("train/learning_rate")], rates, 1e-6)
    tracked = json.loads(board.Tensors("args/text_summary")[0].tensor_proto.string_val[0])
    saved = saved_arguments(checkpoint(tmp_path)).to_dict()
    card = extract_hyperparameters_from_trainer(trainer)
    for record in (tracked, saved, card):
        assert record["learning_rate"] == found["lr"].peak
        assert record["lr_scheduler_type"].startswith("cosine" if schedule is COSINE else "bfo")
    for record in (tracked, saved):
        assert record["weight_decay"] == found["weight_decay"]
        assert schedule is COSINE or Curve.parse(record["lr_scheduler_kwargs"]) == found["lr"]
    assert b"bfo_tune" not in (Path(checkpoint(tmp_path)) / "training_args.bin").read_bytes()


def test_the_recommended_model_has_the_arguments_of_its_run(tmp_path):
    trainer = make(tmp_path, **SAVING)
    found = tune(trainer, COSINE, DECAY, budget=4, path=tmp_path / "search").params
    saved = saved_arguments(tmp_path / "search" / "recommended")
    assert (saved.learning_rate, saved.weight_decay) == (found["lr"].peak, found["weight_decay"])
    assert Curve.parse(saved.lr_scheduler_kwargs) == found["lr"]
    assert (saved.output_dir, saved.save_strategy) == (trainer.args.output_dir, "steps")


def test_another_peak_changes_nothing_but_the_rate(tmp_path):
    trainer = make(tmp_path)
    names, callbacks = set(vars(trainer)), list(trainer.callback_handler.callbacks)
    arguments = trainer.args.to_dict()
    curve = tune(trainer, LINEAR).params["lr"]
    assert (set(vars(trainer)), trainer.callback_handler.callbacks) == (names, callbacks)
    assert trainer.args.to_dict() == {**arguments, "learning_rate": curve.peak}
    assert_follows(trainer, final_rates(trainer), curve)


def test_a_schedule_that_the_users_optimizer_rejects_gets_a_scheduler(tmp_path):
    model = Net()
    optimizers = (SGD(model.parameters(), 1e-4), None)  # "polynomial" needs a rate above its end.
    trainer = make(tmp_path, parts={"model": model, "optimizers": optimizers})
    line = Schedule(0, 0.5, order=1, max_order=2, start=0.05, end=0.01)
    curve = tune(trainer, line, {"max_grad_norm": Float(1, 2)}).params["lr"]
    assert curve.peak > 0.01 and final_rates(trainer) == curve.steps(16).tolist()


@resumes
@routes
def test_a_checkpoint_goes_on_along_its_curve_or_says_what_to_do(schedule, tmp_path):
    first = make(tmp_path, **SAVING)
    tune(first, schedule, DECAY)
    rest = final_rates(first)[10:]
    with pytest.raises(ValueError, match=r"resume_schedule\(trainer, checkpoint\)"):
        resumed(make(tmp_path), tmp_path)
    for prepare in (resume_schedule, lambda trainer: tune(trainer, schedule, DECAY)):
        prepare(trainer := make(tmp_path, **SAVING))
        assert resumed(trainer, tmp_path) == rest
        assert trainer.args.to_dict() == first.args.to_dict()


@resumes
def test_a_script_that_does_not_import_the_package_is_told_what_to_call():
    file = FIXTURES / "tuned_scheduler_v1_curve.pt"
    code = "import sys, torch; torch.load(sys.argv[1], weights_only=True)"
    run = subprocess.run([sys.executable, "-c", code, file], capture_output=True, check=False)
    assert b"call_resume_schedule_or_find_schedule_before_train" in run.stderr


@resumes
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("curve", Curve([0.02, 0.03, 0.05]).steps(16)),
        ("cosine", 0.025 * (1 + np.cos(np.pi * np.arange(16) / 16))),
    ],
)
def test_a_stored_scheduler_state_resumes(name, expected, tmp_path):
    make(tmp_path, **SAVING).train()
    file = FIXTURES / f"tuned_scheduler_v1_{name}.pt"
    shutil.copy(file, Path(checkpoint(tmp_path)) / "scheduler.pt")
    resume_schedule(trainer := make(tmp_path), checkpoint(tmp_path))
    assert (trainer.args.learning_rate, trainer.args.weight_decay) == (0.05, 0.25)
    # The first rate is in optimizer.pt too, which is not stored.
    np.testing.assert_allclose(resumed(trainer, tmp_path)[1:], expected[11:])


@resumes
@pytest.mark.filterwarnings("ignore:BernsteinLR resumed")
@pytest.mark.parametrize("schedule", [None, LINEAR, RISING])
def test_a_checkpoint_like_those_of_release_0_3_goes_on_along_its_curve(schedule, tmp_path):
    curve = Curve([0.3, 0.1, 0.2])  # That release saved the plain state of a BernsteinLR.
    rest = final_rates(make(tmp_path, BernsteinTrainer, {"curve": curve}, **SAVING))[10:]
    trainer = make(tmp_path, **SAVING)
    tune(trainer, schedule) if schedule else resume_schedule(trainer)
    assert resumed(trainer, tmp_path) == rest
    assert Curve.parse(saved_arguments(checkpoint(tmp_path, 16)).lr_scheduler_kwargs) == curve
    resume_schedule(later := make(tmp_path))
    assert later.args.learning_rate == trainer.args.learning_rate == 0.3
    restore_schedule(trainer)
    assert trainer.args.to_dict() == make(tmp_path, **SAVING).args.to_dict()


@resumes
@routes
def test_a_checkpoint_with_another_shape_is_not_resumed_in_silence(schedule, tmp_path):
    first = make(tmp_path, **SAVING)
    peak = tune(first, LINEAR).params["lr"].peak
    rest = final_rates(first)[10:]
    assert resumed(make(tmp_path), tmp_path) == rest
    tune(trainer := make(tmp_path), schedule)
    with pytest.raises(ValueError, match="resume_schedule"):
        resumed(trainer, tmp_path)
    resume_schedule(trainer)
    assert resumed(trainer, tmp_path) == rest and trainer.args.learning_rate == peak


@resumes
def test_a_run_resumes_with_the_tuned_arguments_typed_in(tmp_path):
    first = make(tmp_path, **SAVING)
    peak = tune(first, COSINE).params["lr"].peak
    rest = final_rates(first)[10:]
    resume_schedule(trainer := make(tmp_path, learning_rate=peak, lr_scheduler_type="cosine"))
    assert resumed(trainer, tmp_path) == rest


@resumes
def test_a_user_of_a_sequence_of_schedulers_is_told_what_to_do(tmp_path):
    class Staged(Trainer):
        def create_scheduler(self, num_training_steps, optimizer=None):
            stages = [lr_scheduler.LinearLR(self.optimizer) for _ in range(2)]
            self.lr_scheduler = lr_scheduler.SequentialLR(self.optimizer, stages, [8])

    tune(first := make(tmp_path, Staged, **SAVING))
    first.train()
    with pytest.raises(ValueError, match="resume_schedule"):
        resumed(make(tmp_path, Staged), tmp_path)


@resumes
@pytest.mark.parametrize("kind", ["reduce_lr_on_plateau", "greedy"])
def test_a_user_of_an_adaptive_scheduler_is_told_before_any_update(kind, tmp_path):
    if kind not in list(SchedulerType):
        pytest.skip("This version of Transformers has no such scheduler.")
    options = {"lr_scheduler_type": kind, "eval_strategy": "epoch", **SAVING}
    tune(first := make(tmp_path, **options))
    first.train()
    with recorded() as runs, pytest.raises(ValueError, match="resume_schedule"):
        resumed(make(tmp_path, **options), tmp_path)
    assert not runs


@routes
def test_a_checkpoint_has_an_argument_that_was_set_after_the_search(schedule, tmp_path):
    tune(first := make(tmp_path, **SAVING), schedule, DECAY)
    first.args.weight_decay = 0.5
    first.train()
    resume_schedule(trainer := make(tmp_path))
    assert trainer.args.weight_decay == 0.5


def test_a_checkpoint_has_a_shape_that_was_set_after_the_search(tmp_path):
    tune(first := make(tmp_path, **SAVING), COSINE)
    first.args.lr_scheduler_type = "linear"
    first.train()
    resume_schedule(trainer := make(tmp_path))
    assert trainer.args.to_dict()["lr_scheduler_type"] == "linear"


def test_a_folder_without_a_checkpoint_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"it has no scheduler\.pt"):
        resume_schedule(make(tmp_path))


class RatesInGroups(Trainer):
    """The optimizer's default rate is not that of the arguments."""

    def create_optimizer(self):
        groups = [{"params": self.model.parameters(), "lr": self.args.learning_rate}]
        self.optimizer = self.optimizer or SGD(groups, 1.0)
        return self.optimizer


@routes
@pytest.mark.parametrize("kind", [Trainer, RatesInGroups])
def test_the_way_back_after_training(kind, schedule, tmp_path):
    trainer = make(tmp_path, kind)
    before = trainer.args.to_dict(), list(trainer.callback_handler.callbacks)
    tune(trainer, schedule)
    trainer.train()
    restore_schedule(trainer)
    assert (trainer.args.to_dict(), trainer.callback_handler.callbacks) == before
    np.testing.assert_allclose(final_rates(trainer), UNTUNED)


def test_the_way_back_keeps_the_users_optimizer_although_it_has_the_tuned_rate(tmp_path):
    model = Net()
    optimizer = SGD(model.parameters(), 0.05)
    trainer = make(tmp_path, parts={"model": model, "optimizers": (optimizer, None)})
    assert tune(trainer).params["lr"].peak == 0.05
    trainer.train()
    restore_schedule(trainer)
    np.testing.assert_allclose(final_rates(trainer), 5 * UNTUNED)
    assert trainer.optimizer.param_groups is optimizer.param_groups


def test_the_way_back_rewinds_the_users_scheduler(tmp_path):
    tune(trainer := own_optimizer_and_scheduler(tmp_path))
    trainer.train()
    restore_schedule(trainer)
    assert final_rates(trainer) == final_rates(own_optimizer_and_scheduler(tmp_path))


def test_a_rate_that_is_set_after_a_curve_was_trained_is_used(tmp_path):
    tune(trainer := make(tmp_path))
    trainer.train()
    trainer.args.learning_rate = 0.02
    np.testing.assert_allclose(final_rates(trainer), 2 * UNTUNED)


def test_the_way_back_keeps_a_value_that_was_set_since(tmp_path):
    tune(trainer := make(tmp_path), COSINE, DECAY)
    trainer.args.weight_decay = 0.5
    restore_schedule(trainer)
    assert trainer.args.to_dict() == make(tmp_path, weight_decay=0.5).args.to_dict()


@routes
def test_a_second_search_starts_from_the_users_set_up(schedule, tmp_path):
    trainer = make(tmp_path)
    first = tune(trainer, schedule, DECAY)
    trainer.train()
    second = tune(trainer, COSINE if schedule is RISING else RISING, DECAY)
    assert second.baseline["weight_decay"] == 0.1 and "in place of 0.0" in str(second)

    torch.manual_seed(0)
    data = {"train_dataset": trainer.train_dataset, "eval_dataset": trainer.eval_dataset}
    other = Trainer(Net(), trainer.args, **data)
    assert tune(other, schedule, DECAY) == first
    assert_follows(other, final_rates(other), first.params["lr"])
    assert_follows(trainer, final_rates(trainer), second.params["lr"])
    for one in (trainer, other):
        restore_schedule(one)
        assert one.args.to_dict() == make(tmp_path).args.to_dict()


def test_another_trainer_with_the_arguments_of_a_curve_is_told_what_to_do(tmp_path):
    tune(trainer := make(tmp_path))
    other = Trainer(Net(), trainer.args, train_dataset=trainer.train_dataset)
    with pytest.raises(ValueError, match="restore_schedule"):
        other.train()
    restore_schedule(other)
    np.testing.assert_allclose(final_rates(other), UNTUNED)
