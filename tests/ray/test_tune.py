"""The adapter under a running Tune."""

import json
import math
import shutil
from dataclasses import replace

import pytest
from ray import tune
from ray.tune.schedulers import ASHAScheduler, HyperBandScheduler

from bfo_tune import Curve, Schedule
from bfo_tune.ray import BFOSearch, HopelessScheduler, schedule
from bfo_tune.ray._results import read_results
from tests.ray.drive import searcher, space, states

pytestmark = pytest.mark.usefixtures("ray_session")


def run(trainable, folder, **options):
    usual = {"metric": "loss", "mode": "min", "reuse_actors": True, "verbose": 0}
    return tune.run(trainable, storage_path=str(folder), name="search", **{**usual, **options})


def by_place(trials):
    return sorted(trials, key=lambda trial: int(trial.experiment_tag.split("_")[0]))


def starting_at(*peaks):
    return [{"lr": [peak, 1e-5]} for peak in peaks]


def test_tuner_with_every_kind_of_entry(tmp_path):
    def train(config):
        opt = config["opt"]
        assert config["twice"] == 2 * config["layers"][1] and config["data"] == {1, 2}
        loss = abs(math.log(opt["lr"](0.0) / 0.02)) + config["act"](0)
        tune.report({"val": {"loss": math.nan if opt["lr"](0.0) > 0.5 else loss}})

    search = BFOSearch(seed=0, points_to_evaluate=[{"opt": {"lr": [0.9, 0.1]}}])
    results = tune.Tuner(
        train,
        param_space={
            "opt": {"lr": schedule(1e-5, 1.0), "wd": tune.loguniform(1e-6, 1e-2)},
            "layers": [4, tune.qrandint(2, 8, 2)],
            "act": tune.choice([math.sin, math.cos]),
            "twice": tune.sample_from(lambda config: 2 * config["layers"][1]),
            "data": {1, 2},
        },
        tune_config=tune.TuneConfig(
            search_alg=search,
            metric="val/loss",
            mode="min",
            num_samples=9,
            max_concurrent_trials=1,
            reuse_actors=True,
        ),
        run_config=tune.RunConfig(storage_path=str(tmp_path), verbose=0),
    ).fit()
    assert len(results) == 9 and not results.errors
    assert states(search)[0] == "diverged" and set(states(search)) == {"diverged", "complete"}
    assert search.recommend() in [result.config for result in results]
    for source in (results, results.experiment_path):
        history = read_results(source)
        assert history.space["opt/lr"] == Schedule(1e-5, 1.0)
        assert history.best().params["opt/lr"] == results.get_best_result().config["opt"]["lr"]
    with pytest.raises(ValueError, match="can show no other"):
        read_results(results, metric="time_total_s")


def test_asha_cuts_are_known_as_cuts(tmp_path):
    def train(config):
        for epoch in range(1, 9):
            tune.report({"loss": config["lr"](0.0) + 0.01 * epoch})  # Cut trials end lowest.

    points = starting_at(0.02, 0.03, 0.01, 0.04, 0.005)
    search = BFOSearch(seed=0, points_to_evaluate=points)
    analysis = run(
        train,
        tmp_path,
        config=space(),
        search_alg=search,
        scheduler=ASHAScheduler(max_t=4, reduction_factor=2),
        num_samples=8,
        max_concurrent_trials=1,
    )
    lengths = [trial.last_result["training_iteration"] for trial in analysis.trials]
    assert lengths[:5] == [4, 1, 4, 1, 4]
    assert states(search) == ["complete" if length == 4 else "stopped" for length in lengths]
    for source in (analysis, analysis.trials, analysis.experiment_path):
        warm = searcher()
        warm.add_evaluated_trials(source, "loss")
        assert warm.trials == [replace(trial, stage="added") for trial in search.trials]


def test_hyperband_on_a_class(tmp_path):
    class Train(tune.Trainable):
        def step(self):
            return {"loss": self.config["lr"](0.0) + 0.01 * self.iteration}

        def save_checkpoint(self, folder):
            return {"nothing": 0}

        def load_checkpoint(self, checkpoint):
            pass

        def reset_config(self, config):
            return True

    search = BFOSearch(seed=0)
    analysis = run(
        Train,
        tmp_path,
        config=space(),
        search_alg=search,
        scheduler=HyperBandScheduler(max_t=2, reduction_factor=2),
        num_samples=4,
        resources_per_trial={"cpu": 2},
    )
    lengths = [trial.last_result["training_iteration"] for trial in analysis.trials]
    assert min(lengths) < max(lengths)
    assert states(search) == ["complete" if n == max(lengths) else "stopped" for n in lengths]


def test_trials_of_their_own_length_finish_and_one_out_of_time_does_not(tmp_path):
    def train(config):
        for _ in range(config["epochs"]):
            tune.report({"loss": 1 / config["epochs"]})

    class OutOfTime(tune.Stopper):
        """What `time_budget_s` installs, with the clock replaced by a trial's fifth report."""

        over = False

        def __call__(self, trial_id, result):
            self.over |= result["training_iteration"] == 5
            return False

        def stop_all(self):
            return self.over

    search = BFOSearch(seed=0, points_to_evaluate=[{"epochs": n} for n in (3, 1, 900)])
    analysis = run(
        train,
        tmp_path,
        config=space(epochs=tune.randint(1, 1000)),
        search_alg=search,
        stop=OutOfTime(),
        num_samples=-1,
        max_concurrent_trials=1,
    )
    assert [trial.value for trial in search.trials] == [1 / 3, 1.0, None]
    assert states(search) == states(read_results(analysis)) == ["complete", "complete", "cancelled"]
    warm = searcher(space(epochs=tune.randint(1, 1000)))
    warm.add_evaluated_trials(analysis, "loss")
    assert states(warm) == ["complete", "complete"]


