"""Markdown tables from the raw results. A run that is missing shows as missing."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.paper import records, synthetic
from benchmarks.paper.protocol import PROTOCOLS, SEARCHED, Protocol

LABELS = {
    "length": "`auto` with a length",
    "auto": "`auto`",
    "paper": "`paper`",
    "vien": "Vien-style",
    "optuna": "Optuna GPSampler, order 5",
    "free": '`auto`, `shape="free"`',
    "wrong": "`auto`, wrong shape",
    "order5": "`auto`, order fixed at 5",
    "order10": "`auto`, order fixed at 10",
    "cosine": "Cosine, tuned peak",
    "sgd": "SGD from 0.01",
    "adam": "Adam from 0.01",
    "adam-default": "Adam from 0.001",
}
TITLES = {"mnist": "MNIST", "cifar10": "CIFAR-10"}
# Validation error in percent, from Table 1 of Vellanki et al.
PUBLISHED = {
    "mnist": {"paper": 0.74, "sgd": 1.26, "adam": 0.86, "vien": 0.87},
    "cifar10": {"paper": 18.81, "sgd": 20.30, "adam": 20.20, "vien": 22.2},
}


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _recovery(runs: list[records.Record], seeds: int) -> str:
    if not runs:
        return "not run"
    low, median, high = np.percentile([run["rmse"] for run in runs], [25, 50, 75])
    cell = f"{median:.3f} ({low:.3f}-{high:.3f})"
    if "order" in runs[0]:
        cell += f", order {np.median([run['order'] for run in runs]):g}"
    return cell + (f", {len(runs)} seeds" if len(runs) < seeds else "")


def synthetic_table(path: Path) -> str:
    """Median and quartiles of the RMSE, and the median of the order reached."""
    seeds = len({record["number"] for record in records.read(path)})
    rows = [
        [LABELS[method]]
        + [_recovery(records.read(path, method=method, task=t), seeds) for t in synthetic.TARGETS]
        for method in synthetic.METHODS
    ]
    return _markdown([f"RMSE, {seeds} seeds", *map(str.capitalize, synthetic.TARGETS)], rows)


def _search(trials: list[records.Record], protocol: Protocol) -> list[str]:
    """The runs that a search made, and the validation error of the best of the longest."""
    if not trials:
        return ["not run", ""]
    counts = Counter(protocol.epochs(trial.get("steps")) for trial in trials)
    runs = ", ".join(f"{count} \u00d7 {epochs:.3g}" for epochs, count in sorted(counts.items()))
    return [runs, f"{records.winner(trials)['error']:.2f}"]


def _test(runs: list[records.Record]) -> str:
    errors = [run["error"] for run in runs]
    if not errors:
        return "not run"
    each = ", ".join(f"{error:.2f}" for error in errors)
    return f"{np.mean(errors):.2f} ({each})" if len(errors) > 1 else f"{each} (one seed)"


def network_table(path: Path, protocol: Protocol) -> str:
    header = [f"{TITLES[protocol.dataset]}, error in %", "Published", "Search: runs \u00d7 epochs"]
    header += ["Best trial, validation", "Retrained, test: mean (seeds)"]
    header += ["All images, test"] * bool(protocol.full_epochs)
    rows = []
    for method in protocol.methods:
        published = PUBLISHED[protocol.dataset].get(method)
        trials = records.read(path, method=method, task="search")
        row = [
            LABELS[method],
            f"{published:.2f}" if published else "",
            *(_search(trials, protocol) if method in SEARCHED else ["", ""]),
            _test(records.read(path, method=method, task="retrain")),
        ]
        if protocol.full_epochs:
            row.append(_test(records.read(path, method=method, task="full")))
        rows.append(row)
    return _markdown(header, rows)


def networks(out: Path, protocol_name: str | None) -> Iterator[tuple[Path, Protocol]]:
    """The files of results on the networks, under one protocol or under any."""
    for (dataset, name), protocol in PROTOCOLS.items():
        if protocol_name in (None, name) and (path := out / f"{dataset}_{name}.jsonl").exists():
            yield path, protocol


def tables(out: Path, protocol_name: str | None = None) -> list[str]:
    found = [synthetic_table(path)] if (path := out / "synthetic.jsonl").exists() else []
    return found + [network_table(*each) for each in networks(out, protocol_name)]
