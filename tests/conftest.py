"""Settings for the whole suite, and one local Ray for the tests that need it."""

import gc
import os
import shutil
import tempfile

import pytest

from tests import light_ray

# Set before NumPy or Ray loads, and inherited by every process that a test starts.
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    MKL_NUM_THREADS="1",
    RAY_USAGE_STATS_ENABLED="0",
    # Despite its name, this keeps Ray on 127.0.0.1 on every system.
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_DEDUP_LOGS="0",
    # A busy machine is no reason to give up on a node or a trial.
    RAY_agent_register_timeout_ms="300000",
    RAY_worker_register_timeout_seconds="300",
    RAY_DASHBOARD_STARTUP_TIMEOUT_S="300",
    RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT="300",
    RAY_memory_monitor_refresh_ms="0",
    TUNE_WARN_INSUFFICENT_RESOURCE_THRESHOLD_S="3600",
)
os.environ.pop("RAY_ADDRESS", None)

# These files have a few long tests each. They run first, so that no worker is left alone with them.
_SLOW = ("test_huggingface.py", "test_ray_cluster.py", "test_ray_examples.py", "test_docs.py")
_SLOW += ("test_failures.py", "test_distributed.py", "test_banking77.py", "_recipe.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.path.name.endswith(_SLOW))


@pytest.fixture
def no_collection(monkeypatch):
    """With tiny models, the garbage collection after each run would take most of the time."""
    monkeypatch.setattr(gc, "collect", lambda *_: 0)


@pytest.fixture(scope="session")
def ray_session():
    """A Ray of two CPUs that this process alone uses. Workers cannot import test modules."""
    ray = pytest.importorskip("ray")
    from ray.cluster_utils import Cluster

    # Not under pytest's folder: the path of a socket is limited to about 100 characters.
    folder = tempfile.mkdtemp(prefix="r")
    with pytest.MonkeyPatch.context() as patch:
        # Ray notes the address there, where no other program's `ray.init()` will find it.
        patch.setenv("RAY_TMPDIR", folder)
        cluster = Cluster()
        light_ray.add_node(cluster, num_cpus=2)
    ray.init(address=cluster.address, log_to_driver=False, logging_level="ERROR")
    yield
    ray.shutdown()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_TMPDIR", folder)
        cluster.shutdown()
    shutil.rmtree(folder, ignore_errors=True)
