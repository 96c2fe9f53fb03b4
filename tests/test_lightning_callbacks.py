"""The curve beside Lightning's tuners, callbacks, loggers and manual optimization."""

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch import callbacks, loggers
from lightning.pytorch.tuner import Tuner
from omegaconf import OmegaConf
from torch.utils.data import DataLoader

from bfo_tune import Curve
from bfo_tune.lightning import scheduler_config
from bfo_tune.torch import BernsteinLR
from tests.updates import recorded

pytestmark = pytest.mark.filterwarnings("error:BernsteinLR", "ignore:.*train_dataloader")

CURVE = Curve([0.01, 0.05, 0.02, 0.0], warmup=0.1, hold=0.2)


class Model(lightning.LightningModule):
    """Eight batches an epoch. `seen` has each update's rates, by parameter group."""

    def __init__(self, curve=CURVE, total_steps=None, change=None):
        super().__init__()
        self.save_hyperparameters("curve")
        self.backbone, self.head = torch.nn.Linear(1, 1), torch.nn.Linear(1, 1)
        self.total_steps, self.change = total_steps, change or {}
        self.batch_size, self.rows, self.lr = 2, 16, 1e-4

    def on_train_start(self):
        self.seen = []

    def on_before_optimizer_step(self, optimizer):
        self.seen.append([group["lr"] for group in optimizer.param_groups])

    def training_step(self, batch):
        return self.head(self.backbone(batch)).square().mean()

    def train_dataloader(self):
        return DataLoader(torch.ones(self.rows, 1), batch_size=self.batch_size)

    def configure_optimizers(self):
        optimizer = torch.optim.SGD([p for p in self.parameters() if p.requires_grad], lr=self.lr)
        config = scheduler_config(self.trainer, optimizer, self.hparams.curve, self.total_steps)
        return {"optimizer": optimizer, "lr_scheduler": {**config, **self.change}}


class Manual(Model):
    def __init__(self, steps_scheduler, every=1, **options):
        super().__init__(**options)
        self.automatic_optimization = False
        self.steps_scheduler, self.every = steps_scheduler, every

    def training_step(self, batch, batch_idx):
        self.manual_backward(super().training_step(batch))
        if batch_idx % self.every == 0:
            self.optimizers().step()
            if self.steps_scheduler:
                self.lr_schedulers().step()


class Unfreeze(callbacks.BaseFinetuning):
    def __init__(self, **options):
        super().__init__()
        self.options = options

    def freeze_before_training(self, module):
        self.freeze(module.backbone)

    def finetune_function(self, module, epoch, optimizer):
        if epoch == 1:
            self.unfreeze_and_add_param_group(module.backbone, optimizer, **self.options)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*extras, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    options = {"max_epochs": 2, "enable_checkpointing": False, **quiet, **options}
    return lightning.Trainer(accelerator="cpu", callbacks=list(extras), **options)


def fit(model, trainer=None, **options):
    """The first group's rates in the last run that the trainer made."""
    (trainer or make()).fit(model, **options)
    return [rates[0] for rates in model.seen]


@pytest.mark.parametrize("length", [3, 20])
def test_a_run_of_any_length_follows_the_whole_curve(length):
    model = Model(OmegaConf.create(CURVE.to_dict()))
    with recorded() as runs:
        make(max_epochs=None, max_steps=length).fit(model)
    assert runs == [CURVE.steps(length).tolist()]


