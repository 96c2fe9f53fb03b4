"""Tables of the paper's experiments. A run that is missing shows as missing."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from .. import tables
from ..store import select
from .protocol import PROTOCOLS, Protocol, winner

LABELS = {
    "length": "`auto` with a length",
    "length-shaped": "An earlier method, with the short runs' shape",
    "auto": "`auto`",
    "paper": "`paper`",
    "vien": "Vien-style",
    "cosine": "Cosine, tuned peak",
    "sgd": "SGD from 0.01",
    "adam": "Adam from 0.01",
    "adam-default": "Adam from 0.001",
}
# Validation error in percent, from Table 1 of Vellanki et al.
PUBLISHED = {
    "mnist": {"paper": "0.74", "sgd": "1.26", "adam": "0.86", "vien": "0.87"},
    "cifar10": {"paper": "18.81", "sgd": "20.30", "adam": "20.20", "vien": "22.20"},
}


def synthetic(rows: tables.Rows) -> Iterator[str]:
    def cell(own: tables.Rows) -> str:
        quartiles = np.percentile([row["score"] for row in own], [50, 25, 75])
        order = f", order {tables.median(own, 'order'):g}" if "order" in own[0] else ""
        return "{:.3f} ({:.3f}-{:.3f})".format(*quartiles) + order

    columns = tables.across(rows, "problem", cell) | {"Searches": lambda own: str(len(own))}
    return tables.table("Median RMSE, quartiles and order.", rows, columns, down=("method",))


def _search(protocol: Protocol, method: str, finished: bool) -> list[str]:
    """The runs that a search made, and the validation error of the best of the longest."""
    if not (trials := protocol.runs(method, "search")):
        return ["", ""]
    counts = Counter(map(protocol.epochs, trials))
    runs = ", ".join(f"{count} \u00d7 {epochs:.3g}" for epochs, count in sorted(counts.items()))
    spent = sum(map(protocol.epochs, trials)) / protocol.retrain_epochs
    # A search with a length may end with a little of its budget left.
    if spent < protocol.budget - 1e-9 and not finished:
        runs += f" (unfinished: cost {spent:.3g} of {protocol.budget:g})"
    return [runs, f"{winner(trials)['error']:.2f}"]


def _test(runs: list[dict]) -> str:
    errors = [run["error"] for run in runs]
    each = ", ".join(f"{error:.2f}" for error in errors)
    if len(errors) > 1:
        return f"{np.mean(errors):.2f} ({each})"
    return f"{each} (one seed)" if errors else "not run"


def networks(rows: tables.Rows) -> Iterator[str]:
    """A table for each protocol, from the records of its runs, so that unfinished work shows."""
    for name, protocol in PROTOCOLS.items():
        tests = {"retrain": "Retrained, test: mean (seeds)"}
        if protocol.full_epochs:
            tests["full"] = "All images, test"
        header = [f"{name}, error in %", "Published", "Search: runs \u00d7 epochs"]
        lines = [
            [
                label,
                PUBLISHED[protocol.dataset].get(method, ""),
                *_search(protocol, method, bool(select(rows, problem=name, method=method))),
                *(_test(protocol.runs(method, task)) for task in tests),
            ]
            for method, label in LABELS.items()
            if protocol.store.rows(method=method)
        ]
        if lines:
            yield tables.markdown([*header, "Best trial, validation", *tests.values()], lines)
