"""A search ends with a tested recommendation under Tune's `num_samples` and its schedulers."""

import math
import signal
import sys

import pytest
from ray import tune
from ray.tune.schedulers import ASHAScheduler, HyperBandScheduler, MedianStoppingRule
from ray.tune.search import ConcurrencyLimiter, Repeater

from bfo_tune import Curve, engine
from bfo_tune.ray import BFOSearch, length, schedule, size
from tests.ray import drive
from tests.ray.drive import states
from tests.ray.simulated import Simulated

SPACE = {"lr": schedule(0, 1, "linear"), "epochs": length(2, 8)}
real_tune = pytest.mark.usefixtures("ray_session")


def run(trainable, folder, **options):
    usual = {"metric": "loss", "mode": "min", "reuse_actors": True, "verbose": 0, "config": SPACE}
    return tune.run(trainable, storage_path=str(folder), name="search", **{**usual, **options})


def lagging():
    """Return a trainable whose longer runs are behind at every step, and end lower."""

    def train(config):
        epochs = config["epochs"]
        final = 1 + 0.01 * math.log10(config["lr"].peak / 0.01) ** 2 - 0.01 * epochs
        for epoch in range(1, epochs + 1):
            tune.report({"loss": final + epochs - epoch})

    return train


@pytest.fixture
def limits(monkeypatch):
    """The trial limit of each history for which a trial was proposed."""
    seen, propose = [], engine.propose

    def recording(history, *args):
        seen.append(history.trial_limit)
        return propose(history, *args)

    monkeypatch.setattr(engine, "propose", recording)
    return seen


@real_tune
@pytest.mark.parametrize("own_space", [False, True])
def test_num_samples_leaves_a_full_run(own_space, limits, tmp_path):
    """With a space of its own, the searcher never gets `set_search_properties`."""
    points = [{"lr": Curve.linear(0.1)}]
    search = BFOSearch(SPACE if own_space else None, "loss", "min", points, budget=4)
    search.add_evaluated_point({"lr": Curve.linear(0.5), "epochs": 2}, 1.1)
    config = None if own_space else SPACE
    run(lagging(), tmp_path, search_alg=ConcurrencyLimiter(search, 2), config=config, num_samples=4)
    assert set(limits) == {1 + 4} and search.summary().value is not None


@real_tune
def test_the_default_of_one_sample_is_a_full_run_and_warns(tmp_path):
    search = BFOSearch(budget=4, baseline={"lr": Curve.linear(0.1)})
    with pytest.warns(UserWarning, match="Pass num_samples=-1"):
        (trial,) = run(lagging(), tmp_path, search_alg=search).trials
    assert trial.config["epochs"] == 8 and trial.config["lr"].peak == 0.1
    assert search.summary().value is not None


@real_tune
def test_a_repeater_uses_several_samples_for_each_suggestion(limits, tmp_path):
    search = BFOSearch(metric="loss", mode="min", budget=4)
    run(lagging(), tmp_path, search_alg=Repeater(search, 2), num_samples=6)
    assert limits == [3, 3, 3] and search.summary().value is not None


def test_a_lost_trial_uses_a_sample_and_a_resumed_experiment_keeps_its_count(limits):
    experiment = Simulated(SPACE, budget=4, workers=1)
    experiment.search_alg.total_samples = 4
    experiment.kill(experiment.start()[0])
    experiment.finish(experiment.start()[0], 1.0)
    experiment.resume()
    for _ in range(2):
        experiment.finish(experiment.start()[0], 1.0)
    assert limits == [4] * 4 and experiment.summary().value is not None


@pytest.mark.parametrize(("num_samples", "limit"), [(3, 5), (-1, None), (sys.maxsize, None)])
def test_a_searcher_that_is_used_again_gets_the_new_limit(num_samples, limit, limits):
    search = BFOSearch(budget=4)
    for samples in (2, num_samples):
        search.set_search_properties("loss", "min", SPACE, num_samples=samples)
        drive.run(search, 2)
    assert limits == [2, 2, limit, limit]


