"""Recording and replaying the tables of the peak with a second number."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from benchmarks.methods import ours
from benchmarks.store import Store
from benchmarks.sweeps import pair_replay, pairs
from benchmarks.sweeps.pairs import PAIRS
from benchmarks.sweeps.replay import TABLES

OPEN = [name for name, pair in PAIRS.items() if not pair.held_out]


@pytest.mark.parametrize("name", OPEN)
def test_a_table_brackets_its_best_point_and_replays_its_runs(name: str) -> None:
    pair, table = PAIRS[name], pair_replay.recorded(name)
    for length, surface in table.surfaces.items():
        peak, value = surface.best_peak, surface.best_value
        assert pair.peaks[0] < peak < pair.peaks[-1] and pair.values[0] < value < pair.values[-1]
        keys = [pair.key(length, peak, value, seed) for seed in range(pair.seeds)]
        losses = [Store(TABLES / f"{name}.jsonl").rows(**key)[0]["loss"] for key in keys]
        assert table.loss(length, peak, value) == pytest.approx(sum(losses) / pair.seeds)
        assert surface.best < table.loss(length, 1.3 * peak, 0.8 * value) < 1.1 * surface.best
        assert surface.best < table.loss(length, 1e-9, value) <= pair.task.untrained + 1e-9
        assert math.isnan(table.loss(length, 10 * pair.peaks[-1], value))
    short, between, long = (table.loss(k * pair.lengths[0], *pair.baseline) for k in (1, 2, 4))
    assert between == pytest.approx(math.sqrt(short * long))


@pytest.mark.parametrize("name", OPEN)
def test_a_search_improves_on_the_baseline(name: str) -> None:
    problem = pair_replay.with_baseline(pair_replay.problem(name, 0))
    assert problem.point(problem.baseline) == pytest.approx(PAIRS[name].baseline, rel=1e-3)
    result = next(ours.linear(problem, 0, [2]))
    assert problem.score(result["params"]) < problem.score(problem.baseline)


@pytest.mark.parametrize("name", OPEN)
def test_recording_resumes_and_uses_the_second_number(
    name: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    torch = pytest.importorskip("torch")
    pair = PAIRS[name]
    shapes: dict[str, Any] = {
        "cifar-overfit-decay": (torch.linspace(-1, 1, 64 * 192).view(64, 192), torch.arange(64)),
        "text-batch": (torch.arange(64 * 6).view(64, 6) % 61, torch.arange(64)),
        "gpt-muon": (torch.arange(8 * 32).view(8, 32) % 61, torch.arange(8 * 32).view(8, 32)),
    }
    examples = shapes[name][0], shapes[name][1] % 10
    task = replace(pair.task, data=lambda: {"train": examples, "validation": examples})
    small = replace(pair, task=task, peaks=(0.01, 0.02), values=pair.values[:2], lengths=(16,))
    monkeypatch.setitem(PAIRS, name, small := replace(small, seeds=1))
    pairs.record(small, tmp_path)
    store = Store(tmp_path / f"{name}.jsonl")
    rows = store.rows()
    assert len({row["loss"] for row in rows}) == 4 and set(map(small.length, rows)) == {16}
    store.discard(lambda row: row == rows[-1])
    with pytest.raises(FileNotFoundError, match="no whole table"):
        pair_replay.recorded(name, tmp_path)
    pairs.record(small, tmp_path)
    assert store.rows()[:-1] == rows[:-1] and store.rows()[-1]["loss"] == rows[-1]["loss"]


def test_muon_takes_the_steps_of_torchs() -> None:
    torch = pytest.importorskip("torch", minversion="2.9")
    from benchmarks.training.muon import Muon

    generator, shapes = torch.Generator().manual_seed(0), [(24, 8), (8, 24), (24, 8)]
    own, theirs = ([torch.nn.Parameter(torch.zeros(shape)) for shape in shapes] for _ in range(2))
    muon, reference = Muon(own), torch.optim.Muon(theirs, lr=0.02, weight_decay=0)
    for _ in range(5):
        for a, b in zip(own, theirs, strict=True):
            a.grad = b.grad = torch.randn(a.shape, generator=generator)
        muon.step(0.02)
        reference.step()
    assert all((a - b).norm() < 0.03 * b.norm() for a, b in zip(own, theirs, strict=True))
