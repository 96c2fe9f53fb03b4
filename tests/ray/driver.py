"""Experiments in a process of their own: python -m tests.ray.driver NAME FOLDER [ADDRESS]"""

import json
import math
import os
import pickle
import signal
import sys
import time
from pathlib import Path

import ray
from ray import tune
from ray.cluster_utils import Cluster

from bfo_tune.ray import BFOSearch, schedule
from tests import light_ray

SPACE = {"lr": schedule(1e-5, 1.0)}
TRIALS = 7


def logging_to(folder):
    """A trainable that notes each run, made here so that workers need not import this module."""

    def train(config):
        with (folder / "runs").open("a") as file:
            print(config["lr"], file=file)
        return {"loss": abs(math.log(config["lr"](0.0) / 0.02))}

    return train


def experiment(api, folder, callbacks=()):
    options = {"metric": "loss", "mode": "min", "num_samples": TRIALS, "reuse_actors": True}
    options |= {"search_alg": BFOSearch(seed=0), "max_concurrent_trials": 1}
    place = {"storage_path": str(folder), "name": "search", "callbacks": callbacks, "verbose": 0}
    if api == "run":
        return tune.run(logging_to(folder), config=SPACE, resume="AUTO", **options, **place)
    if tune.Tuner.can_restore(folder / "search"):
        return tune.Tuner.restore(str(folder / "search"), logging_to(folder)).fit()
    return tune.Tuner(
        logging_to(folder),
        param_space=SPACE,
        tune_config=tune.TuneConfig(**options),
        run_config=tune.RunConfig(**place),
    ).fit()


def has_whole_snapshot(folder):
    """Whether Tune has finished copying a snapshot, which it does in the background."""
    # Despite its name, the generator's file is a pickle.
    readers = {
        "experiment_state-*.json": json.loads,
        "searcher-state-*.json": json.loads,
        "search_gen_state-*.json": pickle.loads,
    }
    for pattern, read in readers.items():
        path = next(folder.glob(pattern), None)
        if path is None:
            return False
        try:
            read(path.read_bytes())
        except (ValueError, EOFError, pickle.UnpicklingError):
            return False
    return True


def live_nodes():
    return {node["NodeID"] for node in ray.nodes() if node["Alive"]}


def killed(api, folder, address):
    """Die after five trials, having saved a snapshot before the first only."""
    os.environ["TUNE_GLOBAL_CHECKPOINT_S"] = "3600"
    victim = os.getpid()

    class Kill(tune.Callback):
        def on_trial_complete(self, iteration, trials, trial, **info):
            if os.getpid() == victim and len(trials) == 5:
                light_ray.wait_until(lambda: has_whole_snapshot(folder / "search"), "a snapshot")
                os.kill(victim, signal.SIGKILL)

    ray.init(address=address)
    experiment(api, folder, [Kill()])


def lost_node(folder):
    """Run on two worker nodes, and kill one of them in the middle of a trial."""
    # Notice the loss within seconds, but never take a node that is merely slow for a dead one.
    checks = {"health_check_period_ms": 500, "health_check_timeout_ms": 60_000}
    cluster = Cluster()
    try:
        light_ray.add_node(cluster, num_cpus=0, _system_config=checks)
        nodes = [light_ray.add_node(cluster, num_cpus=1) for _ in range(2)]
        ray.init(address=cluster.address)
        doomed = nodes[0].node_id

        def train(config):
            node = ray.get_runtime_context().get_node_id()
            trial_id = tune.get_context().get_trial_id()
            if node == doomed:
                (folder / "interrupted").write_text(trial_id)
                tune.report({"loss": -1.0, "node": node})
                time.sleep(3600)  # The trial is still running when its node is killed.
            while not (folder / "interrupted").exists():
                time.sleep(0.1)
            for extra in (1.0, 0.0):
                loss = abs(math.log(config["lr"](0.0) / 0.02)) + extra
                tune.report({"loss": loss, "node": node})

        class Kill(tune.Callback):
            def on_trial_result(self, iteration, trials, trial, result, **info):
                if result["node"] == doomed:
                    cluster.remove_node(nodes[0], allow_graceful=False)

        search = BFOSearch(seed=0)
        analysis = tune.run(
            train,
            config=SPACE,
            search_alg=search,
            metric="loss",
            mode="min",
            num_samples=TRIALS,
            max_failures=3,
            reuse_actors=True,
            callbacks=[Kill()],
            storage_path=str(folder),
            verbose=0,
        )
        # Tune may finish on the other node before Ray's health checks have given up on this one.
        light_ray.wait_until(lambda: doomed not in live_nodes(), "Ray to notice the dead node")
        # Tune moves a trial that it retries to the end of its list.
        trials = sorted(analysis.trials, key=lambda t: int(t.experiment_tag.split("_")[0]))
        outcome = {
            "survivor": nodes[1].node_id,
            "alive": len(live_nodes()),
            "nodes": {trial.trial_id: trial.last_result["node"] for trial in trials},
            "failures": {trial.trial_id: trial.num_failures for trial in trials},
            "losses": [trial.last_result["loss"] for trial in trials],
            "values": [trial.value for trial in search.trials],
        }
        (folder / "outcome.json").write_text(json.dumps(outcome))
    finally:
        ray.shutdown()
        cluster.shutdown()


if __name__ == "__main__":
    if sys.argv[1] == "lost_node":
        lost_node(Path(sys.argv[2]))
    else:
        killed(sys.argv[1], Path(sys.argv[2]), sys.argv[3])
