"""Record the tables of the peak with a weight decay, a batch size or a second rate."""

from collections.abc import Iterator, Sequence

from .. import files, tables
from ..suite import Family, Method, Suite
from ..sweeps.pair_replay import recorded
from ..sweeps.pairs import PAIRS, Pair, Row, record


def _record(pair: Pair, seed: int, budgets: Sequence[float]) -> Iterator[Row]:
    record(pair, folder := files.results_dir() / "tables")
    table = recorded(pair.name, folder)
    yield {
        "cells": [
            [n, s.best_peak, s.best_value, s.best, s.noise, table.loss(n, *pair.baseline)]
            for n, s in table.surfaces.items()
        ]
    }


def _report(rows: list[Row]) -> Iterator[str]:
    for row in rows:
        second = PAIRS[row["problem"]].second
        unit = "Examples" if second == "batch_size" else "Steps"
        header = [unit, "Peak", f"`{second}`", "Loss", "Noise", "The baseline's excess"]
        lines = []
        for length, peak, value, best, noise, baseline in row["cells"]:
            losses = [f"{best:.3f}", f"{noise:.1%}", f"{baseline / best - 1:.1%}"]
            lines.append([f"{length}", f"{peak:g}", f"{value:g}", *losses])
        yield f"## {row['problem']}\n\n{tables.markdown(header, lines)}"


def _family(pair: Pair) -> Family:
    return Family(lambda _: pair, seeds=1, held_out=pair.held_out)


SUITES = {
    "pair-tables": Suite(
        "Each sweep's best peak and second value, by length. The noise is the deviation of the "
        "loss between seeds near them. The runs are in `tables/`.",
        {name: _family(pair) for name, pair in PAIRS.items()},
        {"record": Method(_record, [0])},
        _report,
    )
}
