"""Budgets, storage and labels under a running Tune."""

import math
import random
import signal
import time
from pathlib import Path

import boto3
import pytest
from matplotlib.figure import Figure
from moto.server import ThreadedMotoServer
from ray import tune
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

from bfo_tune import Curve, plot
from bfo_tune.cli import main
from bfo_tune.curve import describe
from bfo_tune.ray import BFOSearch, HopelessScheduler, length, schedule, trial_name
from bfo_tune.ray._results import read_results
from tests import light_ray
from tests.ray import drive
from tests.ray.drive import searcher, space, states

pytestmark = pytest.mark.usefixtures("ray_session")


def run(trainable, folder, **options):
    usual = {"metric": "loss", "mode": "min", "reuse_actors": True, "verbose": 0}
    return tune.run(trainable, storage_path=str(folder), name="search", **{**usual, **options})


def test_tune_ends_with_the_budget_and_goes_on_with_a_larger_one(tmp_path):
    class Train(tune.Trainable):
        def step(self):
            loss = math.log(self.config["lr"](0.0) / 0.02) ** 2 + random.gauss(0, 0.01)
            return {"loss": loss, "done": self.iteration + 1 == self.config["n"]}

        def reset_config(self, config):
            return True

    def resume(budget):
        baseline = {"lr": Curve.cosine(0.9, end=1e-5)}
        search = BFOSearch(seed=0, budget=budget, baseline=baseline, confirm=2)
        options = {"search_alg": search, "scheduler": HopelessScheduler(), "resume": "AUTO"}
        analysis = run(Train, tmp_path, config=space(n=length(2, 8)), num_samples=-1, **options)
        whole = [t.last_result["training_iteration"] == t.config["n"] for t in analysis.trials]
        assert states(search).count("complete") == sum(whole)
        used = sum(trial.last_result["training_iteration"] for trial in analysis.trials) / 8
        assert (
            search.spent == used and BFOSearch.from_results(analysis).summary() == search.summary()
        )
        assert search.summary().verdict == "better"  # The hopeless baseline ran to its end.
        return search

    first = resume(2)
    assert 1 + 4 < first.spent <= 2 + 4 and {trial.params["n"] for trial in first.trials} == {2, 8}
    assert resume(2).trials == first.trials
    assert 2 + 8 < resume(3).spent <= 3 + 8  # The new choice is confirmed afresh.


@pytest.mark.parametrize("rerun", [True, False])
def test_a_resumed_search_waits_for_a_trial_only_if_tune_runs_it(tmp_path, rerun):
    def train(config):
        for _ in range(3):
            tune.report({"loss": config["lr"](0.0)})

    class Die(tune.Callback):
        def on_trial_result(self, iteration, trials, trial, result, **info):
            if trial is not trials[0] and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                signal.raise_signal(signal.SIGINT)

    search = BFOSearch(seed=0, budget=2, baseline={"lr": [0.5, 1e-5]}, confirm=1)
    options = tune.TuneConfig("min", "loss", search, num_samples=-1, reuse_actors=True)
    place = tune.RunConfig(storage_path=str(tmp_path), name="search", verbose=0, callbacks=[Die()])
    train = tune.with_resources(train, {"cpu": 2})
    tune.Tuner(train, param_space=space(), tune_config=options, run_config=place).fit()
    assert states(search) == ["complete", "pending"]
    results = tune.Tuner.restore(str(tmp_path / "search"), train, resume_unfinished=rerun).fit()
    found = states(BFOSearch.from_results(results))
    assert found == ["complete", *([] if rerun else ["cancelled"]), *["complete"] * 3]


