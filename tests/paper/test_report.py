from pathlib import Path

import pytest

from benchmarks.paper import records, report
from benchmarks.paper.__main__ import main

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "benchmarks" / "paper" / "results"


def test_the_docs_show_the_committed_results():
    tables = report.tables(RESULTS)
    assert len(tables) == 4
    for table in tables:
        assert table in (ROOT / "docs" / "paper.md").read_text()


def test_an_unfinished_search_is_reported_as_such(tmp_path, capsys):
    trial = {"method": "auto", "task": "search", "number": 0, "loss": 0.1, "rates": [0.1, 0.01]}
    for error in 1.0, 2.0:
        records.append(tmp_path / "mnist_cpu.jsonl", {**trial, "error": error})
    main(["report", "--out", str(tmp_path)])
    assert "| `auto` |  | 1 \u00d7 5 | 2.00 | not run |" in capsys.readouterr().out
    assert (tmp_path / "paper_mnist.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_without_results_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["report", "--out", str(tmp_path)])
    assert f"no results in {tmp_path}" in capsys.readouterr().err
