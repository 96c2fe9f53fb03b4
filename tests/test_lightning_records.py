"""What Lightning's loggers and checkpoints say after `find_schedule`, and how a fit resumes."""

import json
import pickle
import pickletools
import zipfile
from argparse import Namespace
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning.pytorch import callbacks, loggers
from omegaconf import OmegaConf

from bfo_tune import Curve, Schedule
from bfo_tune.lightning import restore_schedule, resume_schedule
from tests.modules import ROWS, Data, Module, Rated, loaders, make, search
from tests.updates import recorded

pytestmark = [
    pytest.mark.usefixtures("no_collection"),
    pytest.mark.filterwarnings(
        "error:BernsteinLR", "ignore:.*does not have many workers", "ignore:.*logging interval"
    ),
]

FIXTURES = Path(__file__).parent / "fixtures"
# The modules' own rate is not in this space, so a record that keeps it shows.
HIGHER = {"lr": Schedule(0.2, 0.9)}
OWN = {"lr": 0.1, "backbone_lr": 0.01, "lr_gamma": 0.1}


class Notes(loggers.logger.DummyLogger):
    def __init__(self):
        super().__init__()
        self.sets = []

    def log_hyperparams(self, params):
        self.sets.append(params)


def rates_of_fit(model, trainer=None, **options):
    with recorded() as first, recorded(group=1) as second:
        (trainer or make()).fit(model, **{**loaders(), **options})
    return np.array([*first, *second]).T


def stated(curve):
    return pytest.approx({**OWN, "lr": curve.peak, "backbone_lr": curve.peak / 10})


@pytest.fixture
def tuned_run(tmp_path):
    """The curve of a tuned fit, and its checkpoint after the first of two epochs."""
    saver = callbacks.ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    trainer, model = make(callbacks=saver, enable_checkpointing=True), Rated()
    curve = search(trainer, model, space=HIGHER).params["lr"]
    trainer.fit(model, **loaders())
    return curve, tmp_path / "epoch=0.ckpt"


def test_loggers_and_checkpoints_state_the_rates_that_are_used(tmp_path):
    trainer, model = make(logger=[loggers.CSVLogger(tmp_path), notes := Notes()]), Rated()
    curve = search(trainer, model, space=HIGHER).params["lr"]
    assert not notes.sets
    with recorded("weight_decay") as decays:
        rates = rates_of_fit(model, trainer)
    np.testing.assert_allclose(rates, np.outer(curve.steps(16), [1, 0.1]))
    assert decays == [[0.001] * 16]
    logged = yaml.safe_load(next(tmp_path.rglob("hparams.yaml")).read_text())
    assert notes.sets == [logged] and Curve.parse(logged.pop("lr_schedule")) == curve
    trainer.save_checkpoint(tmp_path / "last.ckpt")
    saved = torch.load(tmp_path / "last.ckpt", weights_only=True)["hyper_parameters"]
    assert logged == saved == dict(model.hparams) == stated(curve)


def test_a_module_without_hyperparameters_logs_the_curve():
    trainer, model = make(logger=(notes := Notes())), Module()
    curve = search(trainer, model).params["lr"]
    trainer.fit(model, **loaders())
    assert notes.sets == [{"lr_schedule": str(curve)}] and not model.hparams


@dataclass(frozen=True)
class Options:
    lr: float


def locked(**options):
    config = OmegaConf.create({"inner": options, "folder": "${unknown:name}"})
    OmegaConf.set_readonly(config, True)
    OmegaConf.set_struct(config, True)
    return config


@pytest.mark.parametrize(
    ("build", "read"),
    [
        (lambda lr: {"init_args": {"lr": lr}}, lambda options: options["init_args"]["lr"]),
        (locked, lambda options: options.inner.lr),
        (Options, lambda options: options.lr),
        (partial(partial, torch.optim.SGD), lambda options: options.keywords["lr"]),
    ],
)
def test_a_rate_in_a_nested_configuration_is_stated_in_a_copy(build, read):
    class Configured(Module):
        def __init__(self, options, epochs=2):
            super().__init__()
            self.save_hyperparameters()

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), read(self.hparams.options))

    model = Configured(options := build(lr=0.1))
    peak = search(make(), model, space=HIGHER).params["lr"].peak
    assert read(model.hparams.options) == read(model.hparams_initial.options) == peak
    restore_schedule(model)
    assert read(options) == read(model.hparams.options) == 0.1


def test_a_rate_that_the_data_module_shares_is_logged_as_tuned():
    class SharesOptions(Data):
        def __init__(self, options):
            super().__init__()
            self.save_hyperparameters(options)

    trainer, model = make(logger=(notes := Notes())), Rated()
    data = SharesOptions(Namespace(lr=0.1, batch_size=4))
    peak = search(trainer, model, datamodule=data, space=HIGHER).params["lr"].peak
    trainer.fit(model, data)
    trainer.validate(model, data, verbose=False)
    restore_schedule(model)
    trainer.validate(model, data, verbose=False)
    assert [logged["lr"] for logged in notes.sets] == [peak, peak, 0.1]


def test_restore_schedule_undoes_any_number_of_searches_but_no_later_change():
    model, expected = Rated(), rates_of_fit(Rated())
    for _ in range(2):
        found = search(make(), model, space=HIGHER)
        assert dict(model.hparams) == stated(found.params["lr"])
    for one in (pickle.loads(pickle.dumps(model)), deepcopy(model)):
        restore_schedule(one)
        restore_schedule(one)
        assert dict(one.hparams) == dict(one.hparams_initial) == OWN
    np.testing.assert_array_equal(rates_of_fit(one), expected)
    model.hparams.lr = 0.05
    restore_schedule(model)
    assert dict(model.hparams) == {**OWN, "lr": 0.05}


