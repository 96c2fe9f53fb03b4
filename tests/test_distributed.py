"""Accelerate on one process, and Accelerate, Lightning and Trainer on two."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from accelerate import Accelerator
from accelerate.state import AcceleratorState, GradientState

from bfo_tune import Curve
from bfo_tune.torch import BernsteinLR
from tests.troubles import ENDINGS
from tests.updates import ROOT, recorded, saved_rates

CURVE = Curve([0.01, 0.05, 0.02, 0.0], warmup=0.2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("gloo")


@pytest.fixture(scope="module")
def ranks(folder):
    """What each of two real processes saw, by host."""
    env = {
        **os.environ,
        "WORLD_SIZE": "2",
        "LOCAL_WORLD_SIZE": "2",
        # The processes meet in a file, and then talk over the loopback interface.
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": "0",
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    }
    command = [sys.executable, "-m", "tests.two_processes", folder, str(CURVE)]
    processes = [
        subprocess.Popen(command, cwd=ROOT, env={**env, "RANK": rank, "LOCAL_RANK": rank})
        for rank in "01"
    ]
    try:
        assert [process.wait(timeout=600) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in "01"]


@pytest.mark.parametrize("host", ["accelerate, not prepared", "trainer", "lightning"])
def test_both_processes_follow_the_curve(host, ranks):
    for seen in ranks:
        assert seen[host]["runs"] == [CURVE.steps(6).tolist()]
        assert not seen[host]["warnings"]


def test_accelerate_spans_the_curve_when_steps_are_counted_per_process(ranks):
    for seen in (rank["accelerate, per process"] for rank in ranks):
        assert seen["runs"] == [CURVE.steps(12)[::2].tolist()]
        assert not seen["warnings"]


def test_accelerate_is_named_when_it_overruns_the_curve(ranks):
    for rank in ranks:
        (warning,) = rank["accelerate, per update"]["warnings"]
        assert "Accelerate steps a prepared scheduler once per process" in warning


def test_both_processes_of_a_search_follow_each_trials_curve(ranks):
    expected = [Curve.parse(text).steps(6) for text in ranks[0]["search"]["value"]]
    assert len(set(map(tuple, expected))) == 2
    for rank in ranks:
        np.testing.assert_array_equal(rank["search"]["runs"], expected)


@pytest.mark.parametrize("host", ["trainer", "lightning"])
def test_in_find_schedule_the_first_process_decides_and_the_other_follows(host, ranks, folder):
    first, second = (rank[f"find {host}"] for rank in ranks)
    assert first == second and not first["warnings"]
    curve, (*trials, last) = Curve.parse(first["value"]["curve"]), first["runs"]
    final = curve.steps(16).tolist()
    assert trials == saved_rates(folder / host) and len(trials) > 2
    if first["value"].get("is Trainer's own"):  # Such a schedule is read half a step sooner.
        np.testing.assert_allclose(last, curve(np.arange(16) / 16), atol=1e-4 * curve.peak)
    else:
        assert last == final
    has_weights = any((folder / host / "recommended").glob("model.*"))
    assert has_weights == (final in trials)


def outcomes(ranks, case):
    """What each process saw of a search in `troubles`, after which its weights were as before."""
    seen = [rank[case]["value"] for rank in ranks]
    assert all(one["restored"] for one in seen)
    return seen


@pytest.mark.parametrize(
    ("case", "faults"),
    [
        ("lightning, faults", 7),
        ("lightning, static graph", 4),
        ("trainer, faults", 7),
        ("trainer, trained before", 4),
        ("trainer, unused", 4),
    ],
)
def test_a_trial_that_fails_in_one_process_ends_in_both_and_the_search_goes_on(case, faults, ranks):
    for seen in outcomes(ranks, case):
        assert seen["ending"][:faults] == ENDINGS[:faults]
        assert set(seen["ending"][faults:]) == {"complete"}


@pytest.mark.parametrize("host", ["trainer", "lightning"])
def test_an_ordinary_error_or_a_refused_folder_in_one_process_ends_both(host, ranks):
    told, raised = (seen["ending"] for seen in outcomes(ranks, f"{host}, bug"))
    assert raised == "KeyError: 'A fault.'" and told.endswith(f"in another process: {raised}")
    for seen in outcomes(ranks, f"{host}, folder"):
        assert "is another search's" in seen["ending"] and not seen["trials"]


@pytest.mark.parametrize("host", ["trainer", "lightning"])
def test_processes_keep_seeds_of_their_own_and_share_out_the_rows(host, ranks):
    first, second = (seen["trials"] for seen in outcomes(ranks, f"{host}, faults"))
    assert len({trial["seed"] for trial in first + second}) == 2 * len(first)
    for one, other in zip(first[7:], second[7:], strict=True):
        rows = np.ravel([one["rows"], other["rows"]])
        assert len(set(rows)) == len(rows) == 16
    assert first[7]["rows"] != first[8]["rows"]


def test_processes_that_differ_without_harm_never_wait_for_each_other(ranks):
    for seen in outcomes(ranks, "lightning, uneven"):
        assert seen["ending"] == ["complete"] * 4


@pytest.mark.filterwarnings("error:BernsteinLR")
def test_accelerate_with_accumulation_reaches_the_end_of_the_curve(request):
    request.addfinalizer(GradientState._reset_state)
    request.addfinalizer(lambda: AcceleratorState._reset_state(reset_partial_state=True))
    accelerator = Accelerator(cpu=True, gradient_accumulation_steps=4)
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)])
    optimizer, scheduler = accelerator.prepare(optimizer, BernsteinLR(optimizer, CURVE, 8))
    with recorded() as runs:
        for _ in range(32):
            with accelerator.accumulate():
                optimizer.step()
                scheduler.step()
    assert runs == [CURVE.steps(8).tolist()]