@pytest.mark.parametrize("as_callback", [True, False])
def test_the_curve_spans_the_run_after_a_batch_size_search(as_callback):
    model = Model()
    model.rows = 64
    trainer = make(callbacks.BatchSizeFinder(max_trials=2)) if as_callback else make()
    if not as_callback:
        Tuner(trainer).scale_batch_size(model, max_trials=2)
    rates = fit(model, trainer)
    assert model.batch_size > 2
    assert rates == CURVE.steps(2 * 64 // model.batch_size).tolist()


def test_a_batch_size_search_that_outdates_total_steps_warns():
    with pytest.warns(UserWarning, match="spans 16 updates, but after BatchSizeFinder"):
        fit(Model(total_steps=16), make(callbacks.BatchSizeFinder(max_trials=2)))


def test_a_learning_rate_search_changes_no_rate():
    finder = callbacks.LearningRateFinder(num_training_steps=15, early_stop_threshold=None)
    with pytest.warns(UserWarning, match="BernsteinLR") as caught:
        rates = fit(model := Model(), make(finder))
    told = " ".join(str(warning.message) for warning in caught)
    assert "LearningRateFinder, which suggests a rate that has no effect" in told
    assert model.lr != 1e-4
    # After the search, older releases of Lightning drop most of the first epoch.
    cut = f"ended after {len(rates)}" in told
    assert rates == CURVE.steps(16)[: len(rates) if cut else 16].tolist()


@pytest.mark.parametrize(
    ("options", "ratio"), [({}, 0.1), ({"initial_denom_lr": 3}, 1 / 3), ({"lr": 5e-5}, 0.5)]
)
def test_unfrozen_layers_keep_their_ratio_also_after_resuming(options, ratio):
    saver = callbacks.ModelCheckpoint(".", "{epoch}", save_top_k=-1)
    model, resumed = Model(), Model()
    fit(model, make(Unfreeze(**options), saver, max_epochs=3, enable_checkpointing=True))
    np.testing.assert_allclose(model.seen[:8], np.outer(CURVE.steps(24)[:8], [1]))
    np.testing.assert_allclose(model.seen[8:], np.outer(CURVE.steps(24)[8:], [1, ratio]))
    fit(resumed, make(Unfreeze(**options), max_epochs=3), ckpt_path="epoch=1.ckpt")
    assert resumed.seen == model.seen[16:]


@pytest.mark.parametrize(("options", "ratio"), [({}, 0.1), ({"lr": 0.001}, 10)])
def test_two_rules_that_would_give_the_same_number_give_their_own_ratios(options, ratio):
    curve = Curve.linear(0.01, hold=0.75)
    trainer = make(finetuning := Unfreeze(**options))
    with recorded(group=-1) as runs:
        fit(Model(curve), trainer)
    np.testing.assert_allclose(runs[0][8:], curve.steps(16)[8:] * ratio)
    assert trainer.callbacks == [finetuning]


def test_a_backbone_keeps_the_ratio_that_it_joined_with_at_every_update():
    finetuning = callbacks.BackboneFinetuning(1, backbone_initial_ratio_lr=0.2)
    with pytest.warns(UserWarning, match="BernsteinLR") as caught:
        fit(model := Model(), make(finetuning, max_epochs=3))
    assert "overwrote a learning rate" in str(caught[-1].message)
    np.testing.assert_allclose(model.seen[8:], np.outer(CURVE.steps(24)[8:], [1, 0.2]))


def test_an_error_in_a_finetuning_callback_leaves_the_rate_on_the_curve():
    trainer = make(finetuning := Unfreeze(initial_denom_lr=0))
    with pytest.raises(ZeroDivisionError):
        fit(Model(), trainer)
    assert trainer.optimizers[0].param_groups[0]["lr"] == CURVE.steps(16)[8]
    assert trainer.callbacks == [finetuning]


def test_a_group_that_another_hook_adds_with_only_a_rate_makes_no_update():
    def add(trainer, module):
        weight = torch.zeros(1, requires_grad=True)
        trainer.optimizers[0].add_param_group({"params": [weight], "lr": 0.001})

    with pytest.raises(ValueError, match='Give the group an "initial_lr"'):
        fit(model := Model(), make(callbacks.LambdaCallback(on_train_epoch_end=add)))
    assert len(model.seen) == 8


@pytest.mark.parametrize(
    "rival",
    [callbacks.StochasticWeightAveraging(0.01, 2), callbacks.BackboneFinetuning(1)],
    ids=lambda rival: type(rival).__name__,
)
def test_a_callback_that_sets_rates_is_named(rival):
    with pytest.warns(UserWarning, match=f"BernsteinLR is used with {type(rival).__name__}"):
        assert fit(Model(), make(rival))[:8] == CURVE.steps(16)[:8].tolist()


def test_manual_optimization_follows_the_curve_if_it_steps_the_scheduler():
    assert fit(Manual(True)) == CURVE.steps(16).tolist()
    assert fit(Manual(True, every=2, total_steps=8)) == CURVE.steps(8).tolist()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Manual(False), r"manual optimization.*lr_schedulers\(\)\.step"),
        (lambda: Manual(False, total_steps=16), r"manual optimization.*lr_schedulers\(\)\.step"),
        (lambda: Manual(True, every=2), "spans 16 updates, but the run ended after 8"),
        (lambda: Model(change={"interval": "epoch"}), "not stepped at each update"),
        (lambda: Model(change={"frequency": 2}), "not stepped at each update"),
    ],
)
def test_a_scheduler_that_falls_behind_the_run_warns_once(build, message):
    with pytest.warns(UserWarning, match=message) as caught:
        fit(build())
    assert sum("BernsteinLR" in str(warning.message) for warning in caught) == 1