def test_hopeless_scheduler_spares_a_late_winner(tmp_path):
    def train(config):
        course = {
            0.1: [3, 2.8, 2.6, 2.4, 2.2, 2, 1.5, 1],
            0.2: [3.2] * 7 + [0.5],
            0.3: [50] * 8,
            0.4: [3, math.nan, *[0] * 6],
        }[config["lr"](0.0)]
        for loss in course:
            tune.report({"loss": loss})

    search = BFOSearch(points_to_evaluate=starting_at(0.1, 0.1, 0.1, 0.2, 0.3, 0.4))
    analysis = run(
        train,
        tmp_path,
        config=space(),
        search_alg=search,
        scheduler=HopelessScheduler(),
        stop={"training_iteration": 8},
        num_samples=6,
        max_concurrent_trials=1,
    )
    assert states(search) == ["complete"] * 4 + ["stopped", "diverged"]
    assert [t.last_result["training_iteration"] for t in analysis.trials][3:] in (
        [8, 2, 2],
        [8, 3, 2],
    )
    # On resuming, Tune shows a new scheduler the finished trials, and it judges as before.
    resumed = HopelessScheduler("loss", "min")
    for trial in analysis.trials[:3]:
        resumed.on_trial_add(None, trial)
    verdicts = [
        resumed.on_trial_result(None, trial, {"training_iteration": 4, "loss": loss})
        for trial, loss in zip(analysis.trials[3:], (3.2, 50), strict=False)
    ]
    assert verdicts == ["CONTINUE", "STOP"]
    assert not resumed.set_search_properties("loss", "max")
    with pytest.raises(ValueError, match="no mode"):
        HopelessScheduler().set_search_properties("loss", None)


@pytest.mark.parametrize("how", ["resume_errored", "restart_errored"])
def test_restoring_reruns_a_failed_trial(tmp_path, how):
    def train(config):
        if config["lr"](0.0) == 0.3 and not (tmp_path / "mended").exists():
            raise RuntimeError("out of memory")
        return {"loss": -config["lr"](0.0)}

    search = BFOSearch(points_to_evaluate=starting_at(0.1, 0.2, 0.3))
    results = tune.Tuner(
        tune.with_resources(train, {"cpu": 2}),
        param_space=space(),
        tune_config=tune.TuneConfig(
            search_alg=search, metric="loss", mode="min", num_samples=3, reuse_actors=True
        ),
        run_config=tune.RunConfig(storage_path=str(tmp_path), verbose=0),
    ).fit()
    assert states(search) == ["complete", "complete", "failed"]

    # Given a damaged checkpoint, Tune by itself would start again on top of the experiment.
    (checkpoint,) = tmp_path.glob("*/searcher-state-*")
    content = checkpoint.read_bytes()
    checkpoint.write_bytes(content[:100])
    with pytest.raises(ValueError, match="truncated"):
        tune.Tuner.restore(results.experiment_path, train).fit()
    assert list(tmp_path.glob("*/searcher-state-*")) == [checkpoint]
    assert checkpoint.read_bytes() == content[:100]
    checkpoint.write_bytes(content)

    (tmp_path / "mended").touch()
    results = tune.Tuner.restore(results.experiment_path, train, **{how: True}).fit()
    assert [trial.value for trial in BFOSearch.from_results(results).trials] == [-0.1, -0.2, -0.3]


def test_results_of_random_search_are_read_from_json_alone(tmp_path):
    def train(config):
        for _ in range(config["opt"]["epochs"]):
            tune.report({"loss": config["opt"]["lr"](0.0), "score": 1})

    config = {
        "opt": {"lr": schedule(1e-5, 1.0), "epochs": tune.grid_search([1, 2, 3, 4])},
        "act": tune.sample_from(lambda c: "relu" if c["opt"]["epochs"] > 1 else "tanh"),
        "batch": 32,
    }
    analysis = run(train, tmp_path, config=config, resources_per_trial={"cpu": 2})
    curves = [trial.config["opt"]["lr"] for trial in by_place(analysis.trials)]
    assert all(isinstance(curve, Curve) for curve in curves)
    folder = shutil.copytree(analysis.experiment_path, tmp_path / "moved")
    for path in folder.rglob("*.pkl"):
        path.unlink()
    with pytest.warns(UserWarning, match="'min' is assumed"):
        history = read_results(folder)
    assert history == read_results(analysis) == read_results(folder, mode="min")
    assert set(history.space) == {"opt/lr", "opt/epochs", "act"}
    assert [(t.params["opt/lr"], t.value) for t in history.trials] == [(c, c(0)) for c in curves]
    with pytest.raises(ValueError, match="does not say if 'score' was minimised"):
        read_results(folder, metric="score")
    with pytest.raises(ValueError, match="reports the metric 'los'"):
        read_results(folder, metric="los")
    with pytest.raises(ValueError, match="no folder of a Tune experiment"):
        read_results(tmp_path)
    with pytest.raises(ValueError, match="no checkpoint of BFOSearch"):
        BFOSearch.from_results(analysis)

    warm = searcher({"opt": {"lr": schedule(1e-5, 1.0)}, "act": tune.choice(["relu", "gelu"])})
    with pytest.warns(UserWarning, match="1 earlier trials do not fit.*'tanh'"):
        warm.add_evaluated_trials(folder, "loss")
    assert [trial.params["opt/lr"] for trial in warm.trials] == curves[1:]
    logged = json.loads(next(folder.glob("*/params.json")).read_text())
    assert Curve.parse(logged["opt"]["lr"]) in curves
