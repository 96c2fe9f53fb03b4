"""`Curve.to_config`, against the rates of Transformers' and timm's own schedulers."""

import json
import re
import warnings
from argparse import Namespace

import numpy as np
import pytest
import torch
from timm.scheduler import create_scheduler
from transformers import TrainingArguments, get_scheduler

from bfo_tune import Curve


def optimizer_at(rate):
    return torch.optim.SGD([torch.zeros(1, requires_grad=True)], lr=rate)


def rates_in_transformers(config, steps):
    optimizer = optimizer_at(config["learning_rate"])
    kind, warmup = config["lr_scheduler_type"], config["warmup_steps"]
    scheduler = get_scheduler(kind, optimizer, warmup, steps, config["lr_scheduler_kwargs"])
    rates = []
    for _ in range(steps):
        rates.append(optimizer.param_groups[0]["lr"])
        optimizer.step()
        scheduler.step()
    return np.array(rates)


def rates_in_timm(config, steps):
    optimizer = optimizer_at(config["lr"])
    scheduler, epochs = create_scheduler(Namespace(**config), optimizer)
    assert epochs == steps
    rates = []
    for epoch in range(epochs):  # As in timm's train.py.
        rates.append(optimizer.param_groups[0]["lr"])
        scheduler.step(epoch + 1)
    return np.array(rates)


RATES = {"transformers": rates_in_transformers, "timm": rates_in_timm}


def real_gap(curve, config, trainer, steps):
    rates = RATES[trainer](json.loads(json.dumps(config)), steps)
    return np.abs(rates - curve(np.arange(steps) / steps)).max() / curve.peak


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("trainer", RATES)
@pytest.mark.parametrize("warmup", [0.0, 0.2])
@pytest.mark.parametrize(
    ("coefficients", "hold", "kind"),
    [
        ([0.5], 0, "constant"),
        ([0.5, 0], 0, "linear"),
        (Curve.cosine(0.5).coefficients, 0, "cosine"),
        ([0.5, 0.1], 0, "polynomial"),
        ([0.5, 0, 0], 0, "polynomial"),
        (Curve.cosine(0.5, end=0.1).coefficients, 0, "cosine_with_min_lr"),
        ([0.5, 0], 0.4, "warmup_stable_decay"),
        (Curve.cosine(0.5).coefficients, 0.4, "warmup_stable_decay"),
    ],
)
def test_a_usual_curve_is_met_exactly(coefficients, hold, kind, warmup, trainer):
    curve = Curve(coefficients, warmup=warmup, hold=hold)
    config = curve.to_config(50, trainer)
    assert real_gap(curve, config, trainer, 50) < 2e-4
    if trainer == "transformers":
        assert config["lr_scheduler_type"].removesuffix("_with_warmup") == kind


@pytest.mark.parametrize("trainer", RATES)
@pytest.mark.parametrize("seed", range(16))
def test_a_warning_gives_the_real_gap_of_any_curve_that_is_far(seed, trainer):
    rng = np.random.default_rng(seed)
    coefficients = rng.random(6) * 10 ** rng.uniform(-5, 0)
    if seed % 4:
        coefficients = np.sort(coefficients)[::-1] - (seed % 2) * coefficients.min()
    curve = Curve(coefficients, warmup=rng.choice([0, 0.03, 0.2]), hold=rng.choice([0, 0, 0.3]))
    steps = int(rng.choice([1, 2, 7, 100, 1000]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        config = curve.to_config(steps, trainer=trainer)
    gap = real_gap(curve, config, trainer, steps)
    stated = [float(re.search(r"([\d.]+)%", str(warning.message))[1]) for warning in caught]
    assert stated == ([pytest.approx(100 * gap, abs=0.06)] if gap > 0.05 else [])


@pytest.mark.filterwarnings("ignore:The nearest schedule")
@pytest.mark.parametrize("trainer", RATES)
@pytest.mark.parametrize(
    "coefficients", [[1, 1, 1, 0.9, 0.5, 0], [1, 0.5, 0.3, 0.2, 0.1, 0], [1, 0.9, 0.8, 0.6, 0.3, 0]]
)
def test_a_searched_decay_gets_a_nearer_schedule_than_the_usual_ones(coefficients, trainer):
    curve = Curve(coefficients, warmup=0.03)
    gap = real_gap(curve, curve.to_config(200, trainer), trainer, 200)
    for usual in (Curve.linear(1, warmup=0.03), Curve.cosine(1, warmup=0.03)):
        assert gap < np.abs(usual.steps(200) - curve.steps(200)).max() / 2


@pytest.mark.filterwarnings("ignore:The nearest schedule")
@pytest.mark.parametrize("steps", [25, 40, 50, 75])
def test_a_rounded_warmup_does_not_change_the_kind_of_decay(steps):
    for curve in (Curve.cosine(1, warmup=0.03), Curve.linear(1, warmup=0.03)):
        for trainer, rates_in in RATES.items():
            rates = rates_in(curve.to_config(steps, trainer), steps)
            assert np.abs(rates - curve(np.arange(steps) / steps))[4:].max() < 0.02, trainer


def test_the_climb_of_a_unimodal_curve_becomes_a_warmup():
    curve = Curve([0, 1, 1, 0.6, 0.3, 0])
    with pytest.warns(UserWarning, match="of its peak"):
        config = curve.to_config(200)
    assert 20 < config["warmup_steps"] < 70
    assert real_gap(curve, config, "transformers", 200) < 0.15


def test_training_arguments_take_the_settings(tmp_path):
    config = Curve.linear(3e-4, warmup=0.1, hold=0.5).to_config(100)
    arguments = TrainingArguments(str(tmp_path), **config)
    assert arguments.get_warmup_steps(100) == 10
    assert arguments.lr_scheduler_kwargs == {"num_decay_steps": 40, "decay_type": "linear"}


@pytest.mark.parametrize(
    ("curve", "arguments", "message"),
    [
        (Curve.linear(1), (10, "keras"), "Unknown trainer 'keras'. Use 'transformers' or 'timm'"),
        (Curve.linear(1), (0,), "total_steps"),
        (Curve([1, -1]), (10,), "between -1 and 1"),
        (Curve([0]), (10,), "positive peak"),
    ],
)
def test_bad_arguments_are_named(curve, arguments, message):
    with pytest.raises(ValueError, match=message):
        curve.to_config(*arguments)
