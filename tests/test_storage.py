import errno
import json
import math
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bfo_tune import Choice, Curve, Float, Int, Schedule, Search
from tests.stored import in_newest_version
from tests.toys import SPACE, bowl, run

FIXTURE = Path(__file__).parent / "fixtures" / "search_v1.json"


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_search_resumed_after_every_step_equals_the_unbroken_one(tmp_path, method):
    def loss(params):
        return math.nan if params["lr"](0) > 0.5 else bowl(params)

    path = tmp_path / "search.json"
    Search(SPACE, seed=3, method=method).save(path)
    for _ in range(23):
        search = Search.load(path)
        trial = search.ask()
        search.save(path)
        search = Search.load(path)
        search.tell(trial.id, loss(trial.params))
        search.save(path)
    assert Search.load(path).trials == run(Search(SPACE, seed=3, method=method), loss, 23).trials
    assert trial.params["lr"].order > 5


def test_format_version_1_opens_whole():
    search = Search.load(FIXTURE)
    assert search.mode == "max"
    assert search.space == {
        "lr": Schedule(1e-4, 0.2, "unimodal", start=1e-4, order=2, max_order=4),
        "wd": Float(1e-6, 1e-2, log=True),
        "width": Int(16, 64, step=16),
        "layers": Choice([(8, 8), "deep", None]),
    }
    states = ["complete", "diverged", "stopped", "failed", "cancelled", "pending"]
    assert [t.state for t in search.trials] == states
    params = {"lr": Curve([1e-4, 0.1, 0.01]), "wd": 1e-4, "width": 32, "layers": (8, 8)}
    assert (search.best.params, search.best.value) == (params, 0.9)
    assert search.trials[2].progress == {1: 0.25, 2: 0.5}
    assert search.ask().id == 6


@pytest.mark.parametrize("name", ["v1", "v2", "v2_objectives", "v2_step", "v3", "v4", "v4_script"])
def test_every_version_is_saved_again_as_the_newest_with_the_same_contents(name, tmp_path):
    stored = FIXTURE.with_name(f"search_{name}.json")
    Search.load(stored).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == in_newest_version(stored)


def test_options_come_back_with_their_types(tmp_path):
    options = [1, 1.0, True, "1", None, math.inf, (1, [2]), {"a": (1,), 2: 3}, Curve([1, 0])]
    search = Search({"x": Choice(options)})
    for option in options:
        search.add({"x": option}, 0.0)
    search.save(tmp_path / "s.json")
    assert repr([t.params["x"] for t in Search.load(tmp_path / "s.json").trials]) == repr(options)


def test_an_option_that_json_cannot_hold_leaves_the_file_alone(tmp_path):
    (path := tmp_path / "s.json").write_text("earlier")
    with pytest.raises(TypeError, match="look the objects up by name"):
        Search({"x": Choice([len, max])}).save(path)
    assert path.read_text() == "earlier"


def edited(change):
    data = json.loads(FIXTURE.read_text())
    change(data)
    return json.dumps(data).encode()


class Trap:
    def __reduce__(self):
        return os.mkdir, ("executed",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (FIXTURE.read_bytes()[:300], "truncated"),
        (b"trial,score\n", "no saved search"),
        (b'{"format": "other"}', "no saved search"),
        (pickle.dumps(Trap()), "no saved search"),
        (b"[" * 100_000, "no saved search"),
        (edited(lambda d: d.update(version=5)), "version 5.*Upgrade"),
        (edited(lambda d: d.pop("mode")), "lacks the entry 'mode'"),
        (edited(lambda d: d["space"][0].update(shape="wavy")), "Unknown shape"),
        (edited(lambda d: d["trials"][0].update(value=None)), "state 'complete' but"),
        (edited(lambda d: d["trials"][0]["params"].pop("wd")), "lack"),
        (edited(lambda d: d["space"][3].update(options=[{"set": []}])), "kind of value 'set'"),
        (edited(lambda d: d["trials"].pop(1)), "ids"),
        (edited(lambda d: d.update(trials=7)), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_cause_and_left_alone(tmp_path, monkeypatch, content, message):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(ValueError, match=f"bad.json.*{message}"):
        Search.load(path)
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_opens(tmp_path, encoding):
    (path := tmp_path / "s.json").write_text(FIXTURE.read_text(), encoding=encoding)
    assert Search.load(path).trials == Search.load(FIXTURE).trials


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        Search.load(path)


@pytest.mark.parametrize("killed", [False, True], ids=["disk fills", "killed halfway"])
def test_an_interrupted_save_keeps_the_earlier_file(tmp_path, killed):
    (path := tmp_path / "s.json").write_bytes(FIXTURE.read_bytes())
    # Past the size limit the kernel refuses the write, or kills the process in the middle of it.
    program = f"""
import resource, signal, sys
from bfo_tune import Search
search = Search.load(sys.argv[1])
search.tell(5, 0.1)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL if {killed} else signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
search.save(sys.argv[1])
"""
    result = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert path.read_bytes() == FIXTURE.read_bytes()
    if killed:
        assert result.returncode == -signal.SIGXFSZ
    else:
        assert f"[Errno {errno.EFBIG}]" in result.stderr and "s.json" in result.stderr
        assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_links_and_permissions(tmp_path):
    (real := tmp_path / "real.json").touch(0o640)
    (link := tmp_path / "link.json").symlink_to(real)
    Search(SPACE).save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640
    assert Search.load(real).space == SPACE


def test_a_share_that_has_no_modes_takes_a_second_save(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    search = Search(SPACE)
    search.save(tmp_path / "s.json")
    monkeypatch.setattr(os, "chmod", refuse)
    search.ask()
    search.save(tmp_path / "s.json")
    assert Search.load(tmp_path / "s.json").trials == search.trials
