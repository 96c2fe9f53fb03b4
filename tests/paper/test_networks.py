from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

from benchmarks import suite
from benchmarks.paper import networks, training
from benchmarks.paper.experiment import experiment_of
from benchmarks.paper.protocol import PROTOCOLS, winner
from benchmarks.suites import paper
from benchmarks.training import data
from bfo_tune import Curve

SMALL = replace(PROTOCOLS["mnist-cpu"], batch_size=10)


def stripes(count):
    """Images whose class is the place of a bright row."""
    labels = torch.arange(count) % 10
    images = torch.zeros(count, 28, 28, 1, dtype=torch.uint8)
    images[torch.arange(count), 4 + 2 * labels] = 255
    return images, labels


@pytest.fixture
def train(tmp_path):
    def run(rates, epochs=2, seed=0):
        scores = training.train(
            SMALL, stripes(40), stripes(20), rates, epochs, seed, tmp_path / "c"
        )
        return scores["error"], scores["loss"]

    return run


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


def test_training_learns_and_repeats_from_its_seed(train):
    assert train([0.05])[0] == 0
    assert train([0.05]) == train([0.05]) != train([0.05], seed=1)


def test_each_rate_gets_its_share_of_the_run(train):
    assert train([0.05, 0.0]) == train([0.05], epochs=1)


def test_divergence_is_recorded_without_a_loss(train):
    assert train([1e30]) == (90, None)


def test_image_folders_are_shuffled_with_their_labels(tmp_path, scratch):
    for label in range(2):
        folder = tmp_path / "cifar10" / "train" / str(label)
        folder.mkdir(parents=True)
        for index in range(5):
            Image.fromarray(np.full((32, 32, 3), label, np.uint8)).save(folder / f"{index}.png")
    images, labels = data.images.__wrapped__("cifar10", "train")
    assert images.shape == (10, 32, 32, 3)
    assert images[:, 0, 0, 0].tolist() == labels.tolist() != sorted(labels.tolist())


@pytest.mark.parametrize("protocol", PROTOCOLS.values())
def test_no_search_trains_on_its_validation_images(protocol):
    available = {"mnist": 60_000, "cifar10": 50_000}[protocol.dataset]
    assert protocol.search_images + protocol.validation_images <= available


def test_the_winner_has_the_lowest_error_and_then_the_lowest_loss():
    trials = [{"error": e, "loss": loss} for e, loss in [(2, 0.1), (1, 0.3), (1, 0.2), (90, None)]]
    assert winner(trials) is trials[2]


def test_a_run_may_end_within_an_epoch(train):
    assert train([0.05], epochs=1.5) == train([0.05, 0.05, 0.05, 0.0])


def test_a_stopped_run_goes_on_from_its_last_epoch_to_the_same_result(train, tmp_path):
    class Rates(list):
        def __getitem__(self, index):
            asked.append(index)
            if len(asked) == 6:
                raise KeyboardInterrupt
            return super().__getitem__(index)

    asked, rates = [], Rates([0.05, 0.02])
    with pytest.raises(KeyboardInterrupt):
        train(rates)
    assert train(rates) == train([0.05, 0.02])
    assert asked[6:] == [1] * 4 and not list(tmp_path.iterdir())


def test_a_search_keeps_its_budget_retrains_its_choice_and_resumes(scratch, monkeypatch):
    monkeypatch.setattr(data, "images", lambda *_: stripes(100))
    sizes = {"search_images": 80, "validation_images": 20, "retrain_epochs": 2, "seeds": (1,)}
    protocol = replace(SMALL, search_epochs=1, trials=8, **sizes)
    result = next(paper._choose_and_test("length", protocol, 0, ()))
    trials, (retrained,) = (protocol.runs("length", task) for task in ("search", "retrain"))
    assert len(trials) > 2 and 16 < sum(trial["steps"] for trial in trials) <= 4 * 16
    assert retrained["rates"] in [trial["rates"] for trial in trials if trial["steps"] == 16]
    assert result == {"score": retrained["error"]}
    monkeypatch.delattr(training, "train_run")
    assert next(paper._choose_and_test("length", protocol, 0, ())) == result


def test_the_cosine_has_the_protocols_warm_up():
    import optuna

    experiment = experiment_of(PROTOCOLS["cifar10-long"], "cosine")
    expected = Curve.cosine(0.1, end=experiment.low, warmup=0.05).steps(200)
    ours = paper.cosine(optuna.trial.FixedTrial({"peak": 0.1}), experiment)
    assert ours.steps(200) == pytest.approx(expected, abs=2e-5)


def test_a_recorded_run_is_found_by_its_key(monkeypatch):
    monkeypatch.delattr(training, "train_run")
    (row,) = suite.perform(suite.Job("paper", "mnist-cpu", "sgd", 0, (5.0,)))
    assert [row] == suite.store_of("paper").rows(problem="mnist-cpu", method="sgd")
