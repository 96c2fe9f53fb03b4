"""Searches of several roles: Step Law's pairs, a plain rate, the report and the regularisers."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import pytest

from benchmarks import suite
from benchmarks.methods import plain, rungs
from benchmarks.sweeps import replay, step_law_pairs
from bfo_tune import Float

NAME, TOKENS = "steplaw-215m-100b", 100 * 10**9


@pytest.fixture
def invented(scratch: Path) -> Iterator[None]:
    """A sweep in Step Law's layout. The best peak is 2**-9, and the best batch 64 and then 256."""
    lines = ["N,D,bs,lr,smooth loss"]
    cells = [(25 * 10**9, 6), (TOKENS, 8)]
    for (tokens, best), batch, peak in itertools.product(cells, range(5, 12), range(-13, -5)):
        loss = 3 - best / 10 + 0.01 * ((peak + 9) ** 2 + (batch - best) ** 2)
        lines.append(f"214663680,{tokens},{2**batch},{2.0**peak:.4g},{6 if peak == -6 else loss}")
    (scratch / "dense_lr_bs_loss.csv").write_text("\n".join(lines))
    step_law_pairs.published.cache_clear()
    yield
    step_law_pairs.published.cache_clear()


def test_a_sweep_replays_its_runs_and_invents_no_better_one(invented: None) -> None:
    problem = step_law_pairs.problem(NAME, 0)
    table, surface = problem.table, problem.surface
    assert (surface.best_peak, surface.best_value) == (2**-9, 256)
    assert table.loss(215, TOKENS, 2**-10, 1024) == pytest.approx(2.25)
    assert table.loss(215, TOKENS // 2, 2**-9, 256) == pytest.approx(math.sqrt(2.2 * 2.44))
    assert math.isnan(table.loss(215, TOKENS, 2**-6, 256))
    points = itertools.product([1e-9, 1.5e-3, 1.9e-3, 2.1e-3], [32, 200, 250, 260, 2048])
    assert all(table.loss(215, TOKENS, *point) > surface.best for point in points)


@pytest.mark.parametrize("method", ["ours-baseline", "ours-plain"])
def test_a_search_of_both_ends_near_the_best_point(method: str, invented: None) -> None:
    (row,) = suite.perform(suite.Job("roles", NAME, method, 0, (6,)))
    # The baseline is 3% above the best, and so must be improved on.
    assert row["score"] < 1.01 * row["best"]


def test_a_peer_starts_from_our_baseline(invented: None) -> None:
    problem = step_law_pairs.with_baseline(step_law_pairs.problem(NAME, 0))
    peak, batch = problem.point(problem.baseline)
    assert rungs.baseline_config(problem) == pytest.approx(
        {"peak": peak, "batch_size": batch}, rel=1e-3
    )


def test_a_plain_rate_is_the_peak_of_the_linear_decay() -> None:
    inner = replay.problem("gpt", 0)
    problem = plain.wrapped(inner)
    assert problem.space() == inner.space() | {"lr": Float(inner.high / 1e4, inner.high, log=True)}
    assert problem.score({"lr": inner.valley.best_peak}) == pytest.approx(inner.best, rel=1e-4)


def test_the_report_counts_the_intervals_and_those_that_hold() -> None:
    row = {"problem": NAME, "method": "ours-linear", "budget": 3, "score": 1.001}
    row |= {"best": 1, "best_peak": 1, "value": 1, "best_value": 1}
    held = row | {"least_peak": 0.5, "most_peak": 2}
    both = held | {"intervals": {"batch_size": [0.5, 4]}}
    missed = row | {"least_peak": 2, "most_peak": 8}
    *_, intervals = suite.load("roles").report([row, held, both, missed])
    assert "| 4 | - | 3 | 66.7% | 4 | 1 | 100.0% | 8 |" in intervals


def test_each_regulariser_changes_a_run() -> None:
    pytest.importorskip("jax")
    from benchmarks.problems.regularised import PROBLEMS, Regularisers

    problem = PROBLEMS["teacher"]
    params = {"lr": problem.decay(0.01), "steps": 200}
    changes = [{}, *({name: 0.3} for name in Regularisers._fields)]
    losses = {problem.observe(params | change, 0) for change in changes}
    assert len(losses) == 4 and max(losses) < problem.untrained
