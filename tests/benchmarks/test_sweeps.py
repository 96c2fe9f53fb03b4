"""Recording a table, reading it, and the methods that replay it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.methods import by_hand, untuned
from benchmarks.store import Store
from benchmarks.sweeps import record, replay, runs
from benchmarks.sweeps.table import Table
from benchmarks.training.tasks import TASKS, Task
from bfo_tune import Curve, Search

torch = pytest.importorskip("torch")
SIZES, LENGTHS, PEAKS = (1, 4, 16, 64), (10, 40, 160), 2.0 ** np.arange(-14, 1)


def law(size, steps, peak):
    """The best peak is 1/16 on the cheapest rung and 1/512 at the target. Runs fail from 1/2."""
    best = size**-0.5 * (steps / 10) ** -0.5 / 16
    return (1 + 10 / steps) * (1 + 0.02 * math.log(peak / best) ** 2) if peak < 0.5 else math.nan


CELLS = [{"size": n, "steps": t, "peak": p} for n in SIZES for t in LENGTHS for p in PEAKS]
TABLE = Table([cell | {"loss": law(**cell)} for cell in CELLS], untrained=9.0)
PROBLEM = replay.Replay(
    table=TABLE, target=64, steps=160, shortest=10, sizes={n: n for n in SIZES}, high=0.4
)


def test_a_table_returns_its_losses_and_interpolates_between_them():
    assert TABLE.loss(4, 40, 1 / 8) == pytest.approx(law(4, 40, 1 / 8))
    assert TABLE.loss(4, 80, 0.04) == pytest.approx(law(4, 80, 0.04), rel=0.03)
    assert min(TABLE.loss(64, 160, p) for p in np.geomspace(1e-6, 0.3, 200)) >= PROBLEM.best
    assert math.isnan(TABLE.loss(1, 10, 0.4)) and math.isfinite(TABLE.loss(1, 10, 0.3))
    assert TABLE.loss(1, 10, 1e-6) > TABLE.loss(1, 10, PEAKS[0])


@pytest.mark.parametrize("curve", [Curve.linear(1 / 512, warmup=0.05), Curve.cosine(1 / 512)])
def test_a_choice_is_scored_at_the_target_whatever_its_fidelity(curve):
    params = {"lr": curve, "size": 1, "steps": 10}
    assert PROBLEM.judge(params)["score"] == pytest.approx(law(64, 160, 1 / 512))
    assert PROBLEM.observe(params, 0) == pytest.approx(law(1, 10, 1 / 512), rel=1e-3)
    assert PROBLEM.cost(params) == 1 / 1024
    assert (
        not PROBLEM.judge(params)["diverged"] and PROBLEM.judge({"lr": Curve([1, 0])})["diverged"]
    )


def test_a_power_law_finds_the_peak_that_carrying_over_misses():
    carried, fitted = (next(by_hand.search(PROBLEM, 0, [0.25], law=law)) for law in (False, True))
    assert 0.15 < carried["spent"] <= 0.25 and 0.15 < fitted["spent"] <= 0.25
    assert 1 / 1024 < PROBLEM.peak(fitted["params"]) < 1 / 256
    assert PROBLEM.peak(carried["params"]) > 4 / 512


def test_step_law_is_read_from_the_data_folder(scratch):
    lines = [
        f"1073741824,56900000000,{bs},{lr},{loss}"
        for bs, lr, loss in [
            (128, 0.000488, 2.2),
            (128, 0.000977, 2.1),
            (128, 0.00195, 6.7),
            (64, 0.000488, 1),
        ]
    ]
    (scratch / "dense_lr_bs_loss.csv").write_text("\n".join(["N,D,bs,lr,smooth loss", *lines]))
    table = replay.step_law_table.__wrapped__(128)
    assert table.valleys[1074, 569].best_peak == 2**-10
    assert table.loss(1074, 569, 2**-11) == pytest.approx(2.2)
    assert math.isnan(table.loss(1074, 569, 2**-9))


def test_the_middle_of_a_range_says_little_about_the_best_peak():
    problems = [replay.problem("mnist-adamw", seed) for seed in range(8)]
    decades = sorted(math.log10(p.high / p.valley.best_peak) for p in problems)
    assert 0.5 <= decades[0] < 1 and 2.5 < decades[-1] <= 3


@pytest.mark.parametrize("name", ["minilm-lora-late", "mnist-sigmoid"])
def test_a_late_learners_shortest_runs_replay_near_chance_with_their_noise(name):
    problem, task = replay.problem(name, 0), TASKS[name]
    gain = task.chance - problem.best
    shortest = [{"lr": Curve.linear(peak), "steps": problem.shortest} for peak in task.grid]
    results = np.array([[problem.observe(run, seed) for seed in range(8)] for run in shortest])
    assert task.grid[-1] / task.grid[0] > 1e5 and problem.steps // 2 in task.lengths
    assert gain > task.chance / 2
    assert problem.table.valleys[problem.target, problem.shortest].best > task.chance - 0.1 * gain
    assert 0 < np.median(results.std(axis=1)) < 0.01 * gain


def test_an_error_rate_replays_the_recorded_accuracies():
    problem = replay.problem("minilm-lora-late", 0)
    rows = Store(replay.TABLES / "minilm-lora-late.jsonl").rows(steps=32, peak=0.0128)
    run = {"lr": Curve.linear(0.0128), "steps": 32}
    accuracies = {round(1 - problem.observe(run, seed), 4) for seed in range(8)}
    assert accuracies == {row["accuracy"] for row in rows}
    assert problem.score({"lr": Curve.linear(100.0)}) > 0.9


def test_the_default_rate_is_a_baseline_within_the_range():
    problems = [replay.with_baseline(replay.problem("minilm-lora-late", s)) for s in range(8)]
    for problem in problems:
        Search(problem.space(shape="linear"), baseline=problem.baseline)
        assert problem.peak(problem.baseline) == pytest.approx(
            max(5e-5, problem.high / 1e4), rel=1e-3
        )


def blobs():
    y = torch.arange(200) % 10
    x = torch.eye(10)[y] + 0.3 * torch.randn(200, 10, generator=torch.Generator().manual_seed(0))
    return {"train": (x[:100], y[:100]), "validation": (x[100:], y[100:])}


TINY = Task(
    name="tiny",
    model=lambda width: torch.nn.Sequential(torch.nn.Linear(10, width), torch.nn.Linear(width, 10)),
    data=blobs,
    widths=(4, 8),
    lengths=(10, 40),
    batch=20,
    seeds=1,
    reach=(2, 2),
)


@pytest.mark.parametrize("optimizer", ["adamw", "sgd"])
def test_training_on_flat_weights_equals_a_plain_loop(optimizer):
    from benchmarks.training import loop

    task = replace(TINY, optimizer=optimizer, clip=0.5)
    rates = Curve.linear(0.1, warmup=task.warmup).steps(40)
    assert task.linear_decay(0.1, 40) == pytest.approx(rates)
    with loop.seeded(3):
        model = task.model(8)
    plain = torch.optim.SGD(model.parameters(), momentum=0.9)
    plain = plain if optimizer == "sgd" else torch.optim.AdamW(model.parameters())
    for plain.param_groups[0]["lr"], (x, y) in zip(rates, loop.batches(task, 3), strict=False):
        plain.zero_grad()
        loop.cross_entropy(model(x), y).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 0.5)
        plain.step()
    x, y = blobs()["validation"]
    expected = loop.cross_entropy(model(x), y).item()
    assert loop.train(task, rates, 8, 3)["loss"] == pytest.approx(expected, abs=1e-4)


def test_recording_covers_each_valley_and_resumes(tmp_path):
    record.record(TINY, tmp_path)
    store = Store(tmp_path / "tiny.jsonl")
    rows = store.rows()
    assert len(Table(rows, TINY.untrained).valleys) == 4
    for valley in Table(rows, TINY.untrained).valleys.values():
        assert valley.recorded[0] < math.log(valley.best_peak) < valley.recorded[-1]
    store.discard(lambda row: row in rows[-3:])
    record.record(TINY, tmp_path)
    assert [row["loss"] for row in store.rows()] == [row["loss"] for row in rows]


def test_a_grid_is_recorded_whole_before_it_replays(tmp_path, monkeypatch):
    task = replace(TINY, widths=(4,), grid=(1e-3, 1e-2, 1e-1), seeds=2)
    monkeypatch.setitem(TASKS, "tiny", task)
    record.record(task, tmp_path)
    store = Store(tmp_path / "tiny.jsonl")
    rows = store.rows()
    assert len(rows) == 12 and len(replay.recorded.__wrapped__("tiny", tmp_path).valleys) == 2
    store.discard(lambda row: row == rows[-1])
    with pytest.raises(FileNotFoundError, match="no whole table"):
        replay.recorded.__wrapped__("tiny", tmp_path)


@pytest.fixture
def trained(scratch, monkeypatch):
    monkeypatch.setitem(TASKS, "tiny", replace(TINY, lengths=(10, 200)))
    return runs.problem(TASKS["tiny"])


@pytest.mark.parametrize(
    ("method", "options", "cost"),
    [
        (untuned.grid, {"factors": [1, 10, 100]}, 3),
        (untuned.grid, {"factors": [10], "schedule_free": True}, 0),
        (untuned.prodigy, {}, 0),
    ],
)
def test_each_alternative_trains_and_states_its_cost(method, options, cost, trained):
    result = next(method(trained, 0, (), **options))
    assert result["spent"] == cost
    assert trained.score(result["params"]) < 0.8 * trained.score({"lr": trained.decay(1e-3)})


def test_the_range_test_is_charged_for_its_steps_and_gives_the_peak(trained):
    result, found = next(untuned.range_test(trained, 0, ())), runs.range_test(trained.task, 0)
    assert 50 < found["steps"] == round(200 * result["spent"]) <= 100
    assert result["params"]["lr"](0.05) == pytest.approx(found["peak"]) and found["peak"] != 1e-3
