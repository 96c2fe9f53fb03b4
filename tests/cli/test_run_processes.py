"""`bfo-tune run` as a real process: signals, orphans, a second runner and `torchrun`."""

import resource
import signal
import sys
from pathlib import Path

import psutil
import pytest

from bfo_tune import Search
from tests.cli.runs import COMMAND, HANG, OPTIONS, alive, behave, calls, hung, states, until

WORDS = [*OPTIONS, "--budget", 0.25, "--workers", 2, "--", *COMMAND]

# Two processes average their results. While the file "hang" exists, they never end.
DISTRIBUTED = """
import os, sys, time, torch, torch.distributed as dist
dist.init_process_group("gloo")
total = torch.tensor(float(sys.argv[1]) * (1 + 2 * dist.get_rank()), dtype=torch.float64)
dist.all_reduce(total)
if os.path.exists("hang"):
    open(f"hung-{os.getpid()}", "w").close()
    time.sleep(600)
print(f"val loss {total.item() / 2}")
dist.destroy_process_group()
"""


@pytest.mark.parametrize(
    ("number", "stubborn"),
    [
        (signal.SIGINT, False),
        (signal.SIGTERM, True),
        (signal.SIGHUP, False),
        (signal.SIGKILL, False),
    ],
)
def test_a_signal_ends_every_process_and_the_same_command_resumes(start, run, number, stubborn):
    behave(HANG.replace("call >= 2", "len(os.listdir('s-runs')) > 4 and rate != 3e-4"))
    if stubborn:
        Path("stubborn").touch()
    # A shell that runs the tests under nohup has them ignore that signal.
    runner = start(*WORDS, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
    processes = hung(runner, 4)
    finished = [t for t in Search.load("s.json").trials if t.state == "complete"]
    runner.send_signal(number)
    _, error = runner.communicate()
    if number == signal.SIGKILL:
        until(lambda: not alive(processes), seconds=60)
    else:
        assert runner.returncode == 128 + number and "same command" in error
        assert not alive(processes) and "pending" not in states()

    behave("")
    run(*WORDS)
    search = Search.load("s.json")
    assert finished and all(search.trials[trial.id] == trial for trial in finished)
    assert search.done and states().count("cancelled") == 2 and search.best.value > 1
    assert set(states()) == {"complete", "cancelled"}


def test_a_scheduler_that_signals_all_processes_at_once_records_no_half_run(start):
    behave(HANG)
    runner = start(*OPTIONS, "--", *COMMAND)
    hung(runner, 2)
    everything = [psutil.Process(runner.pid), *psutil.Process(runner.pid).children(recursive=True)]
    for process in everything:
        process.terminate()
    runner.communicate()
    until(lambda: not alive(everything), seconds=60)
    assert states() == ["complete", "complete", "cancelled"]


def test_a_second_runner_is_refused(start, refused):
    behave(HANG)
    runner = start(*OPTIONS, "--", *COMMAND)
    try:
        hung(runner, 2)
        assert "Another bfo-tune command is using" in refused(*OPTIONS, "--", *COMMAND)
    finally:
        runner.terminate()
        runner.communicate()


def test_what_a_finished_trial_leaves_running_is_ended(run):
    behave(
        "import subprocess\n"
        "if call == 0: print('pid', subprocess.Popen(['sleep', '600'], start_new_session=True).pid)"
    )
    run(*OPTIONS, "--budget", 0.25, "--", *COMMAND)
    (line,) = [x for x in Path("s-runs/trial-0.log").read_text().splitlines() if "pid" in x]
    assert len(calls()) > 1 and not psutil.pid_exists(int(line.partition("pid")[2].split()[0]))


def test_a_log_that_the_disk_cut_short_gives_no_result(start):
    behave(r"os.write(1, b'val loss 9\n' + b'x' * 20000 + b'\nval loss 1'); os._exit(0)")
    limit = (10000, 10000)
    runner = start(*WORDS, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert "its log could not be written" in runner.communicate()[1]
    assert set(states()) == {"cancelled"}


def test_the_runner_needs_no_extra(start, environment):
    Path("sitecustomize.py").write_text(
        "import sys\nsys.modules.update(dict.fromkeys(['matplotlib', 'optuna', 'ray', 'torch']))"
    )
    environment["PYTHONPATH"] += f":{Path.cwd()}"
    runner = start(*WORDS)
    assert "Train with:" in runner.communicate()[0]
    runner = start(*OPTIONS, "--budget", 1, "--ray", "auto", "--", *COMMAND)
    assert "bfo-tune[ray]" in runner.communicate()[1] and runner.returncode == 1


def test_both_processes_of_torchrun_train_and_end_with_the_runner(start, environment):
    Path("train.py").write_text(DISTRIBUTED)
    environment["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    options = ["run", "s.json", "--lr", 0.25, "--metric", "val loss"]
    torchrun = "torchrun --standalone --local-addr 127.0.0.1 --nproc-per-node 2 train.py {lr}"
    runner = start(*options, "--budget", 1, "--", *torchrun.split())
    assert runner.communicate() and runner.returncode == 0
    assert Search.load("s.json").best.value == 0.5

    Path("hang").touch()
    runner = start(*options, "--budget", 2, "--", *torchrun.split())
    workers = hung(runner, 2)
    runner.kill()
    runner.communicate()
    until(lambda: not alive(workers), seconds=60)
