from pathlib import Path

from benchmarks.__main__ import main
from benchmarks.paper import report
from benchmarks.paper.protocol import PROTOCOLS

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"


def test_the_docs_show_the_committed_results(capsys):
    page = PAGE.read_text()
    assert report.errors(PROTOCOLS["mnist-cpu"]) in page
    assert report.errors(PROTOCOLS["cifar10-long"]) in page
    main(["synthetic", "report"])
    medians = next(part for part in capsys.readouterr().out.split("\n\n") if part.startswith("|"))
    assert medians in page


def test_an_unfinished_search_is_reported_as_such(scratch, capsys):
    trial = {"method": "auto", "task": "search", "number": 0, "loss": 0.1, "rates": [0.1, 0.01]}
    for error in 1.0, 2.0:
        PROTOCOLS["mnist-cpu"].store.add({**trial, "error": error})
    main(["paper", "report", "--write"])
    printed = capsys.readouterr().out
    assert "| `auto` | - | 0.25 | 2.00 | - | - | - | - |" in printed
    assert "The search `auto` is unfinished, at 0.25 of 5." in printed
    assert (scratch / "mnist-cpu.png").read_bytes().startswith(b"\x89PNG")