def test_stop_counts_when_the_searcher_holds_the_space_and_each_experiment_is_its_own(tmp_path):
    def train(config):
        for epoch in range(1, 5):
            tune.report({"loss": 1 - config["x"], "score": config["x"] * epoch})

    points = [{"x": 0.25}, {"x": 1.0}]
    search = BFOSearch({"x": tune.uniform(0, 1)}, ["loss", "score"], ["min", "max"], points)
    options = {"stop": {"score": 2}, "resources_per_trial": {"cpu": 2}, "num_samples": 2}
    older = run(train, tmp_path.as_uri(), search_alg=search, **options)
    assert [trial.values for trial in search.trials] == [(0.75, 1.0), (0.0, 2.0)]
    warm = BFOSearch({"x": tune.uniform(0, 1)}, ["loss", "score"], ["min", "max"])
    warm.add_evaluated_trials(uri := f"{tmp_path.as_uri()}/search", ["loss", "score"])
    assert [trial.values for trial in warm.trials] == [trial.values for trial in search.trials]
    assert BFOSearch.from_results(uri).trials == search.trials

    # Tune names an experiment's files after the second in which it started.
    second = int(time.time())
    light_ray.wait_until(lambda: int(time.time()) > second, "the next second")
    newer = run(train, tmp_path, config={"x": tune.uniform(5, 6)}, **options)
    for source in (newer, uri):
        assert all(trial.params["x"] >= 5 for trial in read_results(source, mode="min").trials)
        with pytest.raises(ValueError, match="no checkpoint of BFOSearch"):
            BFOSearch.from_results(source)
    assert list(read_results(older).trials) == search.trials
    assert len(read_results(uri, ["loss", "score"], ["max", "max"]).front()) == 2


def test_curves_are_described_in_the_console_and_in_tensorboard(tmp_path, capsys, recwarn):
    config = {"opt": {"lr": schedule(0, 1, warmup=(0.01, 0.1))}}
    analysis = run(
        lambda config: {"loss": config["opt"]["lr"](0.5), "keys": len(config)},
        tmp_path,
        config=config,
        search_alg=BFOSearch(seed=0, budget=3),
        trial_name_creator=trial_name,
        verbose=1,
    )
    assert any("Pass num_samples=-1" in str(warning.message) for warning in recwarn)
    (trial,) = analysis.trials
    text = describe(curve := trial.config["opt"]["lr"])
    assert ", warm-up " in text and trial.last_result["keys"] == 1
    assert any(text in row and "TERMINATED" in row for row in capsys.readouterr().out.splitlines())
    assert text in Path(trial.path).name
    events = EventAccumulator(trial.path).Reload().PluginTagToContent("hparams")
    listed = parse_session_start_info_plugin_data(events["_hparams_/session_start_info"]).hparams
    assert listed["opt/lr"].string_value == text

    # Without the checkpoint, the logs are all there is, as for any other searcher.
    next(tmp_path.glob("search/searcher-state-*")).unlink()
    assert read_results(analysis).best().params == {"opt/lr": curve}
    warm = searcher(config)
    warm.add_evaluated_trials(tmp_path / "search", "loss")
    assert warm.recommend() == trial.config


@pytest.fixture
def bucket(monkeypatch):
    """Gives the URI of a path in a bucket, on a server of this test's own."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    address = "{}:{}".format(*server.get_host_and_port())
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "hunter2"}
    client = boto3.client("s3", "us-east-1", endpoint_url=f"http://{address}", **keys)
    client.create_bucket(Bucket="runs")
    query = f"scheme=http&endpoint_override={address}&region=us-east-1"
    yield lambda path: f"s3://dummy:hunter2@runs/{path}?{query}"
    server.stop()


def test_an_experiment_in_a_bucket(bucket, tmp_path):
    search = BFOSearch(seed=0, journal_dir=bucket("journals"))
    analysis = run(
        lambda config: {"loss": config["lr"](0.0)},
        bucket("all"),
        config=space(),
        search_alg=search,
        num_samples=2,
        resources_per_trial={"cpu": 2},
    )
    uri, warm, restored = bucket("all/search"), searcher(), BFOSearch()
    warm.add_evaluated_trials(uri, "loss")
    restored.restore_from_dir(uri)
    for found in (BFOSearch.from_results(uri), BFOSearch.from_results(analysis), warm, restored):
        assert found.recommend() == search.recommend() and len(found.trials) == 2
    assert plot.progress(uri, ax=Figure().subplots()).has_data()
    assert main(["report", uri, "--output", str(tmp_path / "report.html")]) == 0
    assert "hunter2" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(ValueError, match="runs/none is no folder of a Tune experiment"):
        plot.progress(bucket("none"))

    search.save_to_dir(tmp_path, "2020")
    drive.run(search, 2)
    resumed = BFOSearch(journal_dir=bucket("journals"))
    resumed.restore_from_dir(tmp_path)
    resumed.save(bucket("saved.json"))
    restored.restore(bucket("saved.json"))
    assert restored.trials == search.trials
    assert "hunter2" not in next(tmp_path.glob("searcher-state-*")).read_text()
