import copy
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.optim import lr_scheduler

from bfo_tune import Curve, Schedule
from bfo_tune.torch import BernsteinLR

# Older releases of SequentialLR set off their own warning about `step(epoch)`.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The epoch parameter")

CURVE = Curve([0.1, 0.5, 0.2, 0.0])
STEPS = 8
RATES = CURVE.steps(STEPS).tolist()


def group(**options):
    weight = torch.zeros(1, dtype=torch.float64, requires_grad=True)
    weight.grad = torch.ones_like(weight)
    return {"params": [weight], **options}


def sgd(*lrs):
    return torch.optim.SGD([group(lr=lr) for lr in lrs or [0.01]])


def run(scheduler, steps):
    """Each group's rates, read from how far a gradient of one moved its weight."""
    weights = [g["params"][0] for g in scheduler.optimizer.param_groups]
    rates = [[] for _ in weights]
    for _ in range(steps):
        for weight in weights:
            weight.data.zero_()
        scheduler.optimizer.step()
        scheduler.step()
        for seen, weight in zip(rates, weights, strict=True):
            seen.append(-weight.item())
    return rates


def through_a_file(state):
    file = io.BytesIO()
    torch.save(state, file)
    file.seek(0)
    return torch.load(file, weights_only=True)


@pytest.mark.parametrize("curve", [CURVE, str(CURVE), CURVE.to_dict(), list(CURVE.coefficients)])
@pytest.mark.parametrize("lr", [0.01, 7, 0.0, np.float64(0.3)])
def test_follows_the_curve_whatever_the_optimizers_own_rate(curve, lr):
    scheduler = BernsteinLR(sgd(lr), curve, np.int64(STEPS))
    assert scheduler.get_last_lr() == RATES[:1]
    assert run(scheduler, STEPS) == [RATES]


def test_groups_keep_their_ratio_to_the_highest():
    rates = run(BernsteinLR(sgd(0.001, 0.01, 0.0), CURVE, STEPS), STEPS)
    np.testing.assert_allclose(rates, np.outer([0.1, 1, 0], RATES))


@pytest.mark.parametrize("lrs", [(0.01, 0.04), (0.01, 0.0025), (0.02, 0.005)])
def test_the_curve_stands_for_the_reference_rate_whichever_group_is_highest(lrs):
    first = BernsteinLR(sgd(*lrs), CURVE, STEPS, reference_lr=0.01)
    rates, resumed = run(first, 3), BernsteinLR(sgd(*lrs), CURVE, STEPS)
    resumed.load_state_dict(through_a_file(first.state_dict()))
    rates = np.hstack([rates, run(resumed, STEPS - 3)])
    np.testing.assert_allclose(rates, np.outer(lrs, RATES) / 0.01)


def test_holds_the_last_rate_and_warns_once():
    scheduler = BernsteinLR(sgd(), CURVE, STEPS)
    run(scheduler, STEPS)
    with pytest.warns(UserWarning, match="total_steps=8") as caught:
        assert run(scheduler, 5) == [RATES[-1:] * 5]
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("taken", [0, 3, STEPS - 1])
def test_last_epoch_starts_part_way(taken):
    scheduler = BernsteinLR(sgd(), CURVE, STEPS, last_epoch=taken - 1)
    assert run(scheduler, STEPS - taken) == [RATES[taken:]]


