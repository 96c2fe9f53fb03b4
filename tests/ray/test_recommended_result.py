"""Tune's result of the recommended run, under a running Tune."""

import math
import tempfile
from pathlib import Path

import pytest
from ray import tune

from bfo_tune import Curve
from bfo_tune.cli import main
from bfo_tune.ray import BFOSearch, length, recommended_result, schedule, size

pytestmark = pytest.mark.usefixtures("ray_session")
BASELINE = {"lr": Curve.linear(0.1)}


def run(trainable, folder, search, **config):
    options = {"metric": "loss", "mode": "min", "reuse_actors": True, "num_samples": -1}
    config = {"lr": schedule(0, 1, "linear"), **config}
    place = {"storage_path": str(folder), "verbose": 0, "max_concurrent_trials": 1}
    return tune.run(trainable, config=config, search_alg=search, **options, **place)


def test_it_is_a_full_run_with_its_checkpoint_also_from_a_restored_tuner(tmp_path):
    def train(config):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "weights").write_text(f"{config['lr']} {config['n']}")
            loss = math.log(config["lr"].peak / 0.02) ** 2 + 0.5 * config["n"]
            tune.report({"loss": loss}, checkpoint=tune.Checkpoint.from_directory(folder))

    search = BFOSearch(seed=0, budget=2)
    options = tune.TuneConfig("min", "loss", search, None, -1, 1, reuse_actors=True)
    place = tune.RunConfig(storage_path=str(tmp_path), verbose=0)
    space = {"lr": schedule(0, 1, "linear"), "n": length(1, 4)}
    results = tune.Tuner(train, param_space=space, tune_config=options, run_config=place).fit()
    assert results.get_best_result().config["n"] == 1
    restored = tune.Tuner.restore(results.experiment_path, train).get_results()
    for found in map(recommended_result, (results, restored)):
        assert found.config == search.recommend()
        assert Path(found.checkpoint.path, "weights").read_text() == f"{found.config['lr']} 4"
    with pytest.raises(TypeError, match=r"Tuner\.restore"):
        recommended_result(results.experiment_path)


def test_it_is_the_baselines_if_that_won_and_a_repeat_stands_in_for_an_earlier_result(tmp_path):
    def train(config):
        return {"loss": 1.0 if math.isclose(config["lr"].peak, 0.1) else 2.0}

    search = BFOSearch(seed=0, budget=1, baseline=BASELINE, confirm=1)
    search.add_evaluated_point({"lr": Curve.linear(0.3)}, 0.0)  # It was lucky.
    analysis = run(train, tmp_path, search)
    assert [trial.value for trial in search.trials] == [0.0, 1.0, 2.0, 1.0]
    assert recommended_result(analysis).metrics["trial_id"] == analysis.trials[0].trial_id

    search = BFOSearch(seed=0, budget=1, baseline={"lr": Curve.linear(0.3)})
    search.add_evaluated_point(BASELINE, 1.0)
    with pytest.raises(ValueError, match="ran outside these results"):
        recommended_result(run(train, tmp_path / "outside", search))
    search.confirm = 1
    assert recommended_result(run(train, tmp_path / "again", search)).metrics["loss"] == 1.0


def test_a_search_on_small_models_has_a_report_but_no_result(tmp_path):
    def train(config):
        return {"loss": math.log(config["lr"].peak / 0.02) ** 2}

    search = BFOSearch(seed=0, budget=0.5)
    analysis = run(train, tmp_path, search, model={"width": size({32: 1, 128: 12})})
    assert {trial.config["model"]["width"] for trial in analysis.trials} == {32}
    with pytest.raises(ValueError, match=r"untested prediction.*recommend\(\)"):
        recommended_result(analysis)
    assert main(["report", analysis.experiment_path, "--output", str(tmp_path / "r.html")]) == 0
    assert "untested" in (tmp_path / "r.html").read_text(encoding="utf-8")
