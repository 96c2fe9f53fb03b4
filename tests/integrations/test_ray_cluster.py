import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import torch
import yaml
from ray import tune
from ray.tune import ExperimentAnalysis

from bfo_tune.ray import BFOSearch
from tests.light_ray import free_port

ROOT = Path(__file__).parents[2]
FOLDER = Path("integrations/ray_cluster")
RAY = [sys.executable, "-m", "ray.scripts.scripts"]
# Appended to the copy of the package that is submitted, to tell it from the installed one.
MARK = """
import os, pathlib
pathlib.Path({folder!r}, str(os.getpid())).write_text(__file__)
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A local head with a pretend GPU: a function that submits the job, and the test's folder."""
    home = tmp_path_factory.mktemp("cluster")
    for part in ("bfo_tune", FOLDER):
        shutil.copytree(ROOT / part, home / part, ignore=shutil.ignore_patterns("__pycache__"))
    (home / "imports").mkdir()
    with (home / "bfo_tune/__init__.py").open("a") as file:
        file.write(MARK.format(folder=str(home / "imports")))
    port, scratch, log = free_port(), tempfile.mkdtemp(prefix="ray"), home / "head.log"
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    environment = {**os.environ, "GLOO_SOCKET_IFNAME": loopback, "PYTHONUNBUFFERED": "1"}
    environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    options = (
        f"start --head --block --num-cpus=3 --num-gpus=1 --object-store-memory={100 * 2**20} "
        f"--port={free_port()} --dashboard-port={port} --dashboard-agent-listen-port={free_port()} "
        f"--ray-client-server-port={free_port()} --min-worker-port=0 --max-worker-port=0 "
        f"--dashboard-agent-grpc-port={free_port()} --metrics-export-port={free_port()} "
        f"--runtime-env-agent-port={free_port()} --no-monitor --include-log-monitor=false "
        f"--include-dashboard=true --disable-usage-stats --temp-dir={scratch}"
    )

    def submit(*arguments):
        command = [*RAY, "job", "submit", f"--address=http://127.0.0.1:{port}"]
        command += ["--runtime-env", str(FOLDER / "runtime_env.yaml"), "--", "python", "search.py"]
        command += ["--storage", str(home / "storage"), "--epochs", "2", *arguments]
        job = subprocess.run(
            command, cwd=home, env=environment, capture_output=True, text=True, timeout=900
        )
        assert job.returncode == 0 and "Train with: {'lr': Curve(" in job.stdout, job
        weights = re.search(r"Its weights: (.*)", job.stdout)[1]
        assert "0.weight" in torch.load(Path(weights, "model.pt"))

    with log.open("w") as output:
        head = subprocess.Popen(
            [*RAY, *options.split()], cwd=scratch, env=environment, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + 600
        while "Ray runtime started" not in log.read_text():
            assert head.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.5)
        yield submit, home
    finally:
        head.terminate()
        head.wait(timeout=120)
        shutil.rmtree(scratch, ignore_errors=True)


def test_the_job_brings_the_package_to_its_trials_and_resumes(cluster):
    submit, home = cluster
    folder = home / "storage/plain"
    # This is all that a job leaves if it dies before Tune's first snapshot.
    tune.Tuner(lambda config: 0, run_config=tune.RunConfig("plain", str(folder.parent)))
    assert tune.Tuner.can_restore(folder)
    submit("--name", "plain", "--budget", "2", "--concurrent", "1", "--gpus", "0.5")
    trials = BFOSearch.from_results(folder).trials
    assert {(t.state, t.params["epochs"]) for t in trials} == {("complete", 1), ("complete", 2)}
    for trial in ExperimentAnalysis(folder).trials:
        assert trial.placement_group_factory.required_resources == {"CPU": 1, "GPU": 0.5}
        assert "py_modules_files" in (home / "imports" / str(trial.last_result["pid"])).read_text()
    submit("--name", "plain")
    assert BFOSearch.from_results(folder).trials == trials


def test_a_data_parallel_trial_reports_every_epoch(cluster):
    submit, home = cluster
    submit("--name", "parallel", "--budget", "1", "--workers", "2")
    (trial,) = BFOSearch.from_results(home / "storage/parallel").trials
    assert trial.state == "complete" and list(trial.progress) == [1, 2]


def test_the_manifest_and_the_slurm_script_are_well_formed():
    spec = yaml.safe_load((ROOT / FOLDER / "rayjob.yaml").read_text())["spec"]
    words, nodes = spec["entrypoint"].split(), spec["rayClusterSpec"]
    script = (ROOT / FOLDER / "search.py").read_text()
    assert all(f'add("{word}"' in script for word in words if word.startswith("--"))
    for group in (nodes["headGroupSpec"], *nodes["workerGroupSpecs"]):
        (mount,) = group["template"]["spec"]["containers"][0]["volumeMounts"]
        assert mount["mountPath"] == words[words.index("--storage") + 1]
    assert f'=={nodes["rayVersion"]}"' in (ROOT / FOLDER / "Dockerfile").read_text()
    assert nodes["authOptions"] == {"mode": "token"}
    subprocess.run(["bash", "-n", ROOT / FOLDER / "slurm.sh"], check=True)