def test_a_very_long_run_needs_no_table():
    total = 10**15
    scheduler = BernsteinLR(sgd(), CURVE, total, last_epoch=total // 2)
    assert run(scheduler, 1)[0] == pytest.approx([CURVE(0.5)])


def test_a_reused_optimizer_follows_the_new_curve():
    optimizer = sgd(0.5, 1.0)
    run(lr_scheduler.LambdaLR(optimizer, lambda _: 0.0), 1)
    run(BernsteinLR(optimizer, Curve([3.0, 0.0]), 2), 2)
    rates = run(BernsteinLR(optimizer, CURVE, STEPS), STEPS)
    np.testing.assert_allclose(rates, np.outer([0.5, 1], RATES))


@pytest.mark.parametrize("number", [float, torch.tensor])
@pytest.mark.parametrize(
    ("options", "ratio"),
    [({}, 1), ({"initial_lr": 0.25}, 0.5), ({"lr": 0.003, "initial_lr": 1.0}, 2)],
)
def test_groups_added_later_join_and_move_no_other(number, options, ratio):
    optimizer = torch.optim.SGD([group()], lr=number(0.5))
    scheduler = BernsteinLR(optimizer, CURVE, STEPS)
    run(scheduler, 2)
    optimizer.step()
    for _ in range(2):
        optimizer.add_param_group(group(**{name: number(lr) for name, lr in options.items()}))
    scheduler.step()
    state = through_a_file(scheduler.state_dict())
    expected = np.outer([1, ratio, ratio], RATES[3:])
    np.testing.assert_allclose(run(scheduler, 5), expected, rtol=1e-6)
    resumed = alone(sgd(1.0, 1.0, 1.0))
    resumed.load_state_dict(state)
    np.testing.assert_allclose(run(resumed, 5), expected, rtol=1e-6)


@pytest.mark.parametrize("number", [float, torch.tensor])
@pytest.mark.parametrize("given", [lambda lr: 0.001, lambda lr: lr / 10, lambda lr: lr])
def test_a_new_group_with_only_a_rate_is_refused_and_the_advice_works(number, given):
    optimizer = torch.optim.SGD([group()], lr=number(0.5))
    scheduler = alone(optimizer)
    run(scheduler, 2)
    optimizer.add_param_group(group(lr=number(given(RATES[2]))))
    with pytest.raises(ValueError, match=r'group 1 has lr=.*\[0\]\["initial_lr"\] / 10'):
        scheduler.get_lr()
    optimizer.param_groups[1]["initial_lr"] = optimizer.param_groups[0]["initial_lr"] / 10
    scheduler.step()
    np.testing.assert_allclose(run(scheduler, 5), np.outer([1, 0.1], RATES[3:]), rtol=1e-6)


def test_a_current_rate_that_equals_the_default_by_chance_is_refused():
    optimizer = torch.optim.SGD([group()], lr=0.25)
    scheduler = BernsteinLR(optimizer, Curve([0.5]), STEPS)
    optimizer.add_param_group(group(lr=optimizer.param_groups[0]["lr"] / 2))
    with pytest.raises(ValueError, match="cannot tell"):
        run(scheduler, 1)


def test_a_new_group_can_keep_no_ratio_to_initial_rates_of_zero():
    scheduler = alone(sgd(0.0))
    scheduler.optimizer.add_param_group(group(initial_lr=0.1))
    with pytest.raises(ValueError, match=r"all 0\. Build the optimizer with an lr above 0"):
        run(scheduler, 1)


def test_a_tensor_rate_is_changed_in_place():
    lr = torch.tensor(0.01)
    scheduler = BernsteinLR(torch.optim.SGD([group(), group()], lr=lr), CURVE, STEPS)
    scheduler.load_state_dict(scheduler.state_dict())
    scheduler.get_last_lr()[0].zero_()
    np.testing.assert_allclose(run(scheduler, STEPS), [RATES, RATES], rtol=1e-6)
    assert all(g["lr"] is lr for g in scheduler.optimizer.param_groups)


def alone(optimizer):
    return BernsteinLR(optimizer, CURVE, STEPS)


def after_a_warm_up(optimizer):
    parts = [lr_scheduler.LinearLR(optimizer, 0.25, total_iters=3), alone(optimizer)]
    return lr_scheduler.SequentialLR(optimizer, parts, [3])


def cut_short(optimizer):
    parts = [alone(optimizer), lr_scheduler.ExponentialLR(optimizer, 0.5)]
    return lr_scheduler.SequentialLR(optimizer, parts, [3])


def two_curves(optimizer):
    parts = [BernsteinLR(optimizer, Curve([0.0, 1.0]), 2), alone(optimizer)]
    return lr_scheduler.SequentialLR(optimizer, parts, [2])


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (after_a_warm_up, [0.25, 0.5, 0.75, *RATES]),
        (cut_short, [*RATES[:3], 1.0, 0.5, 0.25]),
        (two_curves, [0.25, 0.75, *RATES]),
    ],
)
def test_in_sequence_with_other_schedulers(build, expected):
    assert run(build(sgd(1.0)), len(expected))[0] == pytest.approx(expected)


