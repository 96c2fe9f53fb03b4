from pathlib import Path

from benchmarks import suite
from benchmarks.__main__ import main
from benchmarks.paper import report
from benchmarks.paper.protocol import PROTOCOLS

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"


def test_the_docs_show_the_committed_results():
    networks = report.networks(suite.store_of("paper").rows())
    tables = [table for table in networks if "mnist-cpu" in table or "cifar10-long" in table]
    tables += report.synthetic(suite.store_of("synthetic").rows())
    assert len(tables) == 3
    for table in tables:
        assert table[table.index("|") :] in PAGE.read_text()


def test_an_unfinished_search_is_reported_as_such(scratch, capsys):
    trial = {"method": "auto", "task": "search", "number": 0, "loss": 0.1, "rates": [0.1, 0.01]}
    for error in 1.0, 2.0:
        PROTOCOLS["mnist-cpu"].store.add({**trial, "error": error})
    main(["paper", "report", "--write"])
    line = "| `auto` |  | 1 \u00d7 5 (unfinished: cost 0.25 of 5) | 2.00 | not run |"
    assert line in capsys.readouterr().out
    assert (scratch / "mnist-cpu.png").read_bytes().startswith(b"\x89PNG")
