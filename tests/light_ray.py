"""Local Ray clusters that start with few processes, and also on a busy machine."""

import socket
import time

_NODE = {
    "num_gpus": 0,
    "object_store_memory": 100 * 2**20,
    "include_dashboard": False,
    "include_log_monitor": False,
    "no_monitor": True,
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=300):
    """Return once `condition()` holds. The deadline is generous, since the machine may be busy."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s in vain for {what}.")
        time.sleep(0.1)


def add_node(cluster, **options):
    """Start a node. Ray gives its agents a fixed 15 s, which a busy machine can miss."""
    for tries_left in reversed(range(5)):
        try:
            return cluster.add_node(wait=False, **(_NODE | options))
        except Exception as error:
            if not tries_left or "timed out during startup" not in str(error):
                raise
