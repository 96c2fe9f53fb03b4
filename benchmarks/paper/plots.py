"""The figures of docs/paper.md, from the raw results."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plots import COLOURS as PALETTE
from ..store import select
from ..tables import Rows
from .protocol import PROTOCOLS, Protocol
from .report import LABELS
from .synthetic import GRID, TARGETS

COLOURS = dict(zip(("auto", "paper", "length", "vien", "cosine", "sgd"), PALETTE, strict=True))


def _median_run(rows: Rows, method: str, target: str) -> dict | None:
    """Of two middle runs, the worse one."""
    runs = sorted(select(rows, method=method, problem=target), key=lambda run: run["score"])
    return runs[len(runs) // 2] if runs else None


def _recovery(axes: Axes, rows: Rows, method: str, target: str) -> None:
    axes.plot(GRID, TARGETS[target], "o", color="black", label="target", zorder=3, markersize=4)
    if baseline := _median_run(rows, "vien", target):
        axes.plot(GRID, baseline["curve"], color=COLOURS["vien"], label="Vien-style", linewidth=1)
    if run := _median_run(rows, method, target):
        if "first_change" in run:
            label = f"first order change (trial {run['first_change']})"
            axes.plot(GRID, run["curve_at_first_change"], "--", color=COLOURS[method], label=label)
        label = f"final (order {run['order']})"
        axes.plot(GRID, run["curve"], color=COLOURS[method], label=label, linewidth=2)
    axes.set(title=f"{method}: {target} target", ylim=(-0.03, 1.3), yticks=[0, 0.5, 1])
    axes.legend(fontsize=8, frameon=False, loc="upper right")


def synthetic(rows: Rows, folder: Path) -> None:
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    panels = figure.subplots(2, len(TARGETS), sharex=True, sharey=True)
    for row, method in zip(panels, ("auto", "paper"), strict=True):
        for axes, target in zip(row, TARGETS, strict=True):
            _recovery(axes, rows, method, target)
    figure.supxlabel("t")
    figure.savefig(folder / "synthetic.png", dpi=100)


def _trials(axes: Axes, trials: Rows, protocol: Protocol, colour: str) -> None:
    """Each trial against the cost so far, and the best so far at each length."""
    epochs = np.array([protocol.epochs(trial) for trial in trials])
    costs = epochs.cumsum() / protocol.retrain_epochs
    errors = np.array([trial["error"] for trial in trials])
    for length in np.unique(epochs):
        own = epochs == length
        size = 3 + 6 * length / protocol.retrain_epochs
        axes.step(costs[own], np.minimum.accumulate(errors[own]), where="post", color=colour)
        axes.plot(costs[own], errors[own], "o", color=colour, alpha=0.5, markersize=size, mew=0)


def _network_figure(protocol: Protocol) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    curves, progress = figure.subplots(1, 2)
    for method, colour in COLOURS.items():
        if retrained := protocol.runs(method, "retrain"):
            rates = retrained[0]["rates"]
            label = LABELS[method].replace("`", "")
            style = {"color": colour, "label": label, "linewidth": 2}
            curves.stairs(rates, np.linspace(0, 1, len(rates) + 1), baseline=None, **style)
        _trials(progress, protocol.runs(method, "search"), protocol, colour)
    errors = [trial["error"] for trial in protocol.store.rows(task="search")]
    if errors:
        # Diverged trials would flatten everything else.
        spread = max(np.percentile(errors, 80) - min(errors), 0.1)
        progress.set_ylim(min(errors) - 0.1 * spread, min(errors) + 1.5 * spread)
    title = f"{protocol.name}: chosen schedules"
    curves.set(title=title, xlabel="share of the run", ylabel="rate")
    progress.set(xlabel="cost in full runs", ylabel="validation error, %")
    progress.set_title("Trials (larger dots are longer), and the best so far")
    figure.legend(*curves.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def networks(rows: Rows, folder: Path) -> None:
    for name, protocol in PROTOCOLS.items():
        if protocol.store.rows():
            _network_figure(protocol).savefig(folder / f"{name}.png", dpi=100)