def test_a_new_module_resumes_a_tuned_fit_only_along_its_curve(tuned_run):
    curve, checkpoint = tuned_run
    with recorded() as runs, pytest.warns(match="resume_schedule"), pytest.raises(KeyError):
        make().fit(Rated(), ckpt_path=checkpoint, **loaders())
    assert not runs

    told, loaded, same, other = Rated(), Rated.load_from_checkpoint(checkpoint), Rated(), Rated()
    resume_schedule(told, checkpoint)
    resume_schedule(loaded, str(checkpoint))
    search(make(), same, space=HIGHER)
    search(make(), other)
    expected = np.outer(curve.steps(16)[8:], [1, 0.1])
    for model in (told, loaded, same):
        np.testing.assert_allclose(rates_of_fit(model, ckpt_path=checkpoint), expected)
    with pytest.warns(match="resumes along its own"):
        np.testing.assert_allclose(rates_of_fit(other, ckpt_path=checkpoint), expected)
    assert all(dict(model.hparams) == stated(curve) for model in (told, loaded, same, other))
    restore_schedule(other)
    assert dict(other.hparams) == OWN


def test_a_tuned_checkpoint_is_evaluated_like_any_other(tuned_run):
    class Tested(Rated):
        test_step = Rated.validation_step

    curve, checkpoint = tuned_run
    data, loaded = loaders()["val_dataloaders"], Rated.load_from_checkpoint(checkpoint)
    assert dict(loaded.hparams) == stated(curve) and "bfo_tune" not in imports_of(checkpoint)
    expected = make().validate(loaded, data, verbose=False)[0]["val_loss"]
    other = Tested()
    peak = search(make(), other).params["lr"].peak
    for model in (Tested(), other):
        for evaluate in (make().validate, make().test):
            assert evaluate(model, data, checkpoint, verbose=False)[0]["val_loss"] == expected
    assert other.hparams.lr == peak


def imports_of(checkpoint):
    """The modules that unpickling a checkpoint imports."""
    with zipfile.ZipFile(checkpoint) as archive:
        data = archive.read(next(name for name in archive.namelist() if name.endswith("data.pkl")))
    return " ".join(x for code, x, _ in pickletools.genops(data) if code.name == "GLOBAL")


def test_the_checkpoint_of_an_untuned_run_resumes_only_untuned(tmp_path):
    (trainer := make(max_epochs=1)).fit(Rated(), **loaders())
    trainer.save_checkpoint(checkpoint := tmp_path / "own.ckpt")
    search(make(), model := Rated())
    with pytest.raises(ValueError, match="restore_schedule"):
        rates_of_fit(model, ckpt_path=checkpoint)
    resume_schedule(model, checkpoint)
    np.testing.assert_allclose(rates_of_fit(model, ckpt_path=checkpoint), [[0.05, 0.005]] * 8)


@pytest.mark.filterwarnings("ignore:The loaded checkpoint was produced with")
@pytest.mark.parametrize("name", ["lightning_v1", "released/0.3.0/lightning"])
def test_a_stored_checkpoint_resumes(name):
    checkpoint = FIXTURES / f"{name}.ckpt"
    expected = json.loads(checkpoint.with_suffix(".json").read_text())
    curve, told, searched = Curve.parse(expected["curve"]), Rated(), Rated()
    resume_schedule(told, checkpoint)
    np.testing.assert_allclose(rates_of_fit(told, ckpt_path=checkpoint), expected["rates"][8:])
    search(make(), searched)
    with pytest.warns(match="resumes along its own"):
        rates = rates_of_fit(searched, ckpt_path=checkpoint)
    np.testing.assert_allclose(rates, expected["rates"][8:])
    assert dict(told.hparams) == dict(searched.hparams) == stated(curve)


def test_a_resumed_fit_takes_up_its_data_and_its_momentum_where_it_stopped(tmp_path):
    class Pages:
        turned = 0

        def __len__(self):
            return 12

        def __iter__(self):
            while self.turned < 12:
                self.turned += 1
                yield *ROWS[4 * self.turned - 4 : 4 * self.turned], self.turned

        def state_dict(self):
            return {"turned": self.turned}

        def load_state_dict(self, state):
            self.turned = state["turned"]

    def one_cycle(module, optimizer):
        scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, [0.1, 0.01], total_steps=12)
        return {"scheduler": scheduler, "interval": "step"}

    def fit(model, trainer, data, **options):
        pages = []
        model.on_train_batch_start = lambda batch, index: pages.append(batch[2])
        with recorded("betas") as betas:
            rates = rates_of_fit(model, trainer, train_dataloaders=data, **options)
        return list(zip(pages, betas[0], rates.tolist(), strict=True))

    saver = callbacks.ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=5, save_top_k=-1)
    trainer = make(max_epochs=1, callbacks=saver, enable_checkpointing=True)
    model, resumed = (Module(one_cycle, torch.optim.Adam) for _ in range(2))
    search(trainer, model, budget=1, train_dataloaders=(data := Pages()))
    whole = fit(model, trainer, data)
    resume_schedule(resumed, checkpoint := tmp_path / "step=5.ckpt")
    assert len(whole) == 12
    assert fit(resumed, make(max_epochs=1), Pages(), ckpt_path=checkpoint) == whole[5:]
