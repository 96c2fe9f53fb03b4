"""What only a real process shows: locks, signals, pipes and a full disk."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

from bfo_tune import Search

resource = pytest.importorskip("resource", reason="needs POSIX")
MANUAL = Path(__file__).parents[2] / "docs" / "laboratory.md"


def failure(process, status=1):
    _, err = process.communicate()
    assert process.returncode == status, err
    assert "Traceback" not in err
    assert "Exception" not in err
    return err


def test_commands_at_once_lose_nothing_and_ctrl_c_ends_a_wait(start, fibre, scores):
    # Holding the lock until all wait for it makes them collide however slowly they start.
    with FileLock(".fibre.json.lock"):
        tells = [start("tell", fibre, "--trial", k, "--score", k + 5) for k in range(3)]
        asks = [start("ask", fibre) for _ in range(2)]
        # A shell that runs the tests in the background has them ignore the signal.
        impatient = start(
            "cancel", fibre, 3, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
        for process in [*tells, *asks, impatient]:
            assert "Waiting for another command" in process.stderr.readline()
        impatient.send_signal(signal.SIGINT)
        assert "interrupted" in failure(impatient, 130)
        assert scores(fibre) == ["pending"] * 4
    outputs = [process.communicate()[0] for process in [*tells, *asks]]
    assert [process.returncode for process in [*tells, *asks]] == [0] * 5
    assert {sheet.splitlines()[1][0] for sheet in outputs[3:]} == {"4", "5"}
    assert scores(fibre) == [5, 6, 7, "pending", "pending", "pending"]


def test_a_closed_pipe_loses_no_run(start, fibre, scores):
    reader, writer = os.pipe()
    os.close(reader)
    process = start("ask", fibre, stdout=writer)
    os.close(writer)
    assert "trial 4. Print the sheet again with ask --pending" in failure(process, 141)
    assert len(scores(fibre)) == 5


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_to_a_full_disk_is_an_error(start, fibre):
    with Path("/dev/full").open("w") as full:
        assert "standard output: No space left" in failure(start("status", fibre, stdout=full))


@pytest.mark.parametrize(
    "words", ["tell fibre.json --trial 0 --score 7", "init new.json --mode max --float x 0 1"]
)
def test_a_save_that_runs_out_of_room_leaves_things_as_they_were(start, fibre, words):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))

    before = Path(fibre).read_bytes()
    assert ".json: File too large" in failure(start(*words.split(), preexec_fn=little_room))
    assert Path(fibre).read_bytes() == before
    assert {path.name for path in Path().iterdir()} <= {fibre, ".fibre.json.lock"}


@pytest.mark.parametrize(("path", "message"), [("fibre.json", "read-only"), (".", "in its folder")])
def test_a_read_only_search_can_be_read_but_not_changed(run, refused, fibre, path, message):
    Path(path).chmod(0o555)
    try:
        if os.access(path, os.W_OK):
            pytest.skip("permissions do not bind this user")
        run("status", fibre)
        run("ask", fibre, "--pending")
        assert message in refused("tell", fibre, "--trial", 0, "--score", 7)
    finally:
        Path(path).chmod(0o755)


def test_names_survive_an_ascii_locale_and_a_pipe(start, environment, scores):
    env = {**environment, "LC_ALL": "C"}
    start("init", "s.json", "--mode", "max", "--float", "débit", 0, 1, env=env).communicate()
    assert list(Search.load("s.json").space) == ["débit"]
    env |= {"PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}  # Python's streams are then ASCII.
    sheet, _ = start("ask", "s.json", env=env).communicate()
    assert sheet.startswith("trial,débit,score\n")
    start("tell", "s.json", "-", env=env, stdin=subprocess.PIPE).communicate(sheet.strip() + "7")
    assert scores("s.json") == [7]


def test_the_command_needs_no_extra(environment, fibre):
    code = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['matplotlib', 'optuna', 'ray', 'torch', 'sklearn']))\n"
        "from bfo_tune.cli import main\n"
        "for words in ['tell --trial 0 --score 7', 'ask', 'best']:\n"
        "    assert main([*words.split(), 'fibre.json']) == 0\n"
        "sys.exit(main(['report', 'fibre.json']))"
    )
    command = [sys.executable, "-c", code]
    process = subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
    assert "'plot' extra" in failure(process)


def test_the_manuals_commands_run(environment, scores):
    pytest.importorskip("matplotlib")
    manual = MANUAL.read_text(encoding="utf-8")
    blocks = re.findall(r"```sh\n(.*?)```", manual, re.DOTALL)
    command = ["sh", "-ec", "\n".join([*blocks, "bfo-tune report fibre.json -o fibre.html"])]
    printed = subprocess.check_output(command, env=environment, encoding="utf-8")
    assert re.search(r"```text\n(.*?)```", manual, re.DOTALL)[1] in printed
    assert scores("fibre.json") == [4, 2, "diverged", 6, "cancelled", "cancelled", 5]
    assert Path("fibre.html").exists()