@real_tune
@pytest.mark.parametrize(
    "make",
    [
        lambda: ASHAScheduler(reduction_factor=2),
        lambda: HyperBandScheduler(max_t=8, reduction_factor=2),
        lambda: MedianStoppingRule("training_iteration", grace_period=1, min_samples_required=1),
    ],
    ids=["asha", "hyperband", "median"],
)
def test_a_scheduler_that_ranks_runs_cuts_no_full_or_confirming_run(make, tmp_path):
    search, scheduler = BFOSearch(budget=2, baseline={"lr": Curve.linear(1)}, confirm=1), make()
    with pytest.warns(UserWarning, match="HopelessScheduler's rule takes its place"):
        analysis = run(lagging(), tmp_path, search_alg=search, scheduler=scheduler, num_samples=-1)
    full = [trial for trial in analysis.trials if trial.config["epochs"] == 8]
    assert len(full) >= 3 and {trial.last_result["training_iteration"] for trial in full} == {8}
    assert [t.state for t in search.trials if t.params["epochs"] == 8] == ["complete"] * len(full)
    assert search.summary().value is not None
    assert vars(scheduler).keys() == vars(make()).keys()


@real_tune
def test_max_t_still_ends_a_run_and_a_diverged_one_is_still_stopped(tmp_path):
    class Endless(tune.Trainable):
        def step(self):
            peak, width = self.config["lr"].peak, self.config["width"]
            final = 1 / width + 0.01 * math.log10(peak / 0.01) ** 2
            return {"loss": math.nan if peak == 1 else final + width * (3 - self.iteration)}

        def reset_config(self, config):
            return True

    space = {"lr": SPACE["lr"], "width": size({1: 1, 4: 4})}
    search = BFOSearch(seed=0, budget=3, points_to_evaluate=[{"lr": Curve.linear(1)}])
    options = {"scheduler": ASHAScheduler(max_t=4, reduction_factor=2), "num_samples": 4}
    with pytest.warns(UserWarning, match="takes its place"):
        analysis = run(Endless, tmp_path, search_alg=search, config=space, **options)
    for trial in analysis.trials:
        assert trial.last_result["training_iteration"] == (1 if trial.config["lr"].peak == 1 else 4)
    assert states(search)[0] == "diverged" and search.summary().value is not None


@real_tune
@pytest.mark.parametrize("kind", [ASHAScheduler, HyperBandScheduler])
def test_the_default_max_t_gives_way_to_runs_that_end_by_themselves(kind, tmp_path):
    search = BFOSearch(points_to_evaluate=[{"epochs": 10}, {"epochs": 110}])
    options = {
        "config": {**SPACE, "epochs": length(10, 110)},
        "num_samples": 2,
        "max_concurrent_trials": 1,  # The short run must end before the long one reaches max_t.
    }
    with pytest.warns(UserWarning, match="takes its place"):
        run(lagging(), tmp_path, search_alg=search, scheduler=kind(), **options)
    assert states(search) == ["complete", "complete"]


@real_tune
def test_a_max_t_below_the_full_length_is_named(tmp_path):
    search = BFOSearch(points_to_evaluate=[{"epochs": 2}, {"epochs": 8}], full_length="epochs")
    with pytest.warns(UserWarning, match="max_t=4 stopped a trial before its end"):
        run(lagging(), tmp_path, search_alg=search, scheduler=ASHAScheduler(max_t=4), num_samples=2)
    assert states(search) == ["complete", "stopped"]


@real_tune
def test_a_resumed_experiment_that_needs_no_new_trial_is_protected(tmp_path):
    class StopAll(ASHAScheduler):
        def on_trial_result(self, tune_controller, trial, result):
            return self.STOP

    class Die(tune.Callback):
        def on_trial_result(self, iteration, trials, trial, result, **info):
            if trial.config["epochs"] == 8 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                signal.raise_signal(signal.SIGINT)

    def resume():
        search = BFOSearch(budget=3, points_to_evaluate=[{"epochs": 2}])
        options = {"scheduler": StopAll(), "callbacks": [Die()], "resume": "AUTO"}
        with pytest.warns(UserWarning, match="takes its place"):
            run(lagging(), tmp_path, search_alg=search, num_samples=2, **options)
        return states(search)

    assert resume() == ["complete", "pending"]
    assert resume() == ["complete", "complete"]
