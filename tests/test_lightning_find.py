"""`find_schedule` on real Lightning trainers with a tiny random model."""

import os
import pickle
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import pytorch_lightning
import torch
from lightning.pytorch import callbacks, loggers, strategies
from torch.optim import lr_scheduler

from bfo_tune import Curve, Float, Search
from bfo_tune.lightning import find_schedule, scheduler_config
from tests.modules import Data, Module, Steps, Stream, loaders, make, state
from tests.updates import ROOT, at_update, raising, recorded, saved_rates, weights

pytestmark = [
    pytest.mark.usefixtures("no_collection"),
    pytest.mark.filterwarnings(
        "error:BernsteinLR", "ignore:.*does not have many workers", "ignore:.*logging interval"
    ),
]


def by_step(module, optimizer):
    return {"scheduler": lr_scheduler.CosineAnnealingLR(optimizer, 16), "interval": "step"}


def by_epoch(module, optimizer):
    return lr_scheduler.StepLR(optimizer, 1, 0.1)


def on_plateau(module, optimizer):
    return {"scheduler": lr_scheduler.ReduceLROnPlateau(optimizer), "monitor": "val_loss"}


def with_curve(module, optimizer):
    return scheduler_config(module.trainer, optimizer, Curve([0.2, 0.05, 0.0], warmup=0.1))


@pytest.mark.parametrize(
    ("schedule", "options", "data", "baseline"),
    [
        (None, {}, {"datamodule": Data()}, Curve([0.1])),
        (by_step, {"val_check_interval": 3, "min_epochs": 2}, loaders(), Curve.cosine(0.1)),
        (by_epoch, {"check_val_every_n_epoch": 5}, loaders(), None),
        (on_plateau, {}, loaders(), None),
        (with_curve, {}, loaders(), Curve([0.2, 0.05, 0.0], warmup=0.1)),
        (None, {"max_epochs": 8, "accumulate_grad_batches": 5}, loaders(), Curve([0.1])),
        (by_step, {"max_epochs": -1, "max_steps": 16}, loaders(Stream()), Curve.cosine(0.1)),
    ],
)
def test_trials_and_the_next_fit_use_the_rates_shown(schedule, options, data, baseline, tmp_path):
    trainer, model = make(**options), Module(schedule)
    before = state(trainer, model)
    with recorded() as trials:
        found = find_schedule(trainer, model, budget=2, path=tmp_path, seed=0, **data)
    assert trials == saved_rates(tmp_path)
    assert min(map(len, trials)) < 16 and sum(map(len, trials)) == 16 * found.spent <= 32
    assert state(trainer, model) == before
    assert ("only stands in" in str(found)) == (baseline is None)
    if baseline is not None:
        np.testing.assert_allclose(found.baseline["lr"].steps(16), baseline.steps(16), rtol=1e-6)
    with recorded() as first, recorded(group=1) as second:
        trainer.fit(model, **data)
    assert first == [found.params["lr"].steps(16).tolist()] and found.params["steps"] == 16
    np.testing.assert_allclose(second, np.array(first) / 10)


def test_the_other_package_works_and_each_trial_is_scored_after_its_last_step(tmp_path):
    class Other(Steps, pytorch_lightning.LightningModule):
        pass

    trainer, terms = make(pytorch_lightning), {"monitor": "updates", "mode": "max", "budget": 2}
    find_schedule(trainer, Other(), path=tmp_path, **terms, **loaders())
    search = Search.load(tmp_path / "search.json")
    assert search.mode == "max"
    assert [trial.value for trial in search.trials] == [t.params["steps"] for t in search.trials]