@pytest.mark.parametrize("build", [alone, after_a_warm_up, cut_short, two_curves])
@pytest.mark.parametrize("number", [float, torch.tensor])
@pytest.mark.parametrize(
    "order",
    ["build optimizer scheduler", "build scheduler optimizer", "optimizer build scheduler"],
)
def test_resuming_at_any_step_equals_the_unbroken_run(build, number, order):
    def fresh():
        return sgd(number(0.5), number(1.0))

    probe = build(fresh()).optimizer.param_groups[0]
    if build is cut_short and number is torch.tensor and probe["lr"] is probe["initial_lr"]:
        pytest.skip("This release's SequentialLR makes a tensor rate and its initial_lr one object")
    unbroken = run(build(fresh()), STEPS)
    for taken in range(STEPS):
        first = build(fresh())
        run(first, taken)
        saved = through_a_file([first.optimizer.state_dict(), first.state_dict()])
        optimizer = fresh()
        for action in order.split():
            if action == "build":
                second = build(optimizer)
            elif action == "optimizer":
                optimizer.load_state_dict(saved[0])
            else:
                second.load_state_dict(saved[1])
        assert second.get_last_lr() == first.get_last_lr()
        assert run(second, STEPS - taken) == [rates[taken:] for rates in unbroken]


def test_resuming_with_a_group_that_was_added_later():
    first = alone(sgd(0.5))
    first.optimizer.add_param_group(group(initial_lr=1.0))
    run(first, 3)
    with pytest.raises(ValueError, match="Add the missing groups"):
        alone(sgd(0.5)).load_state_dict(first.state_dict())
    second = alone(sgd(0.5, 1.0))
    second.load_state_dict(first.state_dict())
    assert run(second, 5) == run(first, 5)


def test_numpy_input_leaves_only_builtins_in_checkpoints():
    scheduler = BernsteinLR(sgd(np.float64(0.1)), Curve(np.array([0.5, 0.0])), np.int64(4))
    run(scheduler, 1)
    state = scheduler.state_dict()
    assert repr(json.loads(json.dumps(state))) == repr(state)
    assert through_a_file(scheduler.optimizer.state_dict())["param_groups"][0]["lr"] == 0.3125


def test_version_1_state_loads_and_is_saved_again_as_version_2():
    state = json.loads((Path(__file__).parent / "fixtures/scheduler_state_v1.json").read_text())
    scheduler = BernsteinLR(sgd(1.0, 1.0), CURVE, 100)
    scheduler.load_state_dict(state)
    assert scheduler.state_dict() == {**state, "version": 2, "warmup": 0.0, "hold": 0.0}
    expected = np.outer([0.5, 1], Curve([0.5, 0.25, 0.0]).steps(8)[3:])
    np.testing.assert_allclose(run(scheduler, 5), expected)


def test_version_2_state_loads_and_is_saved_again_as_it_was():
    state = json.loads((Path(__file__).parent / "fixtures/scheduler_state_v2.json").read_text())
    scheduler = BernsteinLR(sgd(1.0, 1.0), CURVE, 100)
    scheduler.load_state_dict(state)
    assert through_a_file(scheduler.state_dict()) == state
    rates = [0.375, 0.5, 0.5, 0.4375, 0.3125, 0.1875, 0.0625]
    np.testing.assert_allclose(run(scheduler, 7), np.outer([0.5, 1], rates))


@pytest.mark.parametrize("stretch", [False, True])
def test_resuming_a_longer_run_blames_the_checkpoint_and_its_advice_works(stretch):
    first = alone(sgd())
    run(first, 4)
    second = BernsteinLR(sgd(), CURVE, 12)
    second.load_state_dict(first.state_dict())
    if stretch:
        second.total_steps = 12
        assert run(second, 8) == [[RATES[4], *CURVE.steps(12)[5:]]]
    else:
        with pytest.warns(
            UserWarning, match="checkpoint .* spans 8 .* total_steps to 12"
        ) as caught:
            assert run(second, 8) == [RATES[4:] + RATES[-1:] * 4]
        assert len(caught) == 1


