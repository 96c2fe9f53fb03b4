import csv
import io
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import pytest

from bfo_tune import Choice, Curve, Float, Schedule, Search, cli

ROOT = Path(__file__).parents[2]


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Run a command in this process, and expect it to succeed unless `status` says otherwise."""

    def run(*words, status=0):
        result = Result(cli.main([str(word) for word in words]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def refused(run):
    """Run a command that must fail and leave every file as it was. Returns its message."""

    def files():
        return {p: p.read_bytes() for p in Path().iterdir() if p.is_file() and p.suffix != ".lock"}

    def refused(*words, status=1):
        before = files()
        result = run(*words, status=status)
        assert files() == before
        assert not result.out
        return result.err

    return refused


@pytest.fixture
def environment():
    """Finds this checkout's bfo_tune and the installed command from any folder."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return {**os.environ, "PYTHONPATH": str(ROOT), "PATH": path}


@pytest.fixture
def start(environment):
    """Start a command as a real process."""

    def start(*words, **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        options = {**streams, "env": environment, "encoding": "utf-8", **options}
        return subprocess.Popen([sys.executable, "-m", "bfo_tune", *map(str, words)], **options)

    return start


@pytest.fixture
def fibre():
    """A file with four pending trials, whose settings do not depend on the engine."""
    space = {
        "flow": Schedule(10, 100, "increasing", log=False, order=2),
        "T (°C)": Float(-10, 40),
        "solvent": Choice(["water", "éthanol"]),
    }
    search = Search(space, "max", seed=0)
    for flow, heat, solvent in [
        ([10, 55, 100], 22.7049, "éthanol"),
        ([12.3449, 30, 87.4912], -6.2417, "water"),
        ([68.5821, 70, 91.25], 36.1, "éthanol"),
        ([31.2, 60, 85.8249], 3.2449, "water"),
    ]:
        search.ask({"flow": Curve(flow), "T (°C)": heat, "solvent": solvent})
    search.save("fibre.json")
    return "fibre.json"


@pytest.fixture
def sheet():
    """Write rows, or CSV text, as a.csv or a.xlsx. In a workbook, numbers become numbers."""

    def cell(text):
        try:
            return float(text)
        except (TypeError, ValueError):
            return None if text == "" else text

    def sheet(rows, kind="csv"):
        rows = list(csv.reader(io.StringIO(rows))) if isinstance(rows, str) else rows
        if kind == "csv":
            with Path("a.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(list(map(cell, row)))
            book.save("a.xlsx")
        return f"a.{kind}"

    return sheet


@pytest.fixture
def scores():
    """Each trial's score in a file, or its state if it has none."""
    return lambda file: [
        t.value if t.state == "complete" else t.state for t in Search.load(file).trials
    ]
