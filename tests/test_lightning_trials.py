"""The trials of `find_schedule` on ordinary Lightning set-ups: their rates, scores and failures."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import callbacks, loggers
from lightning.pytorch.plugins.precision import MixedPrecision
from torch.optim import lr_scheduler

from bfo_tune import Schedule, Search
from bfo_tune.lightning import restore_schedule
from tests.modules import Data, Module, Rated, Stream, loaders, make, search, state
from tests.updates import at_update, raising, recorded, saved_rates, weights

pytestmark = [
    pytest.mark.usefixtures("no_collection"),
    pytest.mark.filterwarnings(
        "error:BernsteinLR", "ignore:.*does not have many workers", "ignore:.*logging interval"
    ),
]


def trials_in(path):
    return Search.load(path / "search.json").trials


def times(steps):
    return (np.arange(steps) + 0.5) / steps


def test_each_group_keeps_the_factor_that_it_has_at_that_time(tmp_path):
    def thawing(module, optimizer):
        factors = [lambda step: 1 - step / 16, lambda step: (1 - step / 16) * (step >= 8) / 2]
        return {"scheduler": lr_scheduler.LambdaLR(optimizer, factors), "interval": "step"}

    trainer, model = make(), Module(thawing)
    with recorded() as first, recorded(group=1) as second:
        curve = search(trainer, model, path=tmp_path).params["lr"]
        trainer.fit(model, **loaders())
    expected = [*saved_rates(tmp_path), curve.steps(16)]
    for head, body, rates in zip(first, second, expected, strict=True):
        np.testing.assert_allclose(head, rates)
        np.testing.assert_allclose(body, np.where(times(len(rates)) >= 0.5, 0.05, 0) * rates)


def test_a_rate_that_two_groups_are_given_is_stated_for_the_higher():
    class Scaled(Rated):
        def configure_optimizers(self):
            groups = [{"params": layer.parameters()} for layer in (self.first, self.last)]
            optimizer = torch.optim.SGD(groups, self.hparams.lr)
            return [optimizer], [lr_scheduler.LambdaLR(optimizer, [lambda _: 0.01, lambda _: 1])]

    peak = search(make(), model := Scaled()).params["lr"].peak
    assert model.hparams.lr == peak


@pytest.mark.parametrize(
    ("kind", "key"), [(torch.optim.SGD, "momentum"), (torch.optim.Adam, "betas")]
)
def test_one_cycle_keeps_its_momentum_in_runs_of_any_length(kind, key):
    def one_cycle(module, optimizer):
        # Over 2 updates, this warm-up would have no length, and the scheduler would divide by 0.
        steps = module.trainer.estimated_stepping_batches
        scheduler = lr_scheduler.OneCycleLR(optimizer, [0.1, 0.01], steps, pct_start=0.5)
        return {"scheduler": scheduler, "interval": "step"}

    trainer, model = make(), Module(one_cycle, kind)
    with recorded(key, group=1) as runs:
        make().fit(Module(one_cycle, kind), **loaders())
        search(trainer, model)
        trainer.fit(model, **loaders())
    own, *others = runs
    assert len(set(own)) > 8 and {2, 16} <= set(map(len, others))
    assert all(run == [own[int(16 * time)] for time in times(len(run))] for run in others)


@pytest.mark.parametrize(
    "given", [lambda module: None, lambda module: 0.01, lambda module: module.hparams.lr / 10]
)
def test_layers_that_are_unfrozen_later_keep_their_ratio(given):
    class Thaws(callbacks.BaseFinetuning):
        def freeze_before_training(self, module):
            self.freeze(module.first)

        def finetune_function(self, module, epoch, optimizer):
            if epoch == 1:
                self.unfreeze_and_add_param_group(module.first, optimizer, given(module))

    class Tuned(Rated):
        def configure_optimizers(self):
            return torch.optim.SGD(self.last.parameters(), self.hparams.lr)

    trainer, model = make(callbacks=Thaws()), Tuned()
    with recorded() as first, recorded(group=-1) as last:
        search(trainer, model, budget=2, space={"lr": Schedule(0.0, math.pi / 50)})
        assert model.first.weight.requires_grad
        trainer.fit(model, **loaders())
    assert [len(run) for run in first[-2:]] == [16, 16]
    for head, body in zip(first, last, strict=True):
        np.testing.assert_allclose(body[8:], np.array(head[8:]) / 10)


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        [
            *("--optimizer=torch.optim.Adam", "--optimizer.lr=0.1"),
            *("--lr_scheduler=StepLR", "--lr_scheduler.step_size=1"),
        ],
    ],
)
def test_a_command_line_trains_as_if_no_trial_had_run(arguments, tmp_path, monkeypatch):
    pytest.importorskip("jsonargparse")
    from lightning.pytorch.cli import LightningCLI

    def build(name):
        options = {"accelerator": "cpu", "max_epochs": 2, "enable_progress_bar": False}
        options["default_root_dir"] = str(tmp_path / name)
        return LightningCLI(Rated, Data, run=False, args=arguments, trainer_defaults=options)

    monkeypatch.setattr(sys, "argv", ["train.py"])
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")
    monkeypatch.setenv("PL_SEED_WORKERS", "0")
    plain = build("plain")
    plain.trainer.fit(plain.model, plain.datamodule)
    cli = build("restored")
    search(cli.trainer, cli.model, datamodule=cli.datamodule)
    assert not (tmp_path / "restored").exists()
    restore_schedule(cli.model)
    cli.trainer.fit(cli.model, cli.datamodule)
    assert weights(cli.model) == weights(plain.model)

    cli = build("tuned")
    curve = search(cli.trainer, cli.model, datamodule=cli.datamodule).params["lr"]
    with recorded() as runs:
        cli.trainer.fit(cli.model, cli.datamodule)
    assert runs == [curve.steps(16).tolist()] and Path(cli.trainer.log_dir, "config.yaml").exists()
    best = Rated.load_from_checkpoint(cli.trainer.checkpoint_callback.best_model_path)
    assert best.hparams.lr == curve.peak


def test_hooks_find_the_metrics_folders_and_callbacks_of_an_ordinary_fit(tmp_path):
    class Reports(Module):
        def on_train_batch_end(self, outputs, *args):
            self.log("train_loss", outputs["loss"])

        def on_validation_epoch_end(self):
            if not self.trainer.sanity_checking:
                self.report("train_loss", self.trainer.log_dir)

        def on_train_epoch_end(self):
            self.report("val_loss", self.logger.log_dir)
            self.patience = self.trainer.early_stopping_callback.patience

        def on_fit_end(self):
            self.report("val_loss", self.trainer.checkpoint_callback.dirpath)

        def report(self, name, folder):
            Path(folder).mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(str(self.trainer.callback_metrics[name]))

    own = [callbacks.ModelCheckpoint(tmp_path), callbacks.EarlyStopping("val_loss")]
    trainer = make(logger=loggers.CSVLogger(tmp_path), callbacks=own, enable_checkpointing=True)
    before = state(trainer, model := Reports())
    assert search(trainer, model, budget=2).value is not None
    assert state(trainer, model) == before and not list(tmp_path.iterdir())
    trainer.fit(model, **loaders())
    assert (tmp_path / "val_loss").exists() and own[0].best_model_path


def test_validation_that_never_works_raises_its_own_error():
    class Broken(Module):
        def validation_step(self, batch):
            return batch[2]

    with recorded() as runs, pytest.raises(IndexError):
        search(make(), Broken())
    assert len(runs) == 1


@pytest.mark.skipif(not hasattr(callbacks, "WeightAveraging"), reason="It came with release 2.6.")
def test_trials_are_scored_by_averaged_weights_that_reach_no_other_run(tmp_path):
    scores = []

    class Scored(Module):
        def on_train_end(self):  # By now, the module has been given the averaged weights.
            scores.append(self.eval().training_step(self.trainer.datamodule.validation[:]).item())

    trainer, model = make(callbacks=callbacks.WeightAveraging()), Scored()
    search(trainer, model, datamodule=(data := Data()), path=tmp_path, space={"lr": Schedule(0, 1)})
    assert [trial.value for trial in trials_in(tmp_path)] == pytest.approx(scores)
    restore_schedule(model)
    trainer.fit(model, data)
    make(callbacks=callbacks.WeightAveraging()).fit(plain := Module(), Data())
    assert weights(model) == weights(plain)


def test_a_data_module_that_sets_up_only_for_a_fit_is_searched():
    class OnlyFits(Data):
        def setup(self, stage):
            if stage == "fit":
                super().setup(stage)

        def teardown(self, stage):
            del self.train, self.validation

    search(make(), Module(), datamodule=(data := OnlyFits()))
    assert data.trainer is None and not hasattr(data, "train")


@pytest.mark.parametrize(
    ("monitor", "watched", "mode", "expected"),
    [
        ("val_acc", "min", None, "max"),
        ("val_acc", "max", "min", "min"),
        ("fitness", "max", None, "max"),
        ("fitness", "min", None, "min"),
    ],
)
def test_the_mode_is_told_from_the_name_or_a_callback(monitor, watched, mode, expected, tmp_path):
    class Scores(Module):
        def validation_step(self, batch):
            self.log(monitor, -self.training_step(batch))

        def configure_callbacks(self):
            return callbacks.EarlyStopping(monitor, mode=watched)

    found = search(make(), Scores(), monitor=monitor, mode=mode, path=tmp_path)
    assert Search.load(tmp_path / "search.json").mode == expected and monitor in str(found)


def test_a_run_that_a_hook_stops_gets_no_score(tmp_path):
    class Stops(Module):
        def on_train_epoch_end(self):
            self.trainer.should_stop = True

    found = search(make(), Stops(), budget=2, path=tmp_path)
    assert {(t.params["steps"] > 8, t.state == "stopped") for t in trials_in(tmp_path)} == {
        (False, False),
        (True, True),
    }
    assert "after 8 of its 16 updates" in str(found)


def test_max_time_cuts_no_trial_but_is_named(tmp_path):
    trainer, model = make(max_time={"microseconds": 1}), Module()
    with recorded() as runs:
        assert "max_time will end the run" in str(search(trainer, model, path=tmp_path))
    assert runs == saved_rates(tmp_path)
    with pytest.warns(match="max_time ended the run"):
        trainer.fit(model, **loaders())


@pytest.mark.parametrize(("accumulation", "steps"), [(1, 36), (5, 9)])
def test_the_curve_spans_a_stream_that_ends_before_max_steps(accumulation, steps):
    trainer = make(max_epochs=3, max_steps=100, accumulate_grad_batches=accumulation)
    model, data = Module(), loaders(Stream())
    curve = search(trainer, model, budget=1, **data).params["lr"]
    with recorded() as runs:
        trainer.fit(model, **data)
    assert runs == [curve.steps(steps).tolist()]


def in_half_precision():
    return make(plugins=MixedPrecision("16-mixed", "cpu", scaler=torch.amp.GradScaler("cpu")))


def test_no_trial_is_spent_on_finding_a_loss_scale(tmp_path):
    class Large(Module):
        def backward(self, loss):
            (200 * loss).backward()

    trainer, model = in_half_precision(), Large(optimizer=torch.optim.Adam)
    with recorded() as runs:
        search(trainer, model, path=tmp_path, space={"lr": Schedule(0.0, 0.01)})
    scored = [trial.params for trial in trials_in(tmp_path) if trial.state == "complete"]
    assert [x["lr"].steps(x["steps"])[0] for x in scored] == [
        run[0] for run in runs[-len(scored) :]
    ]
    assert len(scored) == 4
    assert trainer.precision_plugin.scaler.get_scale() == 2**16


def test_gradients_that_overflow_at_every_scale_are_refused():
    class Infinite(Module):
        def backward(self, loss):
            (math.inf * loss).backward()

    with pytest.raises(ValueError, match="overflow at every loss scale"):
        search(in_half_precision(), Infinite())


@pytest.mark.parametrize(
    ("error", "ending"),
    [
        (torch.cuda.OutOfMemoryError("CUDA out of memory."), "failed"),
        (OverflowError("math range error"), "diverged"),
        (ValueError("Input contains NaN."), "diverged"),
    ],
)
def test_one_bad_trial_ends_nothing(error, ending, tmp_path):
    before = state(trainer := make(), model := Module())
    with at_update(3, raising(error)):
        search(trainer, model, path=tmp_path)
    assert [trial.state for trial in trials_in(tmp_path)][:3] == ["complete", ending, "complete"]
    assert state(trainer, model) == before
