"""Record the tables of the peak with a weight decay, a batch size or a second rate."""

from collections.abc import Iterator, Sequence

from .. import files, tables
from ..suite import Method, Suite, fixed
from ..sweeps.pair_replay import recorded
from ..sweeps.pairs import PAIRS, Pair, Row, record


def _record(pair: Pair, seed: int, budgets: Sequence[float]) -> Iterator[Row]:
    folder = files.results_dir() / "tables"
    record(pair, folder)
    table = recorded(pair.name, folder)
    cells = []
    for length, surface in table.surfaces.items():
        best = surface.best_peak, surface.best_value, surface.best
        cells.append([length, *best, surface.noise, table.loss(length, *pair.baseline)])
    yield {"cells": cells}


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


SUITES = {
    "pair-tables": Suite(
        "Each sweep's best peak and second value, by length. The noise is the deviation of the "
        "loss between seeds near them. The runs are in `tables/`.",
        {name: fixed(pair, seeds=1, held_out=pair.held_out) for name, pair in PAIRS.items()},
        {"record": Method(_record, [0])},
        _report,
    )
}
