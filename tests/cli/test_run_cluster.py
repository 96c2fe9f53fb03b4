"""`bfo-tune run --ray`, on a local cluster of two nodes."""

import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from ray.cluster_utils import Cluster

from bfo_tune import Search
from tests import light_ray
from tests.cli.conftest import ROOT
from tests.cli.runs import COMMAND, HANG, OPTIONS, alive, behave, calls, hung, states, until


@pytest.fixture(scope="module")
def address():
    """The address of two nodes with a CPU and a pretend GPU each. NODE holds their names."""
    folder = tempfile.mkdtemp(prefix="r")  # The path of a socket is limited in length.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_TMPDIR", folder)
        patch.setenv("PYTHONPATH", str(ROOT))
        cluster = Cluster()
        for name in ("head", "worker"):
            patch.setenv("NODE", name)
            light_ray.add_node(cluster, num_cpus=1, num_gpus=1)
        cluster.wait_for_nodes(timeout=300)
        yield cluster.address
        cluster.shutdown()
    shutil.rmtree(folder, ignore_errors=True)


def test_a_search_uses_both_nodes_survives_ctrl_c_and_resumes(address, start, run):
    words = [*OPTIONS, "--budget", 2, "--ray", address, "--", *COMMAND]
    behave(f"open('node-' + os.environ['NODE'], 'w').close()\n{HANG}")
    Path("stubborn").touch()
    runner = start(*words)
    processes = hung(runner, 4)
    runner.send_signal(signal.SIGINT)
    _, error = runner.communicate()
    assert runner.returncode == 130, error
    until(lambda: not alive(processes), seconds=60)
    assert states().count("complete") == 2 and set(states()) == {"complete", "cancelled"}
    assert Path("node-head").exists() and Path("node-worker").exists()
    before = Search.load("s.json").trials  # Tune may have had one more in its queue.

    behave("if call == 5: sys.exit(2)\nif call == 6: print('val loss nan'); sys.exit()")
    runner = start(*words)
    output, error = runner.communicate()
    assert runner.returncode == 0, error
    search = Search.load("s.json")
    assert search.done and search.trials[: len(before)] == before
    assert len(search.trials) - len(before) == len(calls()) - 4
    assert {call["gpus"] for call in calls()} == {"0"}
    assert states().count("failed") == states().count("diverged") == 1
    for trial in (trial for trial in search.trials if trial.state == "complete"):
        assert f"val loss {trial.value}" in Path(f"s-runs/trial-{trial.id}.log").read_text()
    assert 0.001 < search.recommend()["lr"].peak < 0.004
    assert run(*OPTIONS, "--", *COMMAND).out == output


def test_a_first_trial_that_fails_stops_the_search(address, start):
    behave("raise OSError('no data')")
    runner = start(*OPTIONS, "--ray", address, "--workers", 1, "--", *COMMAND)
    _, error = runner.communicate()
    assert runner.returncode == 1 and "The first trial failed" in error and "no data" in error
    assert states() == ["cancelled"]
