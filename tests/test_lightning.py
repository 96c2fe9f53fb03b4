import lightning
import pytest
import pytorch_lightning
import torch
from lightning.pytorch.callbacks import GradientAccumulationScheduler, ModelCheckpoint
from torch.utils.data import DataLoader, IterableDataset

from bfo_tune import Curve
from bfo_tune.lightning import scheduler_config
from tests.updates import recorded

pytestmark = pytest.mark.filterwarnings("error:BernsteinLR", "ignore:.*train_dataloader")

CURVE = Curve([0.1, 0.5, 0.2, 0.0])


class Stream(IterableDataset):
    def __iter__(self):
        return iter(torch.ones(7, 1))


def fit(data=None, total_steps=None, resume=None, package=lightning, **options):
    """The rates of a run over 7 batches an epoch."""

    class Model(package.LightningModule):
        def __init__(self, curve):
            super().__init__()
            self.save_hyperparameters("curve")
            self.layer = torch.nn.Linear(1, 1)

        def training_step(self, batch):
            return self.layer(batch).sum()

        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters())
            config = scheduler_config(self.trainer, optimizer, self.hparams.curve, total_steps)
            return {"optimizer": optimizer, "lr_scheduler": config}

    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = package.Trainer(
        accelerator="cpu", **{"enable_checkpointing": False, **quiet, **options}
    )
    with recorded() as runs:
        loader = DataLoader(data or torch.ones(7, 1))
        trainer.fit(Model(str(CURVE)), loader, ckpt_path=resume)
    return runs[0]


@pytest.mark.parametrize(
    ("options", "updates"),
    [
        ({"max_epochs": 2}, 14),
        ({"max_epochs": 2, "package": pytorch_lightning}, 14),
        ({"max_epochs": 2, "accumulate_grad_batches": 3}, 6),
        ({"max_epochs": 2, "limit_train_batches": 4}, 8),
        ({"max_steps": 5, "accumulate_grad_batches": 2}, 5),
        ({"max_steps": 9, "data": Stream()}, 9),
        ({"max_epochs": 2, "data": Stream(), "total_steps": 14}, 14),
    ],
)
def test_the_curve_spans_exactly_the_updates(options, updates):
    assert fit(**options) == CURVE.steps(updates).tolist()


@pytest.mark.parametrize("when", [{"every_n_epochs": 1}, {"every_n_train_steps": 2}])
@pytest.mark.filterwarnings("ignore:You're resuming from a checkpoint that ended before")
def test_resuming_with_accumulation_equals_the_unbroken_run(when, tmp_path):
    options = {"max_epochs": 3, "accumulate_grad_batches": 3}
    saver = ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, **when)
    unbroken = fit(callbacks=[saver], enable_checkpointing=True, **options)
    assert unbroken == CURVE.steps(9).tolist()
    for taken in (3, 6) if "every_n_epochs" in when else (2, 4, 6, 8):
        checkpoint = tmp_path / f"step={taken}.ckpt"
        assert torch.load(checkpoint, weights_only=True)["global_step"] == taken
        assert fit(resume=checkpoint, **options) == unbroken[taken:]


@pytest.mark.parametrize("options", [{"max_epochs": -1}, {"max_epochs": 2, "data": Stream()}])
def test_a_run_of_unknown_length_is_refused(options):
    with pytest.raises(ValueError, match=r"is (inf|-1)\. Set Trainer\(max_steps"):
        fit(**options)


def test_changing_accumulation_needs_total_steps():
    options = {"max_epochs": 2, "callbacks": [GradientAccumulationScheduler({0: 1, 1: 4})]}
    with pytest.raises(ValueError, match="Pass total_steps"):
        fit(**options)
    assert fit(total_steps=9, **options) == CURVE.steps(9).tolist()


def test_arguments_in_the_wrong_order():
    optimizer = torch.optim.SGD([torch.zeros(1)])
    with pytest.raises(TypeError, match="must be a Lightning Trainer"):
        scheduler_config(optimizer, CURVE, 10)
