import dataclasses

import numpy as np
import pytest
import torch
from PIL import Image

from benchmarks.paper import data, networks, records, searches, training
from benchmarks.paper.experiment import Experiment
from benchmarks.paper.protocol import LOW, PROTOCOLS
from bfo_tune import Curve


def stripes(count):
    """Images whose class is the place of a bright row."""
    labels = torch.arange(count) % 10
    images = torch.zeros(count, 28, 28, 1, dtype=torch.uint8)
    images[torch.arange(count), 4 + 2 * labels] = 255
    return images, labels


def train(rates, **changes):
    settings = {"optimizer": "sgd", "epochs": 2, "batch_size": 10, "dropout": 0.5, "seed": 0}
    scores = training.train("mnist", stripes(40), stripes(20), rates=rates, **settings | changes)
    return scores["error"], scores["loss"]


@pytest.mark.parametrize(
    ("dataset", "shape", "count"),
    [("mnist", (1, 28, 28), 592_074), ("cifar10", (3, 32, 32), 2_915_114)],
)
def test_networks_match_the_supplement(dataset, shape, count):
    network = networks.build(dataset, 0.5)
    assert sum(parameter.numel() for parameter in network.parameters()) == count
    assert network(torch.zeros(2, *shape)).shape == (2, 10)


def test_pooled_dropout_behaves_as_dropout():
    layer, ones = networks.PooledDropout(0.5), torch.ones(100, 1000)
    first, second = layer(ones), layer(ones)
    assert first.unique().tolist() == [0, 2]
    assert first.mean() == pytest.approx(1, abs=0.02)
    assert (first == second).float().mean() == pytest.approx(0.5, abs=0.02)
    assert layer.eval()(ones).equal(ones)


def test_training_learns_and_repeats_from_its_seed():
    assert train([0.05])[0] == 0
    assert train([0.05]) == train([0.05]) != train([0.05], seed=1)


def test_each_rate_gets_its_share_of_the_run():
    assert train([0.05, 0.0]) == train([0.05], epochs=1)


def test_divergence_is_recorded_without_a_loss():
    assert train([1e30]) == (90, None)


def test_image_folders_are_shuffled_with_their_labels(tmp_path):
    for label in range(2):
        folder = tmp_path / "cifar10" / "train" / str(label)
        folder.mkdir(parents=True)
        for index in range(5):
            Image.fromarray(np.full((32, 32, 3), label, np.uint8)).save(folder / f"{index}.png")
    images, labels = data.load("cifar10", tmp_path, "train", tmp_path / "cache")
    assert images.shape == (10, 32, 32, 3)
    assert images[:, 0, 0, 0].tolist() == labels.tolist() != sorted(labels.tolist())


@pytest.mark.parametrize("protocol", PROTOCOLS.values())
def test_no_search_trains_on_its_validation_images(protocol):
    available = {"mnist": 60_000, "cifar10": 50_000}[protocol.dataset]
    assert protocol.search_images + protocol.validation_images <= available


def test_retraining_takes_the_validation_winner_and_resumes(tmp_path):
    (tmp_path / "cache").mkdir()
    for part in "train", "test":
        torch.save(stripes(20), tmp_path / "cache" / f"mnist_{part}.pt")
    small = {"retrain_epochs": 1, "batch_size": 10}
    protocol = dataclasses.replace(PROTOCOLS["mnist", "cpu"], **small)
    experiment = Experiment(protocol, tmp_path, tmp_path)
    for number, (error, loss) in enumerate([(2, 0.1), (1, 0.3), (1, 0.2), (90, None)]):
        trial = {"error": error, "loss": loss, "rates": [number / 100], "number": number}
        records.append(experiment.path, {"method": "auto", "task": "search", **trial})
    experiment.test("auto", "retrain")
    retrains = records.read(experiment.path, task="retrain")
    assert [(run["number"], run["rates"]) for run in retrains] == [(s, [0.02]) for s in (1, 2, 3)]
    before = experiment.path.read_text()
    experiment.test("auto", "retrain")
    assert experiment.path.read_text() == before


def test_a_run_may_end_within_an_epoch():
    assert train([0.05], epochs=1.5) == train([0.05, 0.05, 0.05, 0.0])


def test_a_search_with_a_length_keeps_its_budget_and_its_choice_is_retrained(tmp_path, ray_session):
    (tmp_path / "cache").mkdir()
    for part in "train", "test":
        torch.save(stripes(100), tmp_path / "cache" / f"mnist_{part}.pt")
    sizes = {"search_images": 80, "validation_images": 20, "batch_size": 10, "retrain_epochs": 2}
    small = {"search_epochs": 1, "trials": 3, "seeds": (1,), **sizes}
    experiment = Experiment(
        dataclasses.replace(PROTOCOLS["mnist", "cpu"], **small), *[tmp_path] * 2
    )
    assert not experiment.searched("length")
    searches.search(experiment, "length")
    experiment.test("length", "retrain")
    trials = records.read(experiment.path, task="search")
    assert experiment.searched("length") and {trial["steps"] for trial in trials} == {1, 4, 16}
    assert sum(trial["steps"] for trial in trials) == 1.5 * 16
    assert records.read(experiment.path, task="retrain")[0]["rates"] == trials[-1]["rates"]


def test_the_cosine_has_the_protocols_warm_up():
    protocol = PROTOCOLS["cifar10", "cpu"]
    expected = Curve.cosine(0.1, end=LOW, warmup=protocol.warmup).steps(protocol.rates)
    assert searches.rates("cosine", 0.1, protocol) == pytest.approx(expected, abs=2e-5)