def test_stepping_once_an_epoch_on_purpose():
    model = Model(total_steps=2, change={"interval": "epoch"})
    assert fit(model) == np.repeat(CURVE.steps(2), 8).tolist()


def test_a_data_loader_that_shrinks_warns():
    shrink = callbacks.LambdaCallback(on_train_epoch_end=lambda _, m: setattr(m, "batch_size", 4))
    with pytest.warns(UserWarning, match="ended after 12.*data loader"):
        fit(Model(), make(shrink, reload_dataloaders_every_n_epochs=1))


def test_stopping_early_is_no_fault():
    stop = callbacks.LambdaCallback(on_train_epoch_end=lambda t, _: setattr(t, "should_stop", True))
    assert fit(Model(), make(stop)) == CURVE.steps(16)[:8].tolist()


def test_a_second_fit_follows_the_curve_over_the_updates_that_are_left():
    model, trainer = Model(), make()
    before = list(trainer.callbacks)
    fit(model, trainer)
    trainer.fit_loop.max_epochs = 3
    assert fit(model, trainer) == CURVE.steps(8).tolist()
    assert trainer.callbacks == before


def test_an_optimizer_rebuilt_during_the_run_follows_the_curve_over_the_rest():
    def rebuild(trainer, module):
        if trainer.current_epoch == 1:
            trainer.strategy.setup_optimizers(trainer)

    rates = fit(Model(), make(callbacks.LambdaCallback(on_train_epoch_start=rebuild)))
    assert rates == [*CURVE.steps(16)[:8], *CURVE.steps(8)]


def test_resuming_a_longer_run_blames_the_checkpoint():
    fit(Model(), trainer := make())
    trainer.save_checkpoint("last.ckpt")
    with pytest.warns(
        UserWarning, match="checkpoint whose curve spans 16 steps.* has 24"
    ) as caught:
        fit(Model(), make(max_epochs=3), ckpt_path="last.ckpt")
    assert sum("BernsteinLR" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("curve", [CURVE, Curve([0.01, 0.0])])
def test_a_curve_among_the_hyperparameters_is_logged_and_restored(curve, tmp_path):
    fit(Model(curve), trainer := make(logger=loggers.CSVLogger("."), log_every_n_steps=1))
    trainer.save_checkpoint("last.ckpt")
    assert torch.load("last.ckpt", weights_only=True)["hyper_parameters"]["curve"] == curve
    logged = next(tmp_path.rglob("hparams.yaml"))
    assert Curve.parse(OmegaConf.load(logged).curve) == curve
    restored = Model.load_from_checkpoint("last.ckpt", hparams_file=logged)
    assert fit(restored) == curve.steps(16).tolist()


def test_weights_and_biases_gets_the_curves_text(monkeypatch):
    wandb = pytest.importorskip("wandb")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    logger = loggers.WandbLogger(mode="disabled")
    try:
        logger.log_hyperparams(Model().hparams)
        assert logger.experiment.config["curve"] == str(CURVE)
    finally:
        wandb.teardown()


def test_fabric_wraps_the_optimizer():
    layer = torch.nn.Linear(1, 1)
    _, optimizer = lightning.Fabric(accelerator="cpu").setup(
        layer, torch.optim.SGD(layer.parameters())
    )
    scheduler = BernsteinLR(optimizer, CURVE, 4)
    with recorded() as runs:
        for _ in range(4):
            optimizer.step()
            scheduler.step()
    assert runs[-1] == CURVE.steps(4).tolist()