def test_checkpoints_early_stopping_and_the_logger_serve_only_the_next_fit(tmp_path, capsys):
    checkpoint = callbacks.ModelCheckpoint(tmp_path / "checkpoints", monitor="val_loss")
    stopping = callbacks.EarlyStopping("updates", patience=1, min_delta=100)
    trainer = make(
        callbacks=[checkpoint, stopping, callbacks.LearningRateMonitor()],
        logger=loggers.CSVLogger(tmp_path),
        max_epochs=4,
        **dict.fromkeys(("enable_checkpointing", "enable_progress_bar"), True),
    )
    model = Module(by_epoch)
    before = state(trainer, model)
    capsys.readouterr()
    with recorded() as trials:
        found = find_schedule(trainer, model, budget=2, seed=0, **loaders())
    printed = capsys.readouterr()
    assert not printed.out and "/2 full runs" in printed.err
    assert (
        len(trials[-1]) == 32 and state(trainer, model) == before and not list(tmp_path.iterdir())
    )
    with recorded() as final:
        trainer.fit(model, **loaders())
    assert final == [found.params["lr"].steps(32)[:16].tolist()]
    assert checkpoint.best_model_path and (tmp_path / "lightning_logs" / "version_0").exists()


def test_trials_share_their_first_weights_and_their_split_but_not_their_seed():
    starts, splits, draws = [], [], []

    class Watched(Module):
        def setup(self, stage):
            self.last = torch.nn.Linear(4, 2)

        def on_train_start(self):
            starts.append(weights(self))
            splits.append(self.trainer.datamodule.train.indices)
            draws.append(torch.rand(1).item())

    trainer, model, data = make(), Watched(), Data()
    found = find_schedule(trainer, model, budget=2, confirm=2, seed=0, datamodule=data)
    trainer.fit(model, data)
    assert starts == starts[:1] * len(starts) and splits == splits[:1] * len(splits)
    assert len(set(draws)) == len(draws) > 6 and found.interval is not None


def test_the_next_fit_is_as_if_no_search_had_run_and_the_module_still_pickles():
    trainer, searched = make(), Module()
    curve = find_schedule(trainer, searched, budget=2, seed=0, **loaders()).params["lr"]
    copy = pickle.loads(pickle.dumps(searched))
    trainer.fit(searched, **loaders())
    fresh = Module(lambda module, optimizer: scheduler_config(module.trainer, optimizer, curve))
    make().fit(fresh, **loaders())
    assert weights(searched) == weights(fresh)
    with recorded() as runs:
        make().fit(copy, **loaders())
    assert runs == [curve.steps(16).tolist()]


def test_a_scheduler_that_is_stepped_in_its_own_way_is_read_and_then_bypassed():
    class ByEpoch(Module):
        def lr_scheduler_step(self, scheduler, metric):
            scheduler.step(self.current_epoch + 1)

    trainer, model = make(), ByEpoch(by_epoch)
    found = find_schedule(trainer, model, budget=1, seed=0, **loaders())
    assert found.baseline["lr"](1.0) < 0.02
    with recorded() as runs:
        trainer.fit(model, **loaders())
    assert runs == [found.params["lr"].steps(16).tolist()]


@pytest.mark.parametrize(("error", "seen"), [(OSError, OSError), (KeyboardInterrupt, SystemExit)])
def test_an_exception_leaves_everything_as_it_was(error, seen, request):
    handler = signal.getsignal(signal.SIGINT)  # Lightning exits on Ctrl-C, and ignores any more.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    trainer, model = make(), Module(by_epoch)
    before = state(trainer, model)
    with at_update(6, raising(error)), pytest.raises(seen):
        find_schedule(trainer, model, budget=2, seed=0, **loaders())
    assert state(trainer, model) == before
    with recorded() as runs:
        trainer.fit(model, **loaders())
    assert runs == [pytest.approx([0.1] * 8 + [0.01] * 8)]


def test_a_killed_search_resumes_and_keeps_the_recommended_weights(tmp_path):
    whole, killed, terms = tmp_path / "whole", tmp_path / "killed", {"budget": 3, "seed": 0}
    with recorded() as unbroken, at_update(6, lambda: shutil.copytree(whole, killed)):
        expected = find_schedule(make(), Module(), path=whole, **terms, **loaders())
    with recorded() as rest:
        assert find_schedule(make(), Module(), path=killed, **terms, **loaders()) == expected
    assert rest == unbroken[2:]
    best = Module.load_from_checkpoint(killed / "recommended" / "model.ckpt")
    (metrics,) = make().validate(best, loaders()["val_dataloaders"], verbose=False)
    (run,) = (t for t in Search.load(killed / "search.json").trials if t.params == expected.params)
    assert metrics["val_loss"] == run.value


