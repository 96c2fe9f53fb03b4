"""What `_private_api` and `_logs` assume of Tune. A failure here means that Ray has changed.

Time limits, resuming, snapshots and placeholders are checked where they are used, in `test_tune*`.
"""

import os
import signal
import time

import pytest
from ray import tune
from ray.exceptions import ActorDiedError, ActorUnavailableError, RayTaskError
from ray.tune.search import SearchGenerator

from bfo_tune.ray import BFOSearch, _logs
from tests.ray.drive import searcher, space, states
from tests.ray.simulated import Simulated


def run(trainable, folder, **options):
    usual = {"metric": "loss", "mode": "min", "reuse_actors": True, "verbose": 0, "config": space()}
    return tune.run(
        trainable, storage_path=str(folder), raise_on_failed_trial=False, **usual, **options
    )


def test_tune_calls_the_searcher_as_the_simulation_does(ray_session, tmp_path):
    """One trial each returns, is pruned, raises, and has its process killed."""

    def train(config):
        fate = config["lr"](0.0)
        tune.report({"loss": fate})
        if fate == 0.3:
            raise RuntimeError("Out of memory.")
        if fate == 0.4:
            os.kill(os.getpid(), signal.SIGKILL)
        tune.report({"loss": fate})

    class Prune(tune.schedulers.FIFOScheduler):
        def on_trial_result(self, tune_controller, trial, result):
            return self.STOP if result["loss"] == 0.2 else self.CONTINUE

    points = [{"lr": [fate, 1e-5]} for fate in (0.1, 0.2, 0.3, 0.4)]
    search = BFOSearch(seed=0, points_to_evaluate=points)
    options = {"scheduler": Prune(), "max_concurrent_trials": 1, "num_samples": 4}
    analysis = run(train, tmp_path, search_alg=search, **options)
    assert states(search) == ["complete", "stopped", "failed", "cancelled"]

    simulated = Simulated(space(), seed=0, points_to_evaluate=points, scheduler=Prune())
    returns, pruned, raises, killed = (simulated.start()[0] for _ in points)
    for handle, fate in ((returns, 0.1), (raises, 0.3), (killed, 0.4)):
        simulated.report(handle, fate)
    simulated.finish(returns, 0.1, step=2)
    simulated.prune(pruned, 0.2)
    simulated.crash(raises)
    simulated.crash(killed, "process")
    stored = [x.get_state()["trials"] for x in (search, simulated.search)]
    for ours, theirs in zip(*stored, strict=True):
        assert ours | {"trial_id": None, "clock": None} == theirs | {
            "trial_id": None,
            "clock": None,
        }

    warm = searcher()
    warm.add_evaluated_trials(analysis.experiment_path, "loss")
    assert states(warm) == ["complete", "stopped", "failed"]


def test_a_paused_trial_whose_bracket_crashed_is_ended_with_its_result(ray_session, tmp_path):
    class Train(tune.Trainable):
        def step(self):
            if self.config["lr"](0.0) == 0.1:
                while not (tmp_path / "started").exists():
                    time.sleep(0.05)
                return {"loss": 1.0}
            (tmp_path / "started").touch()
            while not (tmp_path / "paused").exists():
                time.sleep(0.05)
            raise RuntimeError("Out of memory.")

        def save_checkpoint(self, folder):
            return {"nothing": 0}

    class Watch(tune.Callback):
        idle = 0

        def on_step_end(self, iteration, trials, **info):
            if "PAUSED" in (statuses := {trial.status for trial in trials}):
                (tmp_path / "paused").touch()
            self.idle += statuses == {"PAUSED", "ERROR"}
            assert self.idle < 10, "Tune would wait for ever."

    search = BFOSearch(budget=2, points_to_evaluate=[{"lr": [x, 1e-5]} for x in (0.1, 0.2)])
    options = {"scheduler": tune.schedulers.HyperBandScheduler(max_t=9), "callbacks": [Watch()]}
    # The trials wait for each other, so the time limit turns a hang into a failure.
    run(Train, tmp_path, search_alg=search, num_samples=-1, time_budget_s=600, **options)
    assert (tmp_path / "paused").exists() and states(search) == ["complete", "failed"]


@pytest.mark.parametrize(
    ("error", "died"),
    [
        (ActorDiedError(), "process"),
        (ActorUnavailableError("No answer", None), "process"),
        (ActorDiedError(RayTaskError("setup", "ValueError: its node", ValueError())), None),
        (RuntimeError("The node was lost."), None),
    ],
)
def test_only_the_last_failure_counts_and_only_rays_own_words(error, died):
    earlier = f"Failure # 1\n{ActorDiedError()} The actor died because its node has died.\n"
    assert _logs.what_died(earlier.encode()) == "node"
    assert _logs.what_died(f"{earlier}Failure # 2\n{error}".encode()) == died


def test_a_resumed_generator_asks_again_and_is_left_as_it_was(tmp_path):
    finished = SearchGenerator(searcher(budget=1))
    finished.set_state(finished.get_state() | {"finished": True, "total_samples": 9, "counter": 1})
    finished.save_to_dir(str(tmp_path), "2020")
    resumed = SearchGenerator(BFOSearch(budget=2))

    class TuneController:
        search_alg = resumed
        scheduler_alg = None

        def get_trials(self):
            return []

        def restore_from_dir(self, folder):
            self.search_alg.restore_from_dir(folder)

    TuneController().restore_from_dir(str(tmp_path))
    assert resumed.get_state() == finished.get_state() | {"finished": False}
    assert not resumed.is_finished() and vars(resumed).keys() == vars(finished).keys()


def test_a_changed_ray_gives_a_warning_and_the_search_goes_on():
    changed = Simulated(space(), budget=1)
    del changed.scheduler_alg
    with pytest.warns(UserWarning, match=r"Ray \S+ has changed.*Upgrade bfo-tune.*scheduler_alg"):
        changed.finish(changed.start()[0], 1.0)
        assert changed.start() == "done"
    with pytest.warns(UserWarning, match="has changed.*not through a TuneController"):
        assert eval("search.suggest('a')", {"__name__": "ray.tune.tune", "search": searcher()})
