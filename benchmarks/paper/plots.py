"""The figures of docs/paper.md, from the raw results."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper import records
from benchmarks.paper.protocol import SEARCHED, Protocol
from benchmarks.paper.report import LABELS, TITLES, networks
from benchmarks.paper.synthetic import GRID, TARGETS

COLOURS = {
    "length": "#000000",
    "auto": "#0072b2",
    "paper": "#d55e00",
    "vien": "#009e73",
    "cosine": "#cc79a7",
}


def _median_run(path: Path, method: str, target: str) -> records.Record | None:
    """Of two middle runs, the worse one."""
    runs = sorted(records.read(path, method=method, task=target), key=lambda run: run["rmse"])
    return runs[len(runs) // 2] if runs else None


def _recovery(axes: Axes, path: Path, method: str, target: str) -> None:
    axes.plot(GRID, TARGETS[target], "o", color="black", label="target", zorder=3, markersize=4)
    if baseline := _median_run(path, "vien", target):
        axes.plot(GRID, baseline["best"], color=COLOURS["vien"], label="Vien-style", linewidth=1)
    if run := _median_run(path, method, target):
        if "first_change" in run:
            label = f"first order change (trial {run['first_change']})"
            axes.plot(GRID, run["best_at_first_change"], "--", color=COLOURS[method], label=label)
        label = f"final (order {run['order']})"
        axes.plot(GRID, run["best"], color=COLOURS[method], label=label, linewidth=2)
    axes.set(title=f"{method}: {target} target", ylim=(-0.03, 1.3), yticks=[0, 0.5, 1])
    axes.legend(fontsize=8, frameon=False, loc="upper right")


def synthetic_figure(path: Path) -> Figure:
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    panels = figure.subplots(2, len(TARGETS), sharex=True, sharey=True)
    for row, method in zip(panels, ("auto", "paper"), strict=True):
        for axes, target in zip(row, TARGETS, strict=True):
            _recovery(axes, path, method, target)
    figure.supxlabel("t")
    return figure


def _trials(axes: Axes, trials: list[records.Record], protocol: Protocol, colour: str) -> None:
    """Each trial against the cost so far, and the best so far at each length."""
    epochs = np.array([protocol.epochs(trial.get("steps")) for trial in trials])
    costs, errors = (
        epochs.cumsum() / protocol.retrain_epochs,
        np.array([t["error"] for t in trials]),
    )
    for length in np.unique(epochs):
        own, size = epochs == length, 3 + 6 * length / protocol.retrain_epochs
        axes.step(costs[own], np.minimum.accumulate(errors[own]), where="post", color=colour)
        axes.plot(costs[own], errors[own], "o", color=colour, alpha=0.5, markersize=size, mew=0)


def network_figure(path: Path, protocol: Protocol) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    curves, progress = figure.subplots(1, 2)
    for method in SEARCHED:
        if trials := records.read(path, method=method, task="search"):
            rates, label = records.chosen(path, method)["rates"], LABELS[method].replace("`", "")
            style = {"color": COLOURS[method], "label": label, "linewidth": 2}
            curves.stairs(rates, np.linspace(0, 1, len(rates) + 1), baseline=None, **style)
            _trials(progress, trials, protocol, COLOURS[method])
    if baseline := records.read(path, method="sgd"):
        rates = baseline[0]["rates"]
        edges = np.linspace(0, 1, len(rates) + 1)
        curves.stairs(rates, edges, baseline=None, color="grey", label="SGD and Adam from 0.01")
    if errors := [trial["error"] for trial in records.read(path, task="search")]:
        # Diverged trials would flatten everything else.
        spread = max(np.percentile(errors, 80) - min(errors), 0.1)
        progress.set_ylim(min(errors) - 0.1 * spread, min(errors) + 1.5 * spread)
    title = f"{TITLES[protocol.dataset]}: chosen schedules"
    curves.set(title=title, xlabel="share of the run", ylabel="rate")
    progress.set(xlabel="cost in full runs", ylabel="validation error, %")
    progress.set_title("Trials (larger dots are longer), and the best so far")
    figure.legend(*curves.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def draw(out: Path, protocol_name: str | None, images: Path) -> None:
    images.mkdir(parents=True, exist_ok=True)
    if (path := out / "synthetic.jsonl").exists():
        synthetic_figure(path).savefig(images / "paper_synthetic.png", dpi=100)
    for path, protocol in networks(out, protocol_name):
        name = f"paper_{path.stem.removesuffix('_cpu')}.png"
        network_figure(path, protocol).savefig(images / name, dpi=100)