@pytest.mark.skipif(sys.platform != "linux", reason="It forks, which spares importing again.")
def test_a_strategy_that_starts_processes_for_each_fit_starts_them_once(tmp_path):
    script = f"""
from tests.test_lightning_find import *
from lightning.fabric.strategies.launchers.multiprocessing import _disable_module_memory_sharing
trainer, model = make(strategy="ddp_fork", devices=2, max_epochs=4), Module()
model.norm = torch.nn.Identity()
launch = trainer.strategy.launcher.launch  # Its arguments are treated as "ddp_spawn" treats them.
trainer.strategy.launcher.launch = lambda run, *a, **k: launch(
    run, *_disable_module_memory_sharing(a), **k
)
with at_update(3, lambda: trainer.is_global_zero or raising(MemoryError())()):
    found = find_schedule(trainer, model, budget=4, seed=0, path={str(tmp_path)!r}, **loaders())
model.on_train_end = lambda: print(found.params["lr"].steps(16).tolist() == runs[0], flush=True)
with recorded() as runs:
    trainer.fit(model, **loaders())
"""
    env = {**os.environ, "MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
    options = {"cwd": ROOT, "env": env, "text": True, "timeout": 600}
    assert subprocess.check_output([sys.executable, "-c", script], **options).count("True") == 2
    assert (tmp_path / "recommended" / "model.ckpt").exists() and len(saved_rates(tmp_path)) > 3
    assert Search.load(tmp_path / "search.json").trials[1].state == "failed"


def test_a_hook_that_sets_the_rate_itself_is_named():
    class WarmsUp(Module):
        def on_before_optimizer_step(self, optimizer):
            optimizer.param_groups[0]["lr"] = 0.01 * self.global_step

    with pytest.raises(ValueError, match="overrides the curve"), pytest.warns(match="overwrote"):
        find_schedule(make(), WarmsUp(), **loaders())


def changed(**attributes):
    model = Module()
    for name, value in attributes.items():
        setattr(model, name, value)
    return model


@pytest.mark.parametrize(
    ("options", "model", "arguments", "message"),
    [
        ({}, Module(), {"val_dataloaders": None}, "need validation data"),
        ({"limit_val_batches": 0}, Module(), {}, "need validation data"),
        ({}, Module(), {"monitor": "f1"}, "'f1' is never logged.*val_loss"),
        ({"max_epochs": None}, Module(), {}, "length is unknown"),
        ({"max_epochs": -1}, Module(), {}, "length is unknown"),
        ({}, Module(), loaders(Stream()), "length is unknown"),
        ({"max_steps": 3}, Module(), {}, "3 updates is too short to shorten"),
        ({}, Module(optimizer=torch.optim.Rprop), {}, "Rprop reads its learning rate"),
        ({}, changed(last=torch.nn.LazyLinear(2)), {}, "restored.*'last.weight' is lazy"),
        ({"strategy": strategies.ModelParallelStrategy()}, Module(), {}, "restored.*ModelParallel"),
        ({}, changed(automatic_optimization=False), {}, "manual optimization"),
        ({"callbacks": callbacks.StochasticWeightAveraging(0.1)}, Module(), {}, "Stochastic"),
        ({}, Module(), {"ckpt_path": "last"}, "no ckpt_path"),
        ({}, Module(), {"space": {"momentum": Float(0, 1)}}, 'only "lr" and "steps"'),
        ({}, Module(), {"mode": "up"}, "mode"),
        ({}, torch.nn.Linear(1, 1), {}, "a Trainer and a LightningModule"),
    ],
)
def test_what_cannot_be_searched_is_refused_before_any_update(options, model, arguments, message):
    with recorded() as runs, pytest.raises((TypeError, ValueError), match=message):
        find_schedule(make(**options), model, **{**loaders(), **arguments})
    assert not runs


def test_a_pickle_from_when_the_package_was_one_module_loads():
    assert pickle.loads(b"cbfo_tune.lightning\n_CurveCheck\n.").__name__ == "_CurveCheck"
