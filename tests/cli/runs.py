"""What the tests of `bfo-tune run` share."""

import json
import sys
import time
from pathlib import Path

import psutil

from bfo_tune import Search

SCRIPT = [sys.executable, "-S", str(Path(__file__).with_name("script.py"))]
COMMAND = [*SCRIPT, "{lr}", "{steps}"]
OPTIONS = ["run", "s.json", "--lr", "3e-4", "--steps", "2000", "--metric", "val loss", "--seed", 0]
# From the third run on, the script starts a grandchild in a session of its own, and both hang.
# They ignore SIGTERM if the file "stubborn" exists. Otherwise the script answers it with a result.
HANG = """
import signal, time
if call >= 2:
    def finish(*_):
        print("val loss 0.001")
        sys.exit(0)
    signal.signal(signal.SIGTERM, signal.SIG_IGN if os.path.exists("stubborn") else finish)
    if os.fork() == 0:
        os.setsid()
        if os.fork():
            os._exit(0)
    open(f"hung-{os.getpid()}", "w").close()
    time.sleep(600)
"""


def calls():
    return [json.loads(line) for line in Path("calls.jsonl").read_text().splitlines()]


def behave(code):
    Path("behaviour.py").write_text(code)


def states():
    return [trial.state for trial in Search.load("s.json").trials]


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def hung(runner, count):
    """Wait until `count` of the runner's processes hang, and return them."""
    until(lambda: runner.poll() is not None or len(list(Path().glob("hung-*"))) >= count)
    assert runner.poll() is None, runner.communicate()[1]
    return [psutil.Process(int(path.name[5:])) for path in Path().glob("hung-*")]


def alive(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(runs, processes))