def test_a_refused_state_changes_nothing():
    scheduler = alone(sgd())
    other = BernsteinLR(sgd(), Curve([1.0]), 3).state_dict()
    for state, message in [
        ({**other, "version": 3}, "Upgrade bfo-tune"),
        ({key: other[key] for key in other if key != "warmup"}, "not from BernsteinLR"),
        ({**other, "total_steps": 0}, "total_steps"),
        (lr_scheduler.StepLR(sgd(), 1).state_dict(), "not from BernsteinLR"),
        (None, "not from BernsteinLR"),
    ]:
        with pytest.raises(ValueError, match=message):
            scheduler.load_state_dict(state)
    assert run(scheduler, STEPS) == [RATES]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_go_on_from_the_same_step(clone):
    scheduler = alone(sgd())
    run(scheduler, 3)
    twin = clone(scheduler)
    twin.step()
    assert twin.optimizer.param_groups[0]["lr"] == RATES[4]
    assert scheduler.get_last_lr() == [RATES[3]]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("number", [float, torch.tensor])
def test_chaining_warns_once_and_names_the_remedy(direction, number):
    optimizer = sgd(number(0.01))
    parts = [alone(optimizer), lr_scheduler.ExponentialLR(optimizer, 0.5)][::direction]
    with pytest.warns(UserWarning, match="SequentialLR, not ChainedScheduler") as caught:
        run(lr_scheduler.ChainedScheduler(parts), STEPS)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"optimizer": CURVE}, TypeError, "must be a torch Optimizer"),
        ({"optimizer": sgd(float("nan"))}, ValueError, "finite"),
        ({"optimizer": sgd(-1.0)}, ValueError, "0 or more"),
        ({"optimizer": sgd(torch.tensor(0))}, TypeError, "floating-point"),
        ({"curve": 0.1}, TypeError, r"Curve\(\[rate\]\)"),
        ({"curve": Schedule(0, 1)}, TypeError, "a trial's value"),
        ({"curve": "cosine"}, ValueError, "not the text of a curve"),
        ({"curve": Curve([0.1, -0.1])}, ValueError, "negative"),
        ({"curve": Curve([1.0, -1e-5]), "total_steps": 10**9}, ValueError, "negative"),
        ({"total_steps": 0}, ValueError, "at least 1"),
        ({"total_steps": 10.5}, TypeError, "whole number"),
        ({"total_steps": 10**30}, ValueError, "limit"),
        ({"reference_lr": 0}, ValueError, "reference_lr must be above 0"),
        ({"reference_lr": float("nan")}, ValueError, "reference_lr"),
        ({"last_epoch": -2}, ValueError, "last_epoch"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        BernsteinLR(**{"optimizer": sgd(), "curve": CURVE, "total_steps": STEPS, **change})


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        (torch.optim.Rprop([group()]), "Rprop reads its learning rate at the first update"),
        (torch.optim.SGD([group(warmup_steps=10)]), "warm-up of its own"),
    ],
)
def test_an_optimizer_that_sets_its_own_rate_is_named(optimizer, message):
    with pytest.warns(UserWarning, match=message):
        alone(optimizer)


def test_a_negative_coefficient_is_fine_where_the_curve_is_positive():
    curve = Curve([1.0, -0.5, 1.0])
    assert run(BernsteinLR(sgd(), curve, 3), 3) == [curve.steps(3).tolist()]


def test_importing_loads_neither_scipy_nor_scikit_learn():
    code = "import sys, bfo_tune.torch; print({'scipy', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("extra", "absent"),
    [
        ("torch", ["torch"]),
        ("lightning", ["lightning", "pytorch_lightning"]),
        ("huggingface", ["transformers"]),
        ("huggingface", ["accelerate"]),
        ("keras", ["keras"]),
    ],
)
def test_a_missing_framework_names_the_install_command(extra, absent, monkeypatch):
    for name in [name for name in sys.modules if name.startswith(f"bfo_tune.{extra}")]:
        monkeypatch.delitem(sys.modules, name)
    for name in absent:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"pip install .*\[{extra}\]"):
        __import__(f"bfo_tune.{extra}")
