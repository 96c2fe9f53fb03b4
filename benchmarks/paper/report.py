"""Tables of the paper's experiments. A run that is missing shows as missing."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from .. import tables
from ..methods.ledger import ROUNDING
from ..store import select
from .protocol import PROTOCOLS, Protocol, winner

LABELS = {
    "length": "`auto` with a length",
    "auto": "`auto`",
    "paper": "`paper`",
    "vien": "Vien-style",
    "cosine": "Cosine, tuned peak",
    "sgd": "SGD from 0.01",
    "adam": "Adam from 0.01",
    "adam-default": "Adam from 0.001",
}
# These validation errors, in per cent, are from Table 1 of Vellanki et al.
PUBLISHED = {
    "mnist": {"paper": "0.74", "sgd": "1.26", "adam": "0.86", "vien": "0.87"},
    "cifar10": {"paper": "18.81", "sgd": "20.30", "adam": "20.20", "vien": "22.20"},
}


def synthetic(rows: tables.Rows) -> Iterator[str]:
    def percentile(percent: int) -> tables.Cell:
        return tables.statistic("score", partial(np.percentile, q=percent), ".3f")

    cells = {
        "The median RMSE of the best curve.": percentile(50),
        "Its lower quartile.": percentile(25),
        "Its upper quartile.": percentile(75),
        "The median order that the search reached.": tables.median("order", "g"),
        "The number of searches.": tables.count,
    }
    for caption, cell in cells.items():
        yield from tables.table(caption, rows, tables.across(rows, "problem", cell), ("method",))


def _methods(protocol: Protocol) -> list[str]:
    return [method for method in LABELS if protocol.store.rows(method=method)]


def _cost(protocol: Protocol, trials: tables.Rows) -> float:
    return sum(map(protocol.epochs, trials)) / protocol.retrain_epochs


def errors(protocol: Protocol) -> str:
    """The table of each method's validation and test errors."""
    header = ["Method", "Published", "Cost", "Best trial, validation", "Test, mean"]
    header += [f"Test, seed {seed}" for seed in protocol.seeds]
    mean_error = tables.statistic("error", np.mean, ".2f")
    lines = []
    for method in _methods(protocol):
        line = [LABELS[method], PUBLISHED[protocol.dataset].get(method, tables.MISSING)]
        trials = protocol.runs(method, "search")
        line.append(f"{_cost(protocol, trials):.3g}")
        line.append(f"{winner(trials)['error']:.2f}" if trials else tables.MISSING)
        retrained = protocol.runs(method, "retrain")
        line.append(mean_error(retrained))
        line += [mean_error(select(retrained, number=seed)) for seed in protocol.seeds]
        lines.append(line)
    return tables.markdown(header, lines)


def _lengths(protocol: Protocol) -> str:
    """The table of how many runs of each length the searches made."""
    lines = []
    for method in _methods(protocol):
        counts = Counter(map(protocol.epochs, protocol.runs(method, "search")))
        for epochs, count in sorted(counts.items()):
            lines.append([LABELS[method], f"{epochs:.3g}", str(count)])
    return tables.markdown(["Method", "Epochs", "Runs"], lines)


def _unfinished(protocol: Protocol, rows: tables.Rows) -> Iterator[str]:
    for method in _methods(protocol):
        # A search with a length may end with a little of its budget left, but then it has a row.
        if select(rows, problem=protocol.name, method=method):
            continue
        spent = _cost(protocol, protocol.runs(method, "search"))
        if 0 < spent < protocol.budget - ROUNDING:
            yield f"The search `{method}` is unfinished, at {spent:.3g} of {protocol.budget:g}."


def networks(rows: tables.Rows) -> Iterator[str]:
    """Each protocol's tables, from the records of its runs, so that unfinished work shows."""
    for name, protocol in PROTOCOLS.items():
        if not _methods(protocol):
            continue
        yield f"## {name}"
        yield "Errors are in per cent, and a search's cost is in runs of the retraining's length."
        yield errors(protocol)
        yield "The searches made these runs."
        yield _lengths(protocol)
        yield from _unfinished(protocol, rows)
